"""Soft labels with their credible intervals."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from graphbayes.errors import InputError, examples
from graphbayes.inputs.graph import Graph, is_blank
from graphbayes.inputs.ids import object_array
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.rows import warn_of_order, with_ids
from graphbayes.plots import style
from graphbayes.results.fit import Fit
from graphbayes.support.arrays import Floats, Ints

_DEFAULT_NODES = 25
_MOST_NAMED = 60


def intervals(
    fit: Fit,
    nodes: Iterable[Hashable] | None = None,
    *,
    level: float = 0.95,
    of: Hashable = None,
    truth: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a row for each node, with its posterior mean and credible interval.

    Parameters
    ----------
    fit : Fit
    nodes : the nodes, from the top down. Unset: the unlabelled ones by falling probability, or
        25 of them spread evenly over that order.
    level, of : as in `Fit.predict`.
    truth : true labels, or true probabilities of the class shown: a mapping, a Series, or an
        array in the graph's order. It may have gaps.
    ax : where to draw. Unset: a new figure.
    """
    data = style.of_classes(fit, "intervals")
    table, labels = fit.predict(level, of), data.labels
    rows = _spread(table) if nodes is None else _positions(data.graph, nodes)
    table = table.iloc[rows]
    one_class = of is not None or labels.binary
    codes = fit.predict_proba().to_numpy()[rows].argmax(axis=1)
    if one_class:
        codes[:] = 1 if of is None else labels.code_of(of, "of")
    true = None if truth is None else _truth(truth, data.graph, labels, rows, codes)

    ax = style.axes(ax, (6.4, 1.3 + 0.2 * min(len(rows), _MOST_NAMED)))
    y, entries = np.arange(len(rows)), []
    for code in np.unique(codes):
        part, colour = table[codes == code], style.colour(code)
        at = y[codes == code]
        ax.hlines(at, part["lower"], part["upper"], color=colour, lw=3, alpha=0.45)
        (dots,) = ax.plot(part["probability"], at, style.marker(code), color=colour, ms=5)
        name = style.literal(labels.classes[code])
        entries.append((dots, f"mean and {_percent(level)} interval" if one_class else name))
    if true is not None:
        entries.append((ax.plot(true, y, "x", color=style.INK, ms=5)[0], "truth"))
    if labels.binary:
        ax.axvline(0.5, color=style.GREY, lw=0.8, ls=":", zorder=0)
    named = y[:: -(-len(y) // _MOST_NAMED)]
    ax.set_yticks(named, [style.literal(node) for node in table.index[named]], fontsize="small")
    ax.set(xlim=(-0.03, 1.03), ylim=(len(y) - 0.4, -0.6), ylabel="node")
    ax.set_xlabel(
        f"P({style.literal(labels.classes[codes[0]])})"
        if one_class
        else f"P(predicted class), with {_percent(level)} interval"
    )
    style.legend(ax, entries, "above" if one_class else "beside")
    return ax


def band(
    fit: Fit,
    nodes: Iterable[Hashable] | None = None,
    *,
    level: float = 0.95,
    of: Hashable = None,
    truth: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the soft label and its pointwise credible band along ordered nodes, such as a path.

    Parameters
    ----------
    fit : Fit
    nodes : the nodes, from left to right. Unset: all, in the graph's order.
    level : the mass of the band at each node.
    of : the class to draw. Unset: the positive one of two, else a band for every class.
    truth : true labels, or true probabilities of the class shown: a mapping, a Series, or an
        array in the graph's order. It may have gaps. With more than two classes it needs `of`.
    ax : where to draw. Unset: a new figure.
    """
    data = style.of_classes(fit, "band")
    graph, labels = data.graph, data.labels
    rows = np.arange(graph.n) if nodes is None else _positions(graph, nodes)
    codes = [1] if labels.binary else list(range(len(labels.classes)))
    if of is not None:
        codes = [labels.code_of(of, "of")]
    one_class = len(codes) == 1
    if truth is not None and not one_class:
        raise InputError("With more than two classes, truth needs of=, the class to draw.")
    true = None if truth is None else _truth(truth, graph, labels, rows, codes * len(rows))
    tables = [fit.predict(level, labels.classes[code]).iloc[rows] for code in codes]

    ax = style.axes(ax, (7.0, 3.6))
    x, entries = np.arange(len(rows)), list[tuple[Any, str]]()
    for code, table in zip(codes, tables, strict=True):
        colour = style.colour(code)
        area = ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.22, lw=0)
        (line,) = ax.plot(x, table["probability"], color=colour, lw=1.8)
        if one_class:
            entries += [(line, "posterior mean"), (area, f"{_percent(level)} band")]
        else:
            entries.append(((area, line), style.literal(labels.classes[code])))
    if true is not None:
        # A line would zigzag between hard labels, and vanish between gaps.
        curve = np.isfinite(true).all() and not np.isin(true, (0, 1)).all()
        (line,) = ax.plot(x, true, "--" if curve else "x", color=style.INK, lw=1.2, ms=4)
        entries.append((line, "truth"))
    if one_class:
        given = np.full(graph.n, np.nan)
        given[labels.positions] = labels.codes == codes[0]
        seen = np.isfinite(given[rows])
        (ticks,) = ax.plot(x[seen], given[rows][seen], "|", color=style.GREY, mew=0.7, zorder=1)
        entries.append((ticks, "labels"))
    _name_ticks(ax, graph.nodes[rows])
    ax.margins(x=0.01)
    ax.set(xlabel="node", ylim=(-0.04, 1.04))
    ax.set_ylabel(
        f"P({style.literal(labels.classes[codes[0]])})"
        if one_class
        else f"probability, with {_percent(level)} band"
    )
    style.legend(ax, entries, "above" if one_class else "beside")
    return ax


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _name_ticks(ax: Axes, nodes: pd.Index) -> None:
    def name(x: float, _: Any) -> str:
        return style.literal(nodes[int(x)]) if x == int(x) and 0 <= x < len(nodes) else ""

    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(name))


def _positions(graph: Graph, nodes: Iterable[Hashable]) -> Ints:
    rows = graph.locate(nodes, "nodes")
    if not len(rows):
        raise InputError("nodes is empty. Name at least one node, or leave it unset.")
    return rows


def _spread(table: pd.DataFrame) -> Ints:
    rows = np.flatnonzero(~table["observed"] | table["observed"].all())
    rows = rows[np.argsort(-table["probability"].to_numpy()[rows], kind="stable")]
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _DEFAULT_NODES)).round().astype(int)]


def _truth(truth: Any, graph: Graph, labels: Labels, rows: Ints, codes: Any) -> Floats:
    """The true probability of class codes[i] at node rows[i]; NaN where it is not given."""
    column, ids = with_ids(truth, graph, "truth", None)
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if np.ndim(column) != 1 or (ids is None and len(column) != graph.n):
        raise InputError(
            f"truth must be a mapping, one column, or an array with an entry for each of the "
            f"{graph.n} nodes."
        )
    if ids is None:
        warn_of_order(graph, "The entries of truth")
    values = np.full(graph.n, None, dtype=object)
    values[slice(None) if ids is None else graph.locate(ids, "truth")] = object_array(list(column))
    known = ~is_blank(values)
    code_of = {name: code for code, name in enumerate(labels.classes)}
    numbers = np.full(graph.n, np.nan)
    others = [value for value in values[known] if value not in code_of]
    if not others:
        numbers[known] = [code_of[value] for value in values[known]]
        return np.where(known[rows], numbers[rows] == codes, np.nan)
    numbers[known] = pd.to_numeric(values[known], errors="coerce")
    if not ((numbers[known] >= 0) & (numbers[known] <= 1)).all():
        raise InputError(
            f"truth must hold either classes ({examples(labels.classes)}) or probabilities, "
            f"but it has {examples(others)}."
        )
    return numbers[rows]
