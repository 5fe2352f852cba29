"""A set's best candidates among its seeds."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphbayes.errors import InputError, examples
from graphbayes.plots import style
from graphbayes.plots.layout import layout
from graphbayes.ranking.result import Ranking
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.parallel import resources


def candidates(
    ranking: Ranking, *, of: Hashable = None, k: int = 15, ax: Axes | None = None
) -> Axes:
    """Draw a set's best candidates, the seeds that support them, and the nodes in between.

    Parameters
    ----------
    ranking : what `prioritize` returned.
    of : the set's name, if there are several.
    k : the number of candidates. Each shows its rank, and the better are larger.
    ax : where to draw. Unset: a new figure.
    """
    style.expect("ranking", ranking, Ranking, "the result of prioritize")
    one, graph = _set_named(ranking, of), ranking._graph
    if not (best := ranking._candidates([one], k)[0]):
        raise InputError(f"The set {ranking._sets[one].name!r} has no candidates to draw.")
    seeds, chosen = ranking._sets[one].seeds, np.array(list(best))
    rest = np.setdiff1d(np.concatenate([*best.values(), between(graph.adjacency, best)]), chosen)
    nodes = np.r_[chosen, rest]

    ax = style.axes(ax, (7.5, 5.5))
    points = draw_links(ax, graph.adjacency, nodes)
    is_seed, is_candidate = np.isin(nodes, seeds), np.arange(len(nodes)) < len(chosen)
    groups: dict[str, tuple[Bools, str, str, Floats | float]] = {
        "candidates, by rank": (is_candidate, style.ORANGE, "o", np.linspace(190, 60, len(chosen))),
        f"{is_seed.sum()} of {len(seeds)} seeds": (is_seed, style.BLUE, "s", 55),
        "nodes in between": (~is_seed & ~is_candidate, style.GREY, "o", 22),
    }
    key = []
    for label, (shown, colour, marker, area) in groups.items():
        if shown.any():
            x, y = points[shown].T
            ax.scatter(x, y, s=area, c=colour, marker=marker, edgecolors="w", zorder=2)
            key.append((Line2D([], [], color=colour, marker=marker, linestyle=""), label))
    for i in np.flatnonzero(is_seed | is_candidate):
        name = style.literal(graph.nodes[nodes[i]])
        if is_candidate[i]:
            name_node(ax, f"#{i + 1} {name}", points[i])
        else:
            name_node(ax, name, points[i], style.BLUE)
    style.legend(ax, key)
    return ax


def draw_links(ax: Axes, adjacency: sparse.csr_array, nodes: Ints) -> Floats:
    """Lay out these nodes and draw the links among them. Return their places."""
    links = sparse.csr_array(adjacency[nodes][:, nodes])
    with resources():
        points = layout(links)
    edges = sparse.triu(links, format="coo")
    segments = np.stack([points[edges.row], points[edges.col]], axis=1)
    ax.add_collection(LineCollection(list(segments), colors=style.GREY, linewidths=0.5, alpha=0.5))
    ax.margins(0.07)
    ax.set_axis_off()
    return points


def name_node(ax: Axes, text: str, point: Floats, colour: str = style.INK) -> None:
    ax.annotate(
        text,
        tuple(point),
        xytext=(0, 7),
        textcoords="offset points",
        ha="center",
        fontsize="x-small",
        color=colour,
        path_effects=[withStroke(linewidth=2, foreground="white")],
        zorder=5,
    )


def _set_named(ranking: Ranking, name: Hashable) -> int:
    names = [one.name for one in ranking._sets]
    if name is None and len(names) == 1:
        return 0
    if name not in names:
        raise InputError(f"Name the set to draw with of=, one of {examples(names, 5)}.")
    return names.index(name)


def between(adjacency: sparse.csr_array, best: dict[int, Ints]) -> Ints:
    """The nodes on a shortest path from each candidate to each seed that supports it."""
    # Of equally short paths, the one past the smallest hub says most.
    degrees = np.diff(adjacency.indptr)
    costs = 1 + 0.01 * np.log(degrees[adjacency.indices])
    lengths = sparse.csr_array((costs, adjacency.indices, adjacency.indptr), adjacency.shape)
    passed = []
    for candidate, support in best.items():
        before = dijkstra(lengths, indices=candidate, return_predecessors=True)[1]
        for node in support:
            while (node := before[node]) >= 0:
                passed.append(node)
    return np.array(passed, int)
