"""How many nodes each class has, in the whole graph or in groups of nodes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from graphbayes.errors import InputError
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.rows import by_node
from graphbayes.results.calibrated import Calibrated
from graphbayes.results.decisions.shares import shares_by_correction, shares_by_inversion
from graphbayes.support.arrays import Floats, Ints


def totals(calibrated: Calibrated, classes: pd.Index, level: float, by: Any) -> pd.DataFrame:
    graph, index = calibrated.record.data.graph, classes
    groups = [np.arange(graph.n)]
    if by is not None:
        codes, names = node_groups(by, graph)
        ends = np.cumsum(np.bincount(codes + 1))
        groups = np.split(np.argsort(codes, kind="stable"), ends)[1:-1]
        index = pd.MultiIndex.from_product([names, classes])
    label = np.full(graph.n, -1)
    label[calibrated.labels.positions] = np.arange(len(calibrated.labels.codes))
    z, tables = float(ndtri((1 + level) / 2)), []
    for nodes in groups:
        known = label[nodes] >= 0
        counts = _counts(calibrated, label[nodes[known]], nodes[~known], z)
        tables.append(np.column_stack([counts.T / len(nodes), counts[0]]))
    return pd.DataFrame(np.vstack(tables), index, ["share", "lower", "upper", "count"])


def _counts(calibrated: Calibrated, labels: Ints, others: Ints, z: float) -> Floats:
    """The estimates, lower ends and upper ends, in rows. The `labels` count as they were given."""
    labelling, codes, held_out = calibrated.labelling, calibrated.labels.codes, calibrated.held_out
    counts = np.tile(np.bincount(codes[labels], minlength=held_out.shape[1]), (3, 1)).astype(float)
    unreached = labelling.unreached[others]
    counts[0] += calibrated.probabilities[others[unreached]].sum(axis=0)
    counts[2] += unreached.sum()
    if not (count := len(others := others[~unreached])):
        return counts
    mean = calibrated.probabilities[others].mean(axis=0)
    if labelling.by_class:
        return counts + count * shares_by_inversion(held_out, codes, mean, count, z)
    own = held_out[labels], codes[labels], labelling.weights[labels]
    return counts + count * shares_by_correction(*own, mean, count, z)


def node_groups(by: Any, graph: Graph) -> tuple[Ints, pd.Index]:
    """Each node's group, or -1 if it has none, and the groups' names."""
    if isinstance(by, str):
        raise InputError(f"A fit keeps no attributes, so by={by!r} names nothing. Pass the column.")
    table, rows = by_node(by, graph, "by")
    if table.shape[1] != 1:
        raise InputError(f"by must give one group for each node, not {table.shape[1]} columns.")
    codes, names = pd.factorize(pd.DataFrame(table).iloc[:, 0].iloc[rows[rows >= 0]], sort=True)
    if not len(names):
        raise InputError("by gives no node a group.")
    name = by.name if isinstance(by, pd.Series) else None
    groups = np.full(graph.n, -1)
    groups[rows >= 0] = codes
    return groups, pd.Index(names, name="group" if name in (None, "class") else name)
