"""The part of a huge graph on which priors are compared."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from graphbayes.inputs.covariates import Covariates
from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels
from graphbayes.support.arrays import Ints

MOST_ENTRIES = 2_500_000
#: The labels on which priors are compared.
MOST_LABELS, _LEAST_LABELS = 400, 120
#: A region stands for the whole graph if its median node keeps this share of its edges.
_SELF_CONTAINED = 0.9


def affordable_part(data: Data) -> Data:
    """One region where the graph has regions, and else the surroundings of some random labels.

    In a small world, the region around a hub is that hub's neighbours without most of their other
    edges. They favour priors that suit no other nodes.
    """
    adjacency, labels = data.graph.adjacency, data.labels
    if adjacency.nnz <= MOST_ENTRIES:
        return data
    size, degree = data.graph.n * MOST_ENTRIES // (2 * adjacency.nnz), np.diff(adjacency.indptr)
    centre = labels.positions[degree[labels.positions].argmax()]
    nodes = np.sort(breadth_first_order(adjacency, centre, return_predecessors=False)[:size])
    inside = labels.subset(np.isin(labels.positions, nodes))
    if len(inside.codes) < _LEAST_LABELS:
        return data
    kept = np.diff(adjacency[nodes][:, nodes].indptr) / np.maximum(degree[nodes], 1)
    if np.median(kept) < _SELF_CONTAINED:
        rng = np.random.default_rng(0)
        inside = labels.subset(np.sort(rng.permutation(len(labels.codes))[:MOST_LABELS]))
        nodes = _surroundings(adjacency, inside.positions, size, rng)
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
    return Data(
        Graph(data.graph.nodes[nodes], data.graph.adjacency[nodes][:, nodes]),
        replace(labels, positions=np.searchsorted(nodes, labels.positions)),
        Covariates(data.covariates.names, data.covariates.values[nodes]),
    )
