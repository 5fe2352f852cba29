"""The graph's part of BYM2: a power of the Laplacian, scaled within each component."""

from functools import cached_property

import numpy as np

from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra import covariance_of
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.solvers import DirectSolver
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.algebra.spectral import SpectralCovariance
from graphbayes.priors.covariance import Covariance
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import column_batches, in_threads

#: Solvers need a shift. This one, times n^-2, changes no eigenvalue by more than 3 in 100,000.
_NO_SHIFT = 1e-4


def needs_eigenvectors(nodes: int, q: float) -> bool:
    """Solves keep too few digits for a greater power without a shift."""
    return sizes.is_small(nodes) and (q != 1 or nodes <= sizes.WHITENED_NODES)


class Intrinsic(Covariance):
    """The pseudo-inverse of L^q, so that a field sums to zero in each component.

    Each component's variances have a geometric mean of 1 (Riebler et al. 2016), and an island
    has a variance of 1 to itself (Freni-Sterrantino et al. 2018). The density is that on the
    space of such fields.
    """

    level_precision = 1.0

    def __init__(self, graph: Graph, q: float, normalized: bool, decompose: bool) -> None:
        self.laplacian = laplacian = laplacian_of(graph, normalized)
        shift = laplacian.unit * max(_NO_SHIFT / graph.n**2, 1e-13)
        self.q, self._power = q, covariance_of(graph, q, shift, normalized, None, decompose)
        self.n, self.level, self.tolerance = graph.n, laplacian.level, self._power.tolerance
        self.explicit = self.decomposable = isinstance(self._power, SpectralCovariance)
        self.islands = laplacian.sizes[laplacian.component] == 1
        self.dimension = graph.n - int((laplacian.sizes > 1).sum()) + 1
        #: How many nodes of a component its scale rests on. Each costs a solve.
        self.probed = int(laplacian.sizes.max())
        if not sizes.is_small(graph.n):
            most = max(sizes.SCALING_ENTRIES // laplacian.matrix.nnz, sizes.SCALING_NODES)
            self.probed = min(self.probed, most)
        key = ("intrinsic", q, normalized, decompose)
        if key not in graph.cache:
            graph.cache[key] = self._scales()
        #: Each node's factor on the unscaled field.
        self.scales: Floats = graph.cache[key]

    @property
    def notes(self) -> list[str]:
        estimated = f"The prior's scale is estimated from the variances of {self.probed:,} nodes."
        return [estimated] * (self.probed < int(self.laplacian.sizes.max()))

    @property
    def direct_solver(self) -> DirectSolver | None:
        """That of L, if the precision is L itself and has been factorised."""
        solver = self._power._solver if isinstance(self._power, SparseCovariance) else None
        return solver if self.q == 1 and isinstance(solver, DirectSolver) else None

    def prepare(self) -> None:
        self._power.prepare()

    def apply(self, x: Floats, low_precision: bool = False) -> Floats:
        body = self._power._body_apply(x, low_precision)
        return self.scales[:, None] ** 2 * body + self.islands[:, None] * x

    def block(self, nodes: Ints, low_precision: bool = False) -> Floats:
        block = self._power.body_block(nodes, low_precision) * self.scales[nodes] ** 2
        block.flat[:: len(nodes) + 1] += self.islands[nodes]
        return block

    def draw(self, rng: np.random.Generator, count: int, low_precision: bool = False) -> Floats:
        fields = self.scales[:, None] * self._power._body_draw(rng, count, low_precision)
        fields[self.islands] = rng.standard_normal((self.islands.sum(), count))
        return fields

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        assert isinstance(self._power, SpectralCovariance)
        vectors, variances = self._power.body_modes
        own = np.arange(self.n)[:, None] == np.flatnonzero(self.islands)
        variances = variances * (self.scales**2 @ vectors**2)
        return np.hstack([vectors, own]), np.r_[variances, np.ones(own.shape[1])]

    @cached_property
    def log_det(self) -> float:
        linked = 1 - 1 / self.laplacian.sizes[self.laplacian.component]
        return float(self._power._body_log_det() - 2 * linked @ np.log(self.scales))

    def energy(self, f: Floats) -> float:
        return self._power._body_energy(f / self.scales[:, None]) + (f[self.islands] ** 2).sum()

    def precision_apply(self, f: Floats) -> Floats:
        body = self._power._body_precision_apply(f) / self.scales[:, None] ** 2
        return body + self.islands[:, None] * f

    def _scales(self) -> Floats:
        laplacian, component = self.laplacian, self.laplacian.component
        # Components do not touch, so one solve serves a node of each.
        order = np.lexsort([np.random.default_rng(0).random(self.n), component])
        turn = np.argsort(order) - (np.cumsum(laplacian.sizes) - laplacian.sizes)[component]
        variances, probed = np.ones(self.n), (turn < self.probed) & ~self.islands

        def fill(part: slice) -> None:
            units = (turn[:, None] == np.arange(part.start, part.stop)) & probed[:, None]
            variances[units.any(axis=1)] = self._power._body_apply(units.astype(float))[units]

        if isinstance(self._power, SpectralCovariance):
            vectors, spectrum = self._power.body_modes
            variances[probed] = (vectors**2 @ spectrum)[probed]
        else:
            self.prepare()
            list(in_threads(fill, column_batches(self.probed), "Scaling the prior"))
        logs = np.bincount(component, np.log(variances)) / np.minimum(laplacian.sizes, self.probed)
        return np.exp(-logs / 2)[component]
