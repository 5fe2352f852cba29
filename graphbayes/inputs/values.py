"""Numbers or counts in place of classes, matched to the graph's nodes and checked."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import MISSING, is_blank
from graphbayes.inputs.columns import find_column
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.ids import object_array
from graphbayes.inputs.kinds import parse_numbers
from graphbayes.inputs.labels import Labels, cover, with_every_node
from graphbayes.inputs.rows import positions_of, warn_of_order, why_unknown, with_ids
from graphbayes.support.arrays import Bools, Floats, Ints

#: Each family, and the option that gives the size of a node.
FAMILIES = {"gaussian": None, "poisson": "exposure", "binomial": "trials"}
USUAL_NAMES = {
    "labels": ("label", "value", "count", "cases"),
    "exposure": ("exposure", "expected"),
    "trials": ("trials",),
}
_MARKERS = (-99, -999, -9999, -99999)


@dataclass(frozen=True, eq=False, kw_only=True)
class Values(Labels):
    """The two classes are the values' lower and upper half, by which samples are stratified."""

    family: str
    values: Floats
    #: Every node's exposure or trials: NaN where it is unknown, and 1 for numbers.
    sizes: Floats

    @classmethod
    def of(
        cls, family: str, positions: Ints, values: Floats, sizes: Floats, name: Any = None
    ) -> "Values":
        ties = np.random.default_rng(0).random(len(values))
        codes = 2 * np.argsort(np.lexsort([ties, values / sizes[positions]])) // len(values)
        return cls(
            ("low", "high"), positions, codes, name, family=family, values=values, sizes=sizes
        )

    @property
    def rates(self) -> Floats:
        return self.values / self.sizes[self.positions]

    @property
    def observed(self) -> np.ndarray:
        return self.values if self.family == "gaussian" else self.values.astype(np.int64)

    def subset(self, kept: Any) -> "Values":
        positions, codes, values = self.positions[kept], self.codes[kept], self.values[kept]
        return replace(self, positions=positions, codes=codes, values=values)


def check_family(family: Any, **sizes: Any) -> None:
    if family is not None and not (isinstance(family, str) and family in FAMILIES):
        raise InputError(
            f"family must be one of {', '.join(FAMILIES)}, or unset for classes; not {family!r}."
        )
    for other, option in FAMILIES.items():
        if option and sizes[option] is not None and family != other:
            raise InputError(f'{option}= belongs to family="{other}".')


def valued_graph(
    graph: Graph, source: Any, labels: Any, family: str, given: Any
) -> tuple[Graph, Values]:
    """`source` is the graph as the user gave it, and `given` the exposure or the trials."""
    graph, values, name = values_by_node(graph, source, labels)
    if given is None and family == "binomial" and (values > 1).any():
        raise InputError('family="binomial" needs trials=, unless every count is 0 or 1.')
    sizes = sizes_by_node(1 if given is None else given, graph, family, source)
    return graph, checked_values(graph, family, values, sizes, name)


def values_by_node(graph: Graph, source: Any, labels: Any) -> tuple[Graph, Floats, Any]:
    """The graph with any nodes that the labels add, each node's value or NaN, and their name."""
    values, ids, name = _numbers(labels, graph, "labels", source)
    if ids is None:
        graph = with_every_node(graph, values)
        warn_of_order(graph, "The labels")
    graph, positions = cover(source, graph, graph.nodes if ids is None else ids)
    values = _at_nodes(values, positions, graph, "labels")
    _refuse(np.isinf(values), "The labels are infinite", graph, "Write NaN for a missing value.")
    return graph, values, name


def checked_values(graph: Graph, family: str, values: Floats, sizes: Floats, name: Any) -> Values:
    if option := FAMILIES[family]:
        values = _checked_counts(values, sizes, graph, option)
    positions = np.flatnonzero(~np.isnan(values))
    _check_spread(values[positions], sizes[positions], family)
    return Values.of(family, positions, values[positions], sizes, name)


def _numbers(given: Any, graph: Graph, what: str, source: Any) -> tuple[Floats, Any, Any]:
    """One column with NaN for its gaps, its ids if it has any, and its name."""
    table, ids = with_ids(given, graph, what, source)
    if isinstance(table, pd.DataFrame):
        names = USUAL_NAMES[what]
        if (found := find_column(list(table), names) if table.shape[1] != 1 else 0) is None:
            raise InputError(
                f"{what} must be one column, and the table has {examples(table.columns, 10)}. "
                f"Call one of them {names[0]}, or pass it alone, indexed by node."
            )
        table = table.iloc[:, found]
    # tolist turns masked entries into None.
    cells = np.array(table.tolist() if hasattr(table, "tolist") else table, dtype=object)
    if not cells.ndim or cells.size != len(cells):
        raise InputError(f"{what} must give one number for each node, not {given!r:.60}.")
    cells = cells.ravel()
    cells[is_blank(cells)] = np.nan
    if (is_text := np.array([isinstance(cell, str) for cell in cells], bool)).any():
        texts = object_array([text.strip() for text in cells[is_text]])
        cells[is_text], doubt = parse_numbers(texts, None, european=False)
        if words := [x for x in texts[pd.isna(cells[is_text])] if x not in MISSING] or doubt:
            shown = examples([doubt] if doubt else words)
            raise InputError(f"With family=, {what} must be plain numbers, not {shown}.")
    try:
        return cells.astype(float), ids, getattr(table, "name", None)
    except (TypeError, ValueError):
        raise InputError(f"With family=, {what} must be numbers, not {examples(cells)}.") from None


def _at_nodes(values: Floats, positions: Ints, graph: Graph, what: str) -> Floats:
    known, result = (positions >= 0) & ~np.isnan(values), np.full(graph.n, np.nan)
    repeated = np.bincount(positions[known], minlength=graph.n) > 1
    _refuse(repeated, f"There are several rows of {what}", graph, "Sum or average them.")
    result[positions[known]] = values[known]
    return result


def sizes_by_node(given: Any, graph: Graph, family: str, source: Any) -> Floats:
    if isinstance(given, Real):
        return np.full(graph.n, float(given))
    what = str(FAMILIES[family])
    values, ids, _ = _numbers(given, graph, what, source)
    if ids is None:
        if len(values) != graph.n:
            raise InputError(f"{what} has {len(values)} entries for {graph.n} nodes.")
        warn_of_order(graph, f"The entries of {what}")
        return values
    if (positions := positions_of(ids, graph, what)).max(initial=-1) < 0:
        raise InputError(f"No id in {what} is in the graph. {why_unknown(ids, graph, source)}")
    return _at_nodes(values, positions, graph, what)


def _checked_counts(counts: Floats, sizes: Floats, graph: Graph, what: str) -> Floats:
    other = 'For rates or measurements, use family="gaussian".'
    _refuse(counts < 0, "The counts are negative", graph, "Write NaN for a missing count.")
    # A count that was worked out from a rate can be off in its last digits.
    _refuse(abs(counts - counts.round()) > 1e-6, "The counts are fractional", graph, other)
    counts = counts.round()
    _refuse(counts > 1e13, "The counts are too large to compute with", graph, other)
    _refuse((sizes < 0) | np.isinf(sizes), f"{what} is negative or infinite", graph, "")
    advice = "Give it there, or leave out those counts."
    _refuse(np.isnan(sizes) & ~np.isnan(counts), f"There is a count but no {what}", graph, advice)
    if what == "trials":
        _refuse(sizes - np.floor(sizes) > 0, "The trials are fractional", graph, "")
        _refuse(counts > sizes, "The counts are above the trials", graph, "")
    _refuse((counts > 0) & (sizes == 0), "There is a count where the exposure is zero", graph, "")
    if (empty := (counts == 0) & (sizes == 0)).any():
        warn(
            f"{empty.sum():,} counts of 0 have no {what}, and so say nothing. Their nodes are "
            f"taken as unobserved: {examples(graph.nodes[empty])}."
        )
    return np.where(empty, np.nan, counts)


def _check_spread(values: Floats, sizes: Floats, family: str) -> None:
    if len(values) < 2:
        raise InputError(f"A fit needs values at two nodes or more, and there are {len(values)}.")
    if not np.ptp(values) and not (values[0] and np.ptp(sizes)):
        raise InputError(f"The values are constant: every one is {values[0]:g}.")
    if family == "binomial" and (values == sizes).all():
        raise InputError("The shares are constant: every count equals its trials.")
    if (least := values.min()) in _MARKERS and values[values > least].min() > least / 2:
        warn(f"{least:g} is taken as a value. If it marks a gap, write NaN in its place.")


def _refuse(bad: Bools, fault: str, graph: Graph, advice: str) -> None:
    if bad.any():
        raise InputError(f"{fault} at the nodes {examples(graph.nodes[bad])}. {advice}".strip())
