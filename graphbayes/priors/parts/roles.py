"""Parts that liken nodes by how they are linked, wherever in the graph they lie."""

import numpy as np
from scipy import sparse

from graphbayes.inputs.graph import Graph
from graphbayes.priors.parts.embedding import centred_ranks, squared_exponential
from graphbayes.support.arrays import Floats, Ints, evenly
from graphbayes.support.jit import kernel

_LANDMARKS_A_TRAIT, _MOST_LANDMARKS = 16, 96
#: Directions with less of the largest one's variance are left out.
_LEAST_VARIANCE = 1e-3
#: Counting triangles takes about two seconds for this many steps. Beyond it they are left out.
_MOST_STEPS = 2e9


def degree_rows(graph: Graph) -> Floats:
    return _alike(_degrees(graph))


def role_rows(graph: Graph) -> Floats:
    sides = [graph.adjacency] if graph.arcs is None else [graph.arcs, graph.arcs.T.tocsr()]
    counts = np.log1p(np.column_stack([np.diff(side.indptr) for side in sides]))
    around = [averaging(side) @ counts for side in sides]
    return _alike(np.column_stack([_degrees(graph), *around, _clustering(graph.adjacency)]))


def averaging(links: sparse.csr_array) -> sparse.csr_array:
    """The matrix that takes the mean over each row's links, or 0 where it has none."""
    totals = links.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ links)


def _degrees(graph: Graph) -> Floats:
    """The links' number and their weight: in all, in each direction, and in each network."""
    matrices = [graph.adjacency, *(network.adjacency for network in graph.networks.values())]
    if graph.arcs is not None:
        matrices += [graph.arcs, graph.arcs.T.tocsr(), graph.arcs.minimum(graph.arcs.T)]
    columns = [np.diff(matrix.indptr) for matrix in matrices]
    columns += [x.sum(axis=1) / x.data.max() for x in matrices if x.nnz and np.ptp(x.data)]
    return np.column_stack(columns)


def _alike(traits: Floats) -> Floats:
    """A factor of the squared-exponential covariance on the traits' ranks.

    Neither is standardised, or the few odd nodes of a nearly regular graph would get all the
    variance. The constants give both a variance of about 1 where few nodes tie.
    """
    # Single precision lets sums tie, whatever the order of their terms.
    points = centred_ranks(traits.astype(np.float32))
    if not (width := points.shape[1]):
        return np.zeros((len(traits), 1), np.float32)
    points *= np.sqrt(12 / width)
    # Evenly through the nodes in the order of their traits, which is free of the nodes' own.
    landmarks = evenly(np.lexsort(points.T[::-1]), min(_LANDMARKS_A_TRAIT * width, _MOST_LANDMARKS))
    rows = squared_exponential(points, landmarks, _LEAST_VARIANCE)
    rows -= rows.mean(axis=0, dtype=float)
    rows *= np.sqrt(2)
    return rows


def _clustering(adjacency: sparse.csr_array) -> Floats:
    """The share of each node's pairs of neighbours that are linked."""
    degrees = np.diff(adjacency.indptr)
    rank = np.argsort(np.argsort(degrees, kind="stable")).astype(np.int32)
    # With each edge pointing to its busier end, even a hub has few to follow.
    rising = rank[adjacency.indices] > np.repeat(rank, degrees)
    starts = np.r_[0, np.cumsum(rising, dtype=np.int32)][adjacency.indptr]
    ahead = np.diff(starts).astype(float)
    if ahead @ (degrees - ahead) > _MOST_STEPS:
        return np.zeros(len(degrees))
    triangles = _triangles(starts.astype(np.int64), adjacency.indices[rising].astype(np.int32))
    return 2 * triangles / np.maximum(degrees * (degrees - 1.0), 1)


@kernel
def _triangles(starts: Ints, ends: Ints) -> Ints:
    n = len(starts) - 1
    counts, marks = np.zeros(n, np.int64), np.full(n, -1, np.int32)
    for first in range(n):
        for entry in range(starts[first], starts[first + 1]):
            marks[ends[entry]] = first
        for entry in range(starts[first], starts[first + 1]):
            second, found = ends[entry], 0
            for further in range(starts[second], starts[second + 1]):
                closes = marks[ends[further]] == first
                counts[ends[further]] += closes
                found += closes
            counts[first] += found
            counts[second] += found
    return counts
