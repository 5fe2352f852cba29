"""Simple predictors to hold a fit against.

Each returns probabilities of shape (nodes, classes) at the unlabelled positions `nodes`. Where no
label is in reach, they are the classes' shares of all the labels. For numbers and counts each
returns the outcome, from a mean of the other nodes' values or rates.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, splu

from graphbayes.errors import InputError
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.values import Values
from graphbayes.priors.algebra import solvers
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import batches

#: Three steps can reach most of a graph, so only this many pairs of nodes are held at once.
_BATCH_PAIRS = 20_000_000
_ITERATIONS = 1000


def neighbour_vote(graph: Graph, labels: Labels, nodes: Ints, steps: int) -> Floats:
    """The paper's k-NN: one vote for each labelled node within `steps` edges, of any weight."""
    identity = sparse.eye_array(graph.n, dtype=bool, format="csr")
    step, indicators = graph.adjacency.astype(bool) + identity, _indicators(graph, labels)
    votes = np.empty((len(nodes), len(labels.classes)))
    for part in batches(len(nodes), max(1, _BATCH_PAIRS // graph.n)):
        reached = identity[nodes[part]]
        for _ in range(steps):
            reached = reached @ step
        votes[part] = reached @ indicators
    return _shares(votes, graph, labels, nodes)


def harmonic(graph: Graph, labels: Labels, nodes: Ints) -> Floats:
    """The chance that a random walk meets each class first (Zhu, Ghahramani and Lafferty 2003)."""
    component = connected_components(graph.adjacency, directed=False)[1]
    informed = np.flatnonzero(np.isin(component, component[labels.positions]))
    free = np.setdiff1d(informed, labels.positions)
    values = _indicators(graph, labels)
    if len(free):
        rows = graph.adjacency[free]
        # The excess keeps a pivot from rounding to zero where the weights differ hugely.
        degree = sparse.diags_array(rows.sum(axis=1) * (1 + 1e-15))
        values[free] = _solve(sparse.csr_array(degree - rows[:, free]), rows @ values)
    return _shares(np.maximum(values[nodes], 0), graph, labels, nodes)


def _solve(matrix: sparse.csr_array, rhs: Floats) -> Floats:
    """Iteration is quick on well-knit graphs, whose factors fill in; the others factorise well."""
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    solution = np.empty_like(rhs)
    for k, column in enumerate(rhs.T):
        solution[:, k], unfinished = cg(matrix, column, rtol=1e-12, maxiter=_ITERATIONS, M=jacobi)
        if unfinished:
            break
    # The residual overlooks nodes with tiny weights, but their rows then fail to sum to 1.
    if not unfinished and np.allclose(solution.sum(axis=1), 1, rtol=0, atol=1e-8):
        return solution
    if matrix.nnz <= solvers.MOST_SUPERLU_ENTRIES:
        with suppress(MemoryError):
            return splu(matrix.tocsc(), "MMD_AT_PLUS_A", **solvers.SYMMETRIC).solve(rhs)
    solved = [cg(matrix, column, rtol=1e-12, M=jacobi) for column in rhs.T]
    if any(unfinished for _, unfinished in solved):
        raise InputError("The graph is too large and ill-conditioned for the harmonic baseline.")
    return np.column_stack([column for column, _ in solved])


def _indicators(graph: Graph, labels: Labels) -> Floats:
    indicators = np.zeros((graph.n, len(labels.classes)))
    if isinstance(labels, Values):
        # A rate votes for the least and the greatest one, in the shares that average to it.
        share = (labels.rates - labels.rates.min()) / (np.ptp(labels.rates) or 1)
        indicators[labels.positions] = np.column_stack([1 - share, share])
    else:
        indicators[labels.positions, labels.codes] = 1
    return indicators


def _shares(weights: Floats, graph: Graph, labels: Labels, nodes: Ints) -> Floats:
    weights[~weights.any(axis=1)] = _indicators(graph, labels).sum(axis=0)
    shares = weights / weights.sum(axis=1, keepdims=True)
    if isinstance(labels, Values):
        return shares @ [labels.rates.min(), labels.rates.max()] * labels.sizes[nodes]
    return shares
