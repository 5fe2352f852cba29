"""Each part but the Laplacian as a matrix B with a row a node; its covariance is B B'."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphbayes.inputs.features import Features
from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.sparse_loops import Multiplier
from graphbayes.priors.covariance import Part
from graphbayes.priors.parts.embedding import (
    FEW_COLUMNS,
    embed,
    standardised,
    unit_rows,
    unit_variance,
)
from graphbayes.support.arrays import Floats, Ints

#: The weight of staying put, beside that of a step along the links, in `two_steps`.
_STAYING = 0.125
_RESTART, _SMOOTHING_STEPS = 0.1, 12
_MOST_LANDMARKS = 512
_LANDMARK_VALUES = 2**26


class Factor(Part):
    """B B', for a dense or sparse B whose rows have a mean squared length of 1."""

    def __init__(self, matrix: Any, name: str) -> None:
        self.n, self.matrix, self.name = matrix.shape[0], matrix, name
        self._forth: Any = matrix
        self._back: Any = matrix.T
        if sparse.issparse(matrix):
            self._forth, self._back = Multiplier(matrix), Multiplier(matrix.T.tocsr())

    @cached_property
    def _double(self) -> tuple[Any, Any]:
        if sparse.issparse(self.matrix):
            return self._forth, self._back
        matrix = self.matrix.astype(float)
        return matrix, matrix.T

    def apply(self, x: Floats, low_precision: bool = False) -> Floats:
        forth, back = (self._forth, self._back) if low_precision else self._double
        return forth @ (back @ (x.astype(np.float32) if low_precision else x))

    def draw(self, rng: np.random.Generator, count: int, low_precision: bool = False) -> Floats:
        white = rng.standard_normal((self.matrix.shape[1], count))
        return self._forth @ white.astype(np.float32) if low_precision else self._double[0] @ white

    def block(self, nodes: Ints, low_precision: bool = False) -> Floats:
        rows = self.matrix[nodes].astype(float)
        return (rows @ rows.T).toarray() if sparse.issparse(rows) else rows @ rows.T

    def diagonal(self, nodes: Ints) -> Floats:
        return (self.matrix[nodes].astype(float) ** 2).sum(axis=1)


def factor_of(
    name: str, graph: Graph, features: Features | None, old_scaling: bool = False
) -> Factor:
    """The part of this name, kept with the graph or with the features."""
    if build := {"shared_neighbours": _neighbourhoods, "two_steps": _one_step}.get(name):
        if name not in graph.cache:
            graph.cache[name] = Factor(build(graph), name)
        return graph.cache[name]
    assert features is not None
    if "views" not in features.cache:
        features.cache["views"] = _Views(graph, embed(features.values, old_scaling))
    if name not in features.cache:
        features.cache[name] = Factor(getattr(features.cache["views"], name), name)
    return features.cache[name]


def _one_step(graph: Graph) -> sparse.csr_array:
    """Its square joins linked nodes, and those that share neighbours which are no hubs."""
    scaling = laplacian_of(graph, normalized=True).scaling
    step = scaling @ graph.adjacency @ scaling + _STAYING * sparse.eye_array(graph.n)
    return sparse.csr_array(step / np.sqrt((step.data**2).sum() / graph.n), dtype=np.float32)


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

    def _rescaled(self, averages: Floats) -> Floats:
        """Averaging shrinks the embedded columns. If they are few, each gets its spread back."""
        if not self._few:
            return unit_rows(averages)
        return standardised(averages) * self._embedded.std(axis=0)

    @cached_property
    def own_features(self) -> Floats:
        return unit_variance(self._rescaled(self._embedded))

    @cached_property
    def neighbour_features(self) -> Floats:
        degree = self._adjacency.sum(axis=1)
        averaging = sparse.diags_array(1 / np.where(degree > 0, degree, 1)) @ self._adjacency
        mean = Multiplier(sparse.csr_array(averaging, dtype=np.float32))
        near = mean @ self._embedded
        if not self._few:
            return unit_variance(self._rescaled(near))
        # The degree counts as much as the column that varies most.
        busy = standardised(np.log1p(degree)) * self._embedded.std(axis=0).max(initial=0)
        views = [self._rescaled(near), self._rescaled(mean @ near), busy]
        return unit_variance(np.column_stack(views))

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
