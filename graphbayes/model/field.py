"""The Laplacian prior as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph import Apply, Op

from graphbayes.errors import InputError
from graphbayes.inputs.graph import Graph, undirected_graph
from graphbayes.inputs.rows import warn_of_order
from graphbayes.model.coordinates import node_coordinates
from graphbayes.model.distribution import Definition, Handle
from graphbayes.priors.algebra.spectral import SpectralCovariance
from graphbayes.priors.covariance import Covariance
from graphbayes.priors.defaults import resolve_laplacian
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import FixedScale
from graphbayes.support.arrays import Floats
from graphbayes.support.checks import positive_number
from graphbayes.support.parallel import resources
from graphbayes.support.sizes import is_small

#: The precision that a likelihood is taken to give each node, in `_Whiten`.
_TYPICAL_INFORMATION = 0.25


def LaplacianField(
    name: str,
    graph: Any,
    c: Any,
    q: float | None = None,
    *,
    shift: float | None = None,
    normalized: bool = False,
    rank: int | None = None,
    dims: str = "node",
) -> Any:
    """Add f ~ N(0, (c (L + shift I)^q)^-1) to the current PyMC model.

    NUTS sees it in whitened eigenvector coordinates (on large graphs without a `rank`, node by
    node). The field's intercept is nearly flat, so the model needs no other intercept.

    Parameters
    ----------
    name : the variable's name.
    graph : networkx graph, adjacency matrix or edge DataFrame
    c : a positive number, or a scalar variable of the model.
    q, shift, normalized, rank : as in `LaplacianPrior`.
    dims : the name of the node dimension. If the model lacks it, it gets the graph's node ids.

    Examples
    --------
    >>> import networkx as nx
    >>> with pm.Model():
    ...     f = LaplacianField("f", nx.path_graph(4), c=pm.Gamma("c", 1, 1), q=2)
    ...     cases = pm.Poisson("cases", mu=pm.math.exp(f), observed=[0, 1, 3, 7])
    """
    model, graph = pm.modelcontext(None), undirected_graph(graph)
    c = positive_scalar("c", c)
    prior = LaplacianPrior(q, shift=shift, normalized=normalized, rank=rank, scale=FixedScale(1))
    with resources():
        covariance = resolve_laplacian(prior, graph, is_small(graph.n))[1]
    add_node_dimension(model, graph, name, dims)
    whiten = _Whiten(covariance) if isinstance(covariance, SpectralCovariance) else None
    return field_variable(name, covariance, c, pt.zeros(graph.n), (dims,), whiten)


def positive_scalar(name: str, given: Any) -> Any:
    """A number or a variable of the model."""
    if not hasattr(given, "owner"):
        single = isinstance(given, np.ndarray) and given.size == 1
        return positive_number(name, given.item() if single else given)
    if given.ndim:
        raise InputError(f"{name} must be a scalar.")
    return given


def add_node_dimension(model: pm.Model, graph: Graph, name: str, dims: str) -> None:
    ids, known = node_coordinates(graph.nodes), model.coords.get(dims)
    if dims not in model.coords:
        model.add_coord(dims, ids)
    elif known is not None and (
        len(known) != len(ids) or (set(known) == set(ids) and list(known) != list(ids))
    ):
        raise InputError(
            f"The model's dimension {dims!r} does not list the graph's {graph.n} nodes in the "
            "graph's order. Reorder it, or give the field another name in dims=."
        )
    if known is None or list(known) != list(ids):
        advice = f"reorder your data, and give the model coords={{{dims!r}: list(graph)}}"
        warn_of_order(graph, f"The entries of {name!r}", advice)


def field_variable(
    name: str,
    covariance: Covariance,
    c: Any,
    mean: Any,
    dims: tuple[str, ...],
    transform: Transform | None = None,
) -> Any:
    """One field around `mean`."""
    definition = Definition(
        "LaplacianField",
        "(n),()->(n)",
        logp=lambda value, mean, c: _log_density(covariance, value - mean, c),
        random=lambda mean, c, rng, size: (
            mean + _draw(covariance, c, _batch(mean.shape[:-1], c, size), rng)
        ),
        start=lambda mean, c: mean,
    )
    return definition.variable(name, mean, c, dims=dims, default_transform=transform)


def class_fields_variable(
    name: str, covariance: Covariance, c: Any, mean: Any, vertices: Floats, dims: tuple[str, ...]
) -> Any:
    """Independent fields around `mean`, of shape (nodes, classes), less their mean over classes."""
    contrasts = Contrasts(vertices)

    def logp(value: Any, mean: Any, c: Any) -> Any:
        return _log_density(covariance, contrasts.forward(value - mean), c[..., None]).sum(axis=-1)

    def random(mean: Floats, c: Floats, rng: Any, size: Any) -> Floats:
        batch = (*_batch(mean.shape[:-2], c, size), vertices.shape[1])
        fields = _draw(covariance, np.asarray(c)[..., None], batch, rng)
        return mean + np.swapaxes(fields, -1, -2) @ vertices.T

    definition = Definition(
        "LaplacianField", "(n,k),()->(n,k)", logp, random, start=lambda mean, c: mean
    )
    return definition.variable(name, mean, c, dims=dims, default_transform=contrasts)


class Contrasts(Transform):
    """Rows that sum to zero over the classes, as the (fields, rows) that step methods work on."""

    name = "contrasts"
    ndim_supp = 2

    def __init__(self, vertices: Floats) -> None:
        self._vertices = vertices

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.swapaxes(pt.dot(value, self._vertices), -1, -2)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(pt.swapaxes(value, -1, -2), self._vertices.T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[..., 0, 0])


def _log_density(covariance: Covariance, f: Any, c: Any) -> Any:
    energy, log_det = _energy_and_log_det(covariance, f)
    return 0.5 * (covariance.dimension * pt.log(c / (2 * np.pi)) + log_det - c * energy)


def _batch(shape: tuple[int, ...], c: Floats, size: Any) -> tuple[int, ...]:
    return np.broadcast_shapes(shape, np.shape(c), () if size is None else size)


def _draw(covariance: Covariance, c: Floats, batch: tuple[int, ...], rng: Any) -> Floats:
    count = int(np.prod(batch))
    level = rng.standard_normal((count, 1)) / np.sqrt(covariance.level_precision)
    unscaled = covariance.draw(rng, count).T + level * covariance.level
    return unscaled.reshape(*batch, -1) / np.sqrt(c)[..., None]


def _eigenbasis(covariance: SpectralCovariance) -> tuple[Any, Floats]:
    """All the modes, the level first, and their precisions at c = 1."""
    vectors, variances = covariance.modes
    basis = pt.constant(np.column_stack([covariance.level, vectors]))
    return basis, np.r_[covariance.level_precision, 1 / variances]


def _energy_and_log_det(covariance: Covariance, f: Any) -> tuple[Any, Any]:
    if isinstance(covariance, SpectralCovariance):
        basis, precisions = _eigenbasis(covariance)
        return (precisions * pt.dot(f, basis) ** 2).sum(axis=-1), covariance.log_det
    return SparseEnergy(covariance)(f), SparseLogDet(covariance)()


class _Whiten(Transform):
    """Eigenvector coordinates, each over its deviation given c and a typical likelihood.

    Modes that the prior pins down are thus non-centred, and nearly flat ones centred.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, covariance: SpectralCovariance) -> None:
        self._basis, self._precisions = _eigenbasis(covariance)

    def _deviations(self, inputs: tuple[Any, ...]) -> Any:
        return (inputs[-1] * self._precisions + _TYPICAL_INFORMATION) ** -0.5

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value, self._basis) / self._deviations(inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value * self._deviations(inputs), self._basis.T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._deviations(inputs)).sum(axis=-1)


class _CovarianceOp(Op):
    def __init__(self, covariance: Covariance) -> None:
        self._covariance = Handle(covariance)

    @property
    def covariance(self) -> Covariance:
        return self._covariance()

    def _node(self, inputs: list[Any], output: Any) -> Apply:
        return self._covariance.kept_by(Apply(self, inputs, [output]))


class SparseLogDet(_CovarianceOp):
    """An operation, not a constant, so that it is computed only if the density is."""

    def make_node(self) -> Apply:
        return self._node([], pt.dscalar())

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[Any]) -> None:
        outputs[0][0] = np.asarray(self.covariance.log_det)


class _SparsePrecision(_CovarianceOp):
    """Q f."""

    def make_node(self, f: Any) -> Apply:
        return self._node([f], f.type())

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[Any]) -> None:
        columns = inputs[0].reshape(-1, self.covariance.n).T
        outputs[0][0] = self.covariance.precision_apply(columns).T.reshape(inputs[0].shape)


class SparseEnergy(_CovarianceOp):
    """f'Q f."""

    def make_node(self, f: Any) -> Apply:
        return self._node([f], pt.tensor(dtype="float64", shape=f.type.shape[:-1]))

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[Any]) -> None:
        energies = [self.covariance.energy(f) for f in inputs[0].reshape(-1, self.covariance.n, 1)]
        outputs[0][0] = np.reshape(energies, inputs[0].shape[:-1])

    def pullback(self, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> list[Any]:
        return [2 * gradients[0][..., None] * _SparsePrecision(self.covariance)(inputs[0])]

    L_op = pullback  # its name before PyTensor 3
