"""The labels that moved one node's prediction, in the part of the graph between them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from graphbayes.plots import style
from graphbayes.plots.ranking import between, draw_links, name_node
from graphbayes.results.fit import Fit
from graphbayes.support.arrays import Ints
from graphbayes.support.checks import whole_number


def explanation(
    fit: Fit, node: Hashable, *, of: Hashable = None, k: int = 10, ax: Axes | None = None
) -> Axes:
    """Draw a node, the k labels that moved its prediction most, and the paths to them.

    A label has its class's colour. Its area grows with its amount, summed over the parts.

    Parameters
    ----------
    fit : Fit
    node, of : as in `Fit.explain`.
    k : the number of labels.
    ax : where to draw. Unset: a new figure.
    """
    data = style.of_classes(fit, "explanation")
    graph, labels, k = data.graph, data.labels, whole_number("k", k)
    table = fit.explain(node, of)
    (centre,), by_label = graph.locate([node], "node"), table[table["node"].notna()]
    amounts = np.bincount(graph.locate(by_label["node"], "node"), by_label["amount"], graph.n)
    chosen = labels.positions[np.argsort(-abs(amounts[labels.positions]), kind="stable")[:k]]
    nodes = np.unique(np.r_[centre, chosen, between(graph.adjacency, {centre: chosen})])

    ax = style.axes(ax, (7.5, 5.5))
    points = draw_links(ax, graph.adjacency, nodes)

    def dots(shown: Ints, area: Any, colour: str, marker: str) -> Line2D:
        x, y = points[np.searchsorted(nodes, shown)].T
        ax.scatter(x, y, s=area, c=colour, marker=marker, edgecolors="w", zorder=2)
        return Line2D([], [], color=colour, marker=marker, ls="")

    dots(nodes, 22, style.GREY, "o")
    codes, key = labels.codes_at(chosen), []
    areas = 25 + 200 * abs(amounts) / (abs(amounts).max() or 1)
    for code in np.unique(codes):
        members = chosen[codes == code]
        mark = dots(members, areas[members], style.colour(code), style.marker(code))
        key.append((mark, style.literal(labels.classes[code])))
    key.insert(0, (dots(np.array([centre]), 260, style.INK, "*"), style.literal(node)))
    for position, point in zip(chosen, points[np.searchsorted(nodes, chosen)], strict=True):
        name_node(ax, f"{style.literal(graph.nodes[position])}: {amounts[position]:+.2f}", point)
    name, total = labels.classes[fit._code_at(centre, of)], table["amount"].sum()
    shown = amounts[chosen].sum()
    title = f"The score of {style.literal(name)} is {total:+.2f}; these labels give {shown:+.2f}"
    ax.set_title(title, fontsize="medium")
    style.legend(ax, key, "beside")
    return ax
