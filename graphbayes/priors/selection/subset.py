"""The labels, and the part of a huge graph, on which priors are compared."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from graphbayes.inputs.data import Data
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.values import Values
from graphbayes.support import sizes
from graphbayes.support.arrays import Ints

#: A region stands for the whole graph if its median node keeps this share of its edges.
_SELF_CONTAINED = 0.9
#: A sample is thin if there are more than so many times as many labels.
_THIN = 4


def some_labels(labels: Labels, most: int) -> Labels:
    """A random sample, in which a rare class keeps all its labels."""
    if len(labels.codes) <= most:
        return labels
    order = np.random.default_rng(0).permutation(len(labels.codes))
    place_in_class = pd.Series(order).groupby(labels.codes[order]).cumcount().to_numpy()
    # A quarter of the sample is split evenly among the classes, and the rest is left to chance.
    by_chance = place_in_class >= max(most // (4 * len(labels.classes)), 1)
    return labels.subset(np.sort(order[np.argsort(by_chance, kind="stable")[:most]]))


def search_labels(data: Data) -> Labels:
    """Of very many labels, a random half of the sample, and labelled neighbours for the rest.

    A thin random sample has hardly a linked pair, and favours priors that suit far fewer labels.
    """
    labels, most = data.labels, sizes.SEARCH_LABELS
    if len(labels.codes) <= _THIN * most:
        return some_labels(labels, most)
    first, rng = some_labels(labels, most // 2).positions, np.random.default_rng(0)
    links = data.graph.adjacency[first][:, labels.positions]
    linked = np.flatnonzero(np.diff(links.indptr))
    beside = links.indices[rng.integers(links.indptr[linked], links.indptr[linked + 1])]
    order = np.r_[np.searchsorted(labels.positions, first), beside, rng.permutation(links.shape[1])]
    return labels.subset(np.sort(pd.unique(order)[:most]))


def affordable_part(data: Data) -> Data:
    """One region where the graph has regions, and else the surroundings of some random labels.

    In a small world, the region around a hub is that hub's neighbours without most of their other
    edges. They favour priors that suit no other nodes.
    """
    adjacency, labels = data.graph.adjacency, data.labels
    if adjacency.nnz <= sizes.SEARCH_ENTRIES:
        return data
    size = data.graph.n * sizes.SEARCH_ENTRIES // (2 * adjacency.nnz)
    degree, counts = np.diff(adjacency.indptr), np.bincount(labels.codes)
    rarest = labels.positions[counts[labels.codes] == counts.min()]
    centre = rarest[degree[rarest].argmax()]
    nodes = np.sort(breadth_first_order(adjacency, centre, return_predecessors=False)[:size])
    inside = labels.subset(np.isin(labels.positions, nodes))
    if len(inside.codes) < sizes.REGION_LABELS:
        return data
    kept = np.diff(adjacency[nodes][:, nodes].indptr) / np.maximum(degree[nodes], 1)
    if np.median(kept) < _SELF_CONTAINED:
        inside = search_labels(data)
        nodes = _surroundings(adjacency, inside.positions, size, np.random.default_rng(0))
    return _restricted(data, nodes, inside) if np.ptp(inside.codes) else data


def _surroundings(
    adjacency: sparse.csr_array, nodes: Ints, size: int, rng: np.random.Generator
) -> Ints:
    """The nodes and their rings of neighbours, the last of them thinned to make up `size`."""
    reached, ring = np.zeros(adjacency.shape[0], bool), nodes
    while len(ring):
        reached[ring], touched = True, np.zeros_like(reached)
        touched[adjacency[ring].indices] = True
        room = max(size - reached.sum(), 0)
        ring = rng.permutation(np.flatnonzero(touched & ~reached))[:room]
    return np.flatnonzero(reached)


def _restricted(data: Data, nodes: Ints, labels: Labels) -> Data:
    if isinstance(labels, Values):
        labels = replace(labels, sizes=labels.sizes[nodes])
    return Data(
        data.graph.on(data.graph.nodes[nodes]),
        replace(labels, positions=np.searchsorted(nodes, labels.positions)),
        data.covariates.varying_at(nodes),
    )
