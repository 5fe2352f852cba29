"""Each part but the Laplacian as a matrix B with a row a node; its covariance is B B'."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphbayes.inputs.data import Data
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra.sparse_loops import Multiplier
from graphbayes.priors.parts.embedding import (
    FEW_COLUMNS,
    embed,
    standardised,
    unit_rows,
    unit_variance,
)
from graphbayes.support.arrays import Floats, Ints

_RESTART, _SMOOTHING_STEPS = 0.1, 12
_MOST_LANDMARKS = 512
_LANDMARK_VALUES = 2**26


class Factor:
    """B B', for a dense or sparse B whose rows have a mean squared length of 1."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self._forth: Any = matrix
        self._back: Any = matrix.T
        if sparse.issparse(matrix):
            self._forth, self._back = Multiplier(matrix), Multiplier(matrix.T.tocsr())

    @cached_property
    def _double(self) -> tuple[Any, Any]:
        if sparse.issparse(self._matrix):
            return self._forth, self._back
        matrix = self._matrix.astype(float)
        return matrix, matrix.T

    def apply(self, x: Floats, rough: bool = False) -> Floats:
        forth, back = (self._forth, self._back) if rough else self._double
        return forth @ (back @ (x.astype(np.float32) if rough else x))

    def draw(self, rng: np.random.Generator, count: int, rough: bool = False) -> Floats:
        white = rng.standard_normal((self._matrix.shape[1], count))
        return self._forth @ white.astype(np.float32) if rough else self._double[0] @ white

    def block(self, nodes: Ints, rough: bool = False) -> Floats:
        rows = self._matrix[nodes].astype(float)
        return (rows @ rows.T).toarray() if sparse.issparse(rows) else rows @ rows.T


def factor_of(data: Data, name: str) -> Factor:
    """The part of this name, kept with the graph or with the features."""
    if name == "shared_neighbours":
        if name not in data.graph.cache:
            data.graph.cache[name] = Factor(_neighbourhoods(data.graph))
        return data.graph.cache[name]
    assert data.features is not None
    cache = data.features.cache
    if "views" not in cache:
        cache["views"] = _Views(data.graph, embed(data.features.values))
    if name not in cache:
        cache[name] = Factor(getattr(cache["views"], name))
    return cache[name]


def _neighbourhoods(graph: Graph) -> sparse.csr_array:
    """Rows of the adjacency matrix at one length, so that their products are cosines."""
    adjacency = graph.adjacency / graph.adjacency.data.max()
    squares = (adjacency * adjacency).sum(axis=1)
    lengths = np.sqrt(np.where(squares > 0, squares, 1) * np.mean(squares > 0))
    return sparse.csr_array(sparse.diags_array(1 / lengths) @ adjacency, dtype=np.float32)


class _Views:
    """The features as the nodes' own, their neighbours', and those of the wider neighbourhood."""

    def __init__(self, graph: Graph, embedded: Floats) -> None:
        self._adjacency = graph.adjacency / graph.adjacency.data.mean()
        self._embedded, self._few = embedded, embedded.shape[1] <= FEW_COLUMNS
        self._rescaled: Callable[[Floats], Floats] = standardised if self._few else unit_rows

    @cached_property
    def own_features(self) -> Floats:
        return unit_variance(self._rescaled(self._embedded))

    @cached_property
    def neighbour_features(self) -> Floats:
        degree = self._adjacency.sum(axis=1)
        averaging = sparse.diags_array(1 / np.where(degree > 0, degree, 1)) @ self._adjacency
        mean = Multiplier(sparse.csr_array(averaging, dtype=np.float32))
        near = mean @ self._embedded
        if self._few:
            near = np.column_stack([near, mean @ near, np.log1p(degree)])
        return unit_variance(self._rescaled(near))

    @cached_property
    def smoothed_features(self) -> Floats:
        """Personalised PageRank, on the graph with a loop at each node."""
        looped = self._adjacency + sparse.eye_array(len(self._embedded))
        scaling = sparse.diags_array(looped.sum(axis=1) ** -0.5)
        step = Multiplier(sparse.csr_array((1 - _RESTART) * scaling @ looped @ scaling, dtype="f"))
        smoothed, restart = self._embedded, _RESTART * self._embedded
        for _ in range(_SMOOTHING_STEPS):
            smoothed = step @ smoothed
            smoothed += restart
        return unit_variance(self._rescaled(smoothed))

    @cached_property
    def nonlinear_features(self) -> Floats:
        """A squared-exponential covariance, as far as some landmark nodes span it (Nystroem)."""
        beside = self.neighbour_features if self._few else self.smoothed_features
        # Few columns count alike, and so the neighbours' more numerous ones count for more.
        weight = (beside.shape[1] / max(self.own_features.shape[1], 1)) ** 0.5
        points = unit_variance(np.hstack([self.own_features, weight * beside]))
        n, squares = len(points), np.einsum("ij,ij->i", points, points)
        count = min(n, max(_LANDMARK_VALUES // n, 64), _MOST_LANDMARKS)
        landmarks = np.random.default_rng(0).permutation(n)[:count]
        near = points @ points[landmarks].T
        near -= squares[:, None] / 2
        near -= squares[landmarks] / 2
        np.exp(near, out=near)
        values, vectors = np.linalg.eigh(near[landmarks].astype(float))
        kept = values > 1e-5 * values[-1]
        return unit_variance(near @ (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32))
