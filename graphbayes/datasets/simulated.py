"""The paper's two simulations."""

import networkx as nx
import numpy as np
from scipy import fft, special

from graphbayes.datasets.dataset import Dataset, check_size, with_hidden_labels
from graphbayes.support.arrays import Floats
from graphbayes.support.checks import generator
from graphbayes.support.limits import MAX_NODES

_REWIRED = 0.25
# The paper's estimate on its own graph. It is fixed, so that no estimator of r shapes the truth.
_SMALL_WORLD_R = 1.7
# The truth takes a dense eigendecomposition.
_MAX_RING = 10_000


def path(
    n: int = 500, *, missing: float = 0.2, random_seed: int | np.random.Generator | None = None
) -> Dataset:
    """Simulate labels on a path, as in the paper.

    Parameters
    ----------
    n : int
        Number of nodes.
    missing : float or int
        The fraction of labels to hide or, as an integer, their number.
    random_seed : int or numpy.random.Generator, optional
        Fixes the labels and the hidden nodes. The soft label depends only on `n`.

    Returns
    -------
    Dataset
        Nodes 0 to n - 1 along the path, labels 0 and 1, and the true `soft_label`.
    """
    check_size(n, 2, MAX_NODES)
    k = np.arange(1, n)
    # The eigenvectors sqrt(2) cos(pi (i - 1/2) k / n) make the sum a cosine transform.
    f = fft.dct(np.r_[0, k**-1.5 * np.sin(k)], type=3) / np.sqrt(2)
    return _simulate(nx.path_graph(n), f, missing, generator(random_seed))


def small_world(
    n: int = 1000, *, missing: float = 0.1, random_seed: int | np.random.Generator | None = None
) -> Dataset:
    """Simulate a Watts-Strogatz graph and labels on it, as in the paper.

    Parameters
    ----------
    n : int
        Nodes in the ring before rewiring, up to 10,000. Only the largest component is kept, so
        the graph usually has fewer.
    missing : float or int
        The fraction of labels to hide or, as an integer, their number.
    random_seed : int or numpy.random.Generator, optional
        Fixes the graph, the labels and the hidden nodes.

    Returns
    -------
    Dataset
        Nodes numbered from 0 in ring order, labels 0 and 1, and the true `soft_label`.
    """
    check_size(n, 10, _MAX_RING)
    rng = generator(random_seed)
    graph = _rewired_ring(n, rng)
    k = np.arange(1, len(graph))
    coefficients = np.sqrt(len(graph)) * k ** (-2 / _SMALL_WORLD_R - 0.5) * np.sin(k)
    return _simulate(graph, _eigenvectors(graph, rng)[:, 1:] @ coefficients, missing, rng)


def _simulate(graph: nx.Graph, f: Floats, missing: float, rng: np.random.Generator) -> Dataset:
    soft_label = special.ndtr(f)
    truth = (rng.random(len(f)) < soft_label).astype(np.int64)
    return with_hidden_labels(graph, truth, missing, rng, soft_label=soft_label)


def _rewired_ring(n: int, rng: np.random.Generator) -> nx.Graph:
    # Moving either end gives the paper's size and r; moving only one leaves almost a tree.
    edges = np.column_stack([np.arange(n), np.arange(1, n + 1) % n])
    edges = np.where(rng.random((n, 2)) < _REWIRED, rng.integers(n, size=(n, 2)), edges)
    ring = nx.Graph((i, j) for i, j in edges.tolist() if i != j)
    kept = {node: i for i, node in enumerate(sorted(max(nx.connected_components(ring), key=len)))}
    graph = nx.empty_graph(len(kept))
    graph.add_edges_from((kept[i], kept[j]) for i, j in ring.edges if i in kept)
    return graph


def _eigenvectors(graph: nx.Graph, rng: np.random.Generator) -> Floats:
    """Unit Laplacian eigenvectors that depend on the seed and not on the LAPACK build."""
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())
    # Signs, and the basis of a repeated eigenvalue, are arbitrary: align them with random probes.
    for group in np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > 1e-9) + 1):
        basis = vectors[:, group]
        q, r = np.linalg.qr(basis.T @ rng.standard_normal(basis.shape))
        vectors[:, group] = basis @ q * np.sign(np.diag(r))
    return vectors
