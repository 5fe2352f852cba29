"""A field without a level as a PyMC distribution, in coordinates that suit NUTS."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse

from graphbayes.inputs.graph import undirected_graph
from graphbayes.model.distribution import Definition
from graphbayes.model.field import SparseEnergy, SparseLogDet, add_node_dimension, positive_scalar
from graphbayes.priors.algebra.intrinsic import Intrinsic, needs_eigenvectors
from graphbayes.priors.covariance import Covariance
from graphbayes.support.arrays import Floats
from graphbayes.support.checks import positive_number
from graphbayes.support.parallel import resources

#: The precision that a likelihood is taken to give each node, as a count of this size does.
_TYPICAL_INFORMATION = 4.0


def GraphEffect(name: str, graph: Any, sigma: Any, q: float = 1, dims: str = "node") -> Any:
    """Add a smooth effect on the graph to the current PyMC model, beside its own intercept.

    The effect sums to zero in each component, and its variances there have a geometric mean of
    sigma^2. An isolated node gets N(0, sigma^2). If NUTS diverges, raise its `target_accept`.

    Parameters
    ----------
    name : the variable's name.
    graph : networkx graph, adjacency matrix or edge DataFrame
    sigma : a positive number, or a scalar variable of the model.
    q : the Laplacian's power. With 1 this is the scaled ICAR of BYM2, and more is smoother.
    dims : the name of the node dimension. If the model lacks it, it gets the graph's node ids.

    Examples
    --------
    >>> import networkx as nx
    >>> with pm.Model():
    ...     effect = GraphEffect("effect", nx.path_graph(4), pm.HalfNormal("sigma"))
    ...     y = pm.StudentT("y", 4, mu=pm.Normal("mean") + effect, observed=[0, 1, 3, 7])
    """
    model, graph = pm.modelcontext(None), undirected_graph(graph)
    sigma, q = positive_scalar("sigma", sigma), positive_number("q", q)
    with resources():
        covariance = Intrinsic(graph, q, False, needs_eigenvectors(graph.n, q))
    add_node_dimension(model, graph, name, dims)
    return effect_variable(name, covariance, pt.zeros(graph.n), sigma, dims)


def effect_variable(
    name: str, covariance: Covariance, mean: Any, scale: Any, dims: str, unit: float = 1.0
) -> Any:
    """N(mean, scale^2 K). K is singular, and the density is that on the space which it spans."""
    free = _Eigenvectors(covariance, unit) if covariance.decomposable else _Reflection(covariance)

    def logp(value: Any, mean: Any, scale: Any) -> Any:
        spread = free.size * pt.log(2 * np.pi * scale**2)
        return (free.log_det() - spread - free.energy((value - mean) / scale)) / 2

    def random(mean: Floats, scale: Floats, rng: Any, size: Any) -> Floats:
        batch = np.broadcast_shapes(mean.shape[:-1], np.shape(scale), () if size is None else size)
        fields = covariance.draw(rng, int(np.prod(batch))).T.reshape(*batch, -1)
        return mean + np.asarray(scale)[..., None] * fields

    definition = Definition("GraphEffect", "(n),()->(n)", logp, random, lambda mean, scale: mean)
    return definition.variable(name, mean, scale, dims=dims, default_transform=free)


class Standardised(Transform):
    """A normal variable less its mean, over its deviation."""

    name = "standard"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.to_free((value - inputs[-2]) / inputs[-1], inputs[-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * self.from_free(value, inputs[-1])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1]) * pt.ones_like(value)

    def to_free(self, x: Any, scale: Any) -> Any:
        """It takes an array as well as a variable."""
        return x

    def from_free(self, x: Any, scale: Any) -> Any:
        return x


class _OnSupport(Standardised):
    """Then in `size` coordinates of the space that K spans."""

    ndim_supp = 1
    size: int

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.size * pt.log(inputs[-1])

    @abstractmethod
    def energy(self, x: Any) -> Any: ...

    @abstractmethod
    def log_det(self) -> Any: ...


class _Eigenvectors(_OnSupport):
    """Each over its deviation given a typical likelihood, so that the smoothest are centred."""

    def __init__(self, covariance: Covariance, unit: float) -> None:
        self._vectors, self._variances = covariance.modes
        self.size, self._information = len(self._variances), _TYPICAL_INFORMATION / unit**2

    def _deviations(self, scale: Any) -> Any:
        return (1 / self._variances + self._information * scale**2) ** -0.5

    def to_free(self, x: Any, scale: Any) -> Any:
        return x @ self._vectors / self._deviations(scale)

    def from_free(self, x: Any, scale: Any) -> Any:
        return (x * self._deviations(scale)) @ self._vectors.T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1] * self._deviations(inputs[-1])).sum()

    def energy(self, x: Any) -> Any:
        return ((x @ self._vectors) ** 2 / self._variances).sum(axis=-1)

    def log_det(self) -> Any:
        return -np.log(self._variances).sum()


class _Reflection(_OnSupport):
    """In each component, a Householder reflection takes the null vector to its first node."""

    def __init__(self, covariance: Covariance) -> None:
        self._covariance, n = covariance, covariance.n
        self._groups, null = np.zeros(n, int), covariance.level.copy()
        if isinstance(covariance, Intrinsic):
            self._groups = covariance.laplacian.component.astype(int)
            null = covariance.laplacian.null.data * ~covariance.islands
        first = np.unique(self._groups, return_index=True)[1]
        self._free = np.setdiff1d(np.arange(n), first[null[first] > 0])
        lengths = np.sqrt(1 + null[first])
        null[first] += null[first] > 0
        self._normals, self.size = null / lengths[self._groups], len(self._free)

    def to_free(self, x: Any, scale: Any) -> Any:
        return self._reflected(x)[self._free]

    def from_free(self, x: Any, scale: Any) -> Any:
        return self._reflected(pt.set_subtensor(pt.zeros(len(self._groups))[self._free], x))

    def energy(self, x: Any) -> Any:
        covariance = self._covariance
        if not isinstance(covariance, Intrinsic) or covariance.q != 1:
            return SparseEnergy(covariance)(x)
        # Written out, so that nutpie can compile it.
        edges = sparse.triu(covariance.laplacian.adjacency, format="coo")
        plain = x * (covariance.laplacian.scaling.diagonal() / covariance.scales)
        gaps = plain[..., edges.row] - plain[..., edges.col]
        return (edges.data * gaps**2).sum(axis=-1) + (covariance.islands * x**2).sum(axis=-1)

    def log_det(self) -> Any:
        covariance = self._covariance
        whole = (
            covariance.log_det if isinstance(covariance, Intrinsic) else SparseLogDet(covariance)()
        )
        return whole - np.log(covariance.level_precision)

    def _reflected(self, x: Any) -> Any:
        if isinstance(x, np.ndarray):
            sums = np.bincount(self._groups, self._normals * x)
        else:
            sums = pt.inc_subtensor(
                pt.zeros(self._groups.max() + 1)[self._groups], self._normals * x
            )
        return x - self._normals * sums[self._groups]
