"""The graph, coloured by what the fit predicts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from scipy import sparse

from graphbayes.errors import InputError
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels
from graphbayes.plots import style
from graphbayes.plots.layout import layout
from graphbayes.plots.places import given_places
from graphbayes.plots.values import shades
from graphbayes.results.fit import Fit
from graphbayes.results.values.fit import ValueFit
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import resources

#: More edges than this are only a grey wash, and a sample gives the same one.
_MOST_EDGES = 60_000
#: Beyond this many nodes or edges, a vector file would be slow to open.
_MOST_VECTORS = 5000


def graph(fit: Fit, *, pos: Any = None, show: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the graph, coloured by predicted class and fading to grey where that is uncertain.

    Labelled nodes have a black outline and the full colour of their given label. Numbers and
    counts are coloured by their expected value.

    Parameters
    ----------
    fit : Fit
    pos : each node's (x, y), as a mapping, a table or an array; the name of an array in the
        AnnData's `obsm`; or a GeoDataFrame, whose polygons are then filled. Unset: a layout that
        depends on the graph alone.
    show : for numbers and counts, "mean", "sd", "lower" or "upper" of `Fit.predict`, or a Series by
        node. Unset: the mean.
    ax : where to draw. Unset: a new figure.
    """
    data = style.expect("fit", fit, Fit, "a Fit")._record.data
    if show is not None and not isinstance(fit, ValueFit):
        raise InputError("show= is for a fit with a family=.")
    if pos is None:
        points, outlines = _default_points(data.graph), None
    else:
        points, outlines = given_places(pos, data.graph)
    if isinstance(fit, ValueFit):
        shown = shades(fit, "mean" if show is None else show)
    ax = style.axes(ax, (7.5, 5.5))
    if outlines is None:
        _draw_edges(ax, data.graph, points)
    if isinstance(fit, ValueFit):
        _draw_values(ax, points, outlines, data.labels.positions, *shown)
    else:
        _draw_classes(ax, points, outlines, fit)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.03)
    ax.set_axis_off()
    return ax


def _draw_values(
    ax: Axes,
    points: Floats,
    outlines: list[Path] | None,
    observed: Ints,
    values: Floats,
    scale: ScalarMappable,
    name: str,
) -> None:
    """The fewer of the observed nodes and the others get an outline."""
    n, colours = len(points), scale.to_rgba(np.ma.masked_invalid(values))
    few = 2 * len(observed) < n
    marked = observed if few else np.setdiff1d(np.arange(n), observed)
    if outlines is None:
        widths = np.isin(np.arange(n), marked) * np.clip(10 / np.sqrt(n), 0.1, 1.3)
        look: dict[str, Any] = {"edgecolors": style.INK, "rasterized": n > _MOST_VECTORS}
        ax.scatter(
            points[:, 0], points[:, 1], _area(n), colours, linewidths=widths, zorder=2, **look
        )
    else:
        _draw_areas(ax, outlines, colours, marked)
    if len(marked):
        style.legend(ax, [(_dot("white", style.INK), "observed" if few else "not observed")])
    _draw_bar(ax, scale, label=name)


def _draw_classes(ax: Axes, points: Floats, outlines: list[Path] | None, fit: Fit) -> None:
    labels = fit._record.data.labels
    probabilities = fit.predict_proba().to_numpy()
    chance = 1 / len(labels.classes)
    certainty = (probabilities.max(axis=1) - chance) / (1 - chance)
    if not labels.binary:
        # Among many classes a clear winner is often far below 1, and pale hues look alike.
        certainty = np.sqrt(np.maximum(certainty, 0))
    codes = probabilities.argmax(axis=1)
    codes[labels.positions], certainty[labels.positions] = labels.codes, 1
    if outlines is None:
        _draw_dots(ax, points, codes, certainty, labels)
    else:
        _draw_areas(ax, outlines, _colours(codes, certainty), labels.positions)
    _draw_key(ax, labels.classes)


def _area(nodes: int) -> float:
    return float(np.clip(1200 / nodes**0.56, 1, 170))


def _draw_dots(ax: Axes, points: Floats, codes: Ints, certainty: Floats, labels: Labels) -> None:
    n = len(points)
    hidden = np.setdiff1d(np.arange(n), labels.positions)
    hidden = hidden[np.argsort(certainty[hidden], kind="stable")]
    area = _area(n)
    few_labels = len(labels.positions) < len(hidden)
    # The smaller group is drawn larger and on top, or the other would bury it.
    _draw_nodes(
        ax,
        points[hidden],
        codes[hidden],
        certainty[hidden],
        s=area if few_labels else 1.7 * area,
        edgecolors="white",
        linewidths=0.06 * np.sqrt(area) if n < _MOST_VECTORS else 0,
        zorder=2 if few_labels else 3,
    )
    _draw_nodes(
        ax,
        points[labels.positions],
        labels.codes,
        np.ones(len(labels.codes)),
        s=max(area, min(20, 8000 / len(labels.codes))) if few_labels else 0.55 * area,
        edgecolors=style.INK,
        linewidths=float(np.clip(8 / np.sqrt(len(labels.codes)), 0.1, 1.3)),
        zorder=3 if few_labels else 2,
    )


def _default_points(graph: Graph) -> Floats:
    if "layout" not in graph.cache:
        with resources():
            graph.cache["layout"] = layout(graph.adjacency)
    return graph.cache["layout"]


def _draw_areas(ax: Axes, outlines: list[Path], colours: Floats, labelled: Ints) -> None:
    width = float(np.clip(8 / np.sqrt(len(outlines)), 0.1, 1))
    many = len(outlines) > _MOST_VECTORS
    areas = PathCollection(
        outlines, facecolors=colours, edgecolors="white", linewidths=width / 2, rasterized=many
    )
    ax.add_collection(areas)
    marked = [outlines[i] for i in labelled]
    ax.add_collection(
        PathCollection(marked, facecolors="none", edgecolors=style.INK, linewidths=width)
    )
    ax.update_datalim(np.concatenate([outline.vertices for outline in outlines]))
    ax.autoscale_view()


def _draw_edges(ax: Axes, graph: Graph, points: Floats) -> None:
    edges = sparse.triu(graph.adjacency, format="coo")
    ends = np.column_stack([edges.row, edges.col])
    if len(ends) > _MOST_EDGES:
        ends = np.random.default_rng(0).choice(ends, _MOST_EDGES, replace=False)
    lines = LineCollection(
        list(points[ends]),
        colors=style.GREY,
        linewidths=float(np.clip(3 / len(ends) ** 0.27, 0.15, 1)),
        alpha=float(np.clip(9 / len(ends) ** 0.42, 0.08, 0.6)),
        zorder=1,
        rasterized=len(ends) > _MOST_VECTORS,
    )
    ax.add_collection(lines)


def _colours(codes: Ints, certainty: Floats) -> Floats:
    used = range(codes.max(initial=0) + 1)
    full, pale = np.array([to_rgb(style.colour(code)) for code in used]), to_rgb(style.PALE)
    return np.clip(pale + certainty[:, None] * (full[codes] - pale), 0, 1)


def _draw_nodes(ax: Axes, points: Floats, codes: Ints, certainty: Floats, **look: Any) -> None:
    used, colours = range(codes.max(initial=0) + 1), _colours(codes, certainty)
    x, y = points.T
    dots = ax.scatter(x, y, c=colours, rasterized=len(points) > _MOST_VECTORS, **look)
    if style.marker(used[-1]) != style.marker(0):
        shapes = [MarkerStyle(style.marker(code)) for code in used]
        paths = [shape.get_path().transformed(shape.get_transform()) for shape in shapes]
        dots.set_paths([paths[code] for code in codes])


def _dot(face: str, edge: str = "none", shape: str = "o") -> Line2D:
    return Line2D([], [], ls="", marker=shape, ms=7, mfc=face, mec=edge)


def _draw_bar(ax: Axes, scale: ScalarMappable, **options: Any) -> None:
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.02, 0.25, 0.025, 0.5)), **options)
    bar.ax.spines["outline"].set_visible(False)


def _draw_key(ax: Axes, classes: tuple[Any, ...]) -> None:
    entries = [(_dot("white", style.INK), "labelled")]
    if len(classes) > 2:
        entries.append((_dot(style.PALE), "uncertain"))
    entries += [
        (_dot(style.colour(code), shape=style.marker(code)), style.literal(name))
        for code, name in enumerate(classes)
    ]
    style.legend(ax, entries, "above" if len(classes) == 2 else "beside")
    if len(classes) == 2:
        colours = LinearSegmentedColormap.from_list("", [style.BLUE, style.PALE, style.ORANGE])
        label = f"P({style.literal(classes[1])})"
        _draw_bar(ax, ScalarMappable(Normalize(0, 1), colours), ticks=[0, 0.5, 1], label=label)
