"""Each part but the Laplacian as a matrix B with a row a node; its covariance is B B'."""

from collections.abc import Callable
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
    embedding,
    squared_exponential,
    standardised,
    unit_rows,
    unit_variance,
    unranked,
)
from graphbayes.priors.parts.roles import averaging, degree_rows, role_rows
from graphbayes.support.arrays import Floats, Ints

#: The weight of staying put, beside that of a step along the links, in `two_steps`.
_STAYING = 0.125
_RESTART, _SMOOTHING_STEPS = 0.1, 12
#: For `leading_features`: its restart, and the axis at which the variances start to fall.
_LEADING_RESTART, _LEADING_AXIS = 0.15, 4
_MOST_LANDMARKS = 512
_LANDMARK_VALUES = 2**26


class Factor(Part):
    """B B', for a dense or sparse B whose rows have a mean squared length of 1."""

    def __init__(self, matrix: Any, name: str) -> None:
        self.n, self.matrix, self.name = matrix.shape[0], matrix, name

    @cached_property
    def _single(self) -> tuple[Any, Any]:
        if sparse.issparse(self.matrix):
            return Multiplier(self.matrix), Multiplier(self.matrix.T.tocsr())
        return self.matrix, self.matrix.T

    @cached_property
    def _double(self) -> tuple[Any, Any]:
        if sparse.issparse(self.matrix):
            return self._single
        matrix = self.matrix.astype(float)
        return matrix, matrix.T

    def prepare(self) -> None:
        _ = self._single

    def apply(self, x: Floats, low_precision: bool = False) -> Floats:
        forth, back = self._single if low_precision else self._double
        return forth @ (back @ (x.astype(np.float32) if low_precision else x))

    def draw(self, rng: np.random.Generator, count: int, low_precision: bool = False) -> Floats:
        white = rng.standard_normal((self.matrix.shape[1], count))
        if low_precision:
            return self._single[0] @ white.astype(np.float32)
        return self._double[0] @ white

    def block(self, nodes: Ints, low_precision: bool = False) -> Floats:
        rows = self.matrix[nodes].astype(float)
        return (rows @ rows.T).toarray() if sparse.issparse(rows) else rows @ rows.T

    def diagonal(self, nodes: Ints) -> Floats:
        return (self.matrix[nodes].astype(float) ** 2).sum(axis=1)


def factor_of(
    name: str, graph: Graph, features: Features | None, old_scaling: bool = False
) -> Factor:
    """The part of this name, kept with the graph or with the features."""
    if name in _OF_GRAPH:
        if name not in graph.cache:
            graph.cache[name] = Factor(_OF_GRAPH[name](graph), name)
        return graph.cache[name]
    assert features is not None
    if not features.cache:
        learned = (
            features.values if features.learned_on is None else features.values[features.learned_on]
        )
        features.cache["embedding"] = embedding(learned, old_scaling)
    views = features.cache.get("views") or _Views(
        graph, features.cache["embedding"](features.values)
    )
    if views.graph is not graph:
        views = _Views(graph, views.embedded)
    features.cache["views"] = views
    if name not in views.factors:
        rows = unranked(features.values) if name == "unranked_features" else getattr(views, name)
        views.factors[name] = Factor(rows, name)
    return views.factors[name]


def _one_step(graph: Graph) -> sparse.csr_array:
    """Its square joins linked nodes, and those that share neighbours which are no hubs."""
    scaling = laplacian_of(graph, normalized=True).scaling
    step = scaling @ graph.adjacency @ scaling + _STAYING * sparse.eye_array(graph.n)
    return sparse.csr_array(step / np.sqrt((step.data**2).sum() / graph.n), dtype=np.float32)


def _neighbourhoods(graph: Graph) -> sparse.csr_array:
    """Each network's apart, and all of them: one that the Laplacian omits may join opposites."""
    networks = [one.adjacency for one in graph.networks.values() if one.adjacency.nnz]
    if len(networks) < 2:
        return _cosines(graph.adjacency)
    return _cosines(sparse.hstack([links / links.data.mean() for links in networks], format="csr"))


def _cosines(links: sparse.csr_array) -> sparse.csr_array:
    """The rows at one length, so that their products are cosines."""
    links = links / links.data.max()
    squares = (links * links).sum(axis=1)
    lengths = np.sqrt(np.where(squares > 0, squares, 1) * np.mean(squares > 0))
    return sparse.csr_array(sparse.diags_array(1 / lengths) @ links, dtype=np.float32)


_OF_GRAPH: dict[str, Callable[[Graph], Any]] = {
    "two_steps": _one_step,
    "shared_neighbours": _neighbourhoods,
    "shared_sources": lambda graph: _cosines(graph.arcs_or_edges.T.tocsr()),
    "shared_targets": lambda graph: _cosines(graph.arcs_or_edges),
    "degree": degree_rows,
    "role": role_rows,
}


class _Views:
    """The features as the nodes' own, their neighbours', and those of the wider neighbourhood."""

    def __init__(self, graph: Graph, embedded: Floats) -> None:
        self.graph, self.embedded, self.factors = graph, embedded, dict[str, Factor]()
        self._adjacency = graph.adjacency / graph.adjacency.data.mean()
        self._few = embedded.shape[1] <= FEW_COLUMNS

    def _rescaled(self, averages: Floats) -> Floats:
        """Averaging shrinks the embedded columns. If they are few, each gets its spread back."""
        if not self._few:
            return unit_rows(averages)
        return standardised(averages) * self.embedded.std(axis=0)

    @cached_property
    def own_features(self) -> Floats:
        return unit_variance(self._rescaled(self.embedded))

    @cached_property
    def neighbour_features(self) -> Floats:
        if (arcs := self.graph.arcs) is None:
            return self._across(self._adjacency)
        return unit_variance(np.hstack([self._across(arcs), self._across(arcs.T.tocsr())]))

    def _across(self, links: sparse.csr_array) -> Floats:
        degree = links.sum(axis=1) / links.data.mean()
        mean = Multiplier(averaging(links).astype(np.float32))
        near = mean @ self.embedded
        if not self._few:
            return unit_variance(self._rescaled(near))
        # The degree counts as much as the column that varies most.
        busy = standardised(np.log1p(degree)) * self.embedded.std(axis=0).max(initial=0)
        views = [self._rescaled(near), self._rescaled(mean @ near), busy]
        return unit_variance(np.column_stack(views))

    @cached_property
    def smoothed_features(self) -> Floats:
        return self._smoothed(self.embedded, _RESTART)

    @cached_property
    def leading_features(self) -> Floats:
        """The smoothed features' first principal axes about alike, and the later ones damped."""
        smoothed = self._smoothed(self.own_features, _LEADING_RESTART)
        variances, axes = np.linalg.eigh((smoothed.T @ smoothed).astype(float))
        ratios = np.maximum(variances, 0) / max([1e-3, *variances[-_LEADING_AXIS - 1 :][:1]])
        rows = smoothed @ (axes * ratios / np.sqrt(1 + ratios**3)).astype(np.float32)
        return unit_variance(unit_rows(rows))

    def _smoothed(self, columns: Floats, restart: float) -> Floats:
        """Personalised PageRank, on the graph with a loop at each node."""
        looped = self._adjacency + sparse.eye_array(len(self.embedded))
        scaling = sparse.diags_array(looped.sum(axis=1) ** -0.5)
        step = Multiplier(sparse.csr_array((1 - restart) * scaling @ looped @ scaling, dtype="f"))
        smoothed, anew = columns, restart * columns
        for _ in range(_SMOOTHING_STEPS):
            smoothed = step @ smoothed
            smoothed += anew
        return unit_variance(self._rescaled(smoothed))

    @cached_property
    def nonlinear_features(self) -> Floats:
        beside = self.neighbour_features if self._few else self.smoothed_features
        # Few columns count alike, and so the neighbours' more numerous ones count for more.
        weight = (beside.shape[1] / max(self.own_features.shape[1], 1)) ** 0.5
        points = unit_variance(np.hstack([self.own_features, weight * beside]))
        n = len(points)
        count = min(n, max(_LANDMARK_VALUES // n, 64), _MOST_LANDMARKS)
        landmarks = np.random.default_rng(0).permutation(n)[:count]
        return unit_variance(squared_exponential(points, landmarks, 1e-5))
