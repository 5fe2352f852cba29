"""The covariance from sparse solves, for graphs too large to decompose."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra import rational, solvers
from graphbayes.priors.algebra.lanczos import smallest_eigenpairs, spectral_density
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.algebra.solvers import Solver, make_solver, solver_for
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import LANES
from graphbayes.support.parallel import batches, in_threads
from graphbayes.support.products import inner_products

#: Up to here the mean variance is summed node by node; above, it is estimated.
_EXACT_TRACE_NODES = 4000
_MOST_ROOT_BYTES = 2**29
_EDGE_VALUES = 2**24


def _fraction(exponent: float) -> float:
    """What the next whole power overshoots by."""
    return round(-exponent % 1, 12)


class SparseCovariance(LaplacianPower):
    """Powers of A = L + shift I, through products, solves and partial fractions."""

    explicit = False

    def __init__(self, laplacian: Laplacian, q: float, shift: float) -> None:
        super().__init__(laplacian, q, shift)
        self.body_dimension = laplacian.n - laplacian.components
        self.tolerance = solvers.TOLERANCE if q == int(q) else rational.TOLERANCE
        if q == int(q) and isinstance(self._solver, solvers.DirectSolver):
            self.tolerance = min(self.tolerance, 1e-15 * (100 + laplacian.upper_bound / shift))
        self.shifted = sparse.csr_array(laplacian.matrix + shift * sparse.eye_array(self.n))
        #: A^(-q/2) at the columns of the last block, which halves the solves of `spread`; and
        #: whether it is rough.
        self._root: tuple[Ints, Floats, bool] | None = None
        self._fractions: dict[float, tuple[float, Floats, list[Solver]]] = {}

    def power(self, x: Floats, exponent: float, rough: bool = False) -> Floats:
        """A^exponent x, outside the null space."""
        whole = int(np.ceil(exponent))
        if whole != exponent or whole >= 0:
            x = self.laplacian.project(x)
        if whole != exponent:
            constant, weights, shifted = self._partial_fractions(_fraction(exponent))
            x = constant * x + sum(w * solve(x) for w, solve in zip(weights, shifted, strict=True))
        for _ in range(whole):
            x = self.shifted @ x
        return self._solver(x, -whole, rough) if whole < 0 else x

    def precision_noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws from N(0, Q)."""
        white = rng.standard_normal((1 + self.laplacian.components, count))
        return self._noise(rng, count, self.q) + self._null_root_transposed(white)

    @property
    def saves_when_rough(self) -> bool:
        return self._solver.saves_when_rough

    def prepare(self) -> None:
        _ = self._solver
        if self.q != int(self.q):
            self._partial_fractions(_fraction(-self.q))
            self._partial_fractions(_fraction(-self.q / 2))

    def block(self, nodes: Ints, rough: bool = False) -> Floats:
        if self.q % 2 == 0 and 8 * self.n * len(nodes) <= _MOST_ROOT_BYTES:
            # Half the solves, and a sum of squares.
            root = np.empty((self.n, len(nodes)))
            for part, columns in self._by_batch(nodes, lambda x: self.power(x, -self.q / 2, rough)):
                root[:, part] = columns
            block = inner_products(root, root)
            self._root = nodes, root, rough and self.saves_when_rough
        else:
            block = np.empty((len(nodes), len(nodes)))
            for part, columns in self._by_batch(nodes, lambda x: self._body_apply(x, rough)[nodes]):
                block[part] = columns.T
        return (block + block.T) / 2 + self._offsets_block(nodes)

    def spread(self, nodes: Ints, weights: Floats, rough: bool = False) -> Floats:
        known, root, is_rough = self._root or (nodes[:0], np.empty(0), False)
        if not np.isin(nodes, known).all() or (is_rough and not rough):
            return super().spread(nodes, weights, rough)
        columns = np.zeros((self.n, weights.shape[1]))
        columns[nodes] = weights
        body = self.power(root @ columns[known], -self.q / 2, rough)
        return body if self.laplacian.components == 1 else body + self._offsets_apply(columns)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_root": None}

    def body_blocks(self, nodes: Ints) -> Iterator[Floats]:
        """Roughly A^-k on these nodes for k = 1, 2, ..., outside the null space.

        Each is a product of two halves, which needs half the solves and loses fewer digits.
        """
        parts, last = batches(len(nodes), LANES), None
        while True:
            new = np.empty((self.n, len(nodes)))

            def solve(part: slice, last: Floats | None = last, new: Floats = new) -> None:
                given = self._indicators(nodes[part]) if last is None else last[:, part]
                new[:, part] = self._solver(given, rough=True)

            list(in_threads(solve, parts, "Solving"))
            odd, last = new[nodes] if last is None else inner_products(last, new), new
            yield (odd + odd.T) / 2
            yield inner_products(new, new)

    def _by_batch(
        self, nodes: Ints, function: Callable[[Floats], Any]
    ) -> Iterator[tuple[slice, Any]]:
        """The function of these nodes' unit vectors, a few columns at a time."""
        self.prepare()
        parts = batches(len(nodes), LANES)
        results = in_threads(
            lambda part: function(self._indicators(nodes[part])), parts, "Solving for the labels"
        )
        return zip(parts, results, strict=True)

    def _indicators(self, nodes: Ints) -> Floats:
        columns = np.zeros((self.n, len(nodes)))
        columns[nodes, np.arange(len(nodes))] = 1
        return columns

    def _partial_fractions(self, power: float) -> tuple[float, Floats, list[Solver]]:
        if power not in self._fractions:
            constant, weights, poles = rational.partial_fractions(
                power, self._lower_bound + self.shift, self.laplacian.upper_bound + self.shift
            )
            shifted = [make_solver(self.laplacian, self.shift + pole) for pole in poles]
            self._fractions[power] = constant, weights, shifted
        return self._fractions[power]

    @cached_property
    def _solver(self) -> Solver:
        return solver_for(self.laplacian, self.shift)

    @cached_property
    def _lower_bound(self) -> float:
        values, _ = smallest_eigenpairs(self._solver, 1, tolerance=1e-3)
        return float(values[0]) / 2

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        return self.laplacian.incidence()

    def _body_trace(self) -> float:
        width = int(np.clip(8_000_000 // self.n, 4, 16))
        if self.n <= _EXACT_TRACE_NODES:
            return sum(term for _, term in self._by_batch(np.arange(self.n), self._body_form))
        # Hutch++: the few modes that carry most of the variance exactly, the rest by sampling.
        rng = np.random.default_rng(0)
        self.prepare()
        sketch, probes = rng.standard_normal((2, self.n, width))
        leading = np.linalg.qr(self._body_apply(sketch, rough=True))[0]
        probes -= leading @ (leading.T @ probes)
        exact, sampled = in_threads(
            lambda x: self._body_form(x, rough=True), [leading, probes], "Scaling the prior"
        )
        return exact + sampled / width

    def _body_form(self, x: Floats, rough: bool = False) -> float:
        """The trace of x' A^-q x."""
        if self.q % 2 == 0:
            return float((self.power(x, -self.q / 2, rough) ** 2).sum())
        return float((x * self._body_apply(x, rough)).sum())

    def _body_log_det(self) -> float:
        # An estimate. It is a constant of the log-density, so no posterior depends on it.
        values, shares = spectral_density(self.laplacian, np.arange(self.n))
        return float(self.q * self.body_dimension * (shares @ np.log(values + self.shift)))

    def _body_draw(self, rng: np.random.Generator, count: int, rough: bool) -> Floats:
        return self._noise(rng, count, -self.q, rough)

    def _noise(
        self, rng: np.random.Generator, count: int, exponent: float, rough: bool = False
    ) -> Floats:
        """Draws from N(0, A^exponent), outside the null space."""
        noise = rng.standard_normal((self.n, count))
        if exponent % 2 != 1:
            return self.power(noise, exponent / 2, rough)
        # Noise on the edges has covariance L, which spares an odd q the square root.
        noise *= np.sqrt(self.shift)
        for part in batches(count, max(1, _EDGE_VALUES // self._incidence.shape[0])):
            on_edges = rng.standard_normal((self._incidence.shape[0], part.stop - part.start))
            noise[:, part] += self._incidence.T @ on_edges
        return self.power(noise, (exponent - 1) / 2, rough)

    def _body_apply(self, x: Floats, rough: bool = False) -> Floats:
        return self.power(x, -self.q, rough)

    def _body_energy(self, f: Floats) -> float:
        if self.q % 2 != 1:
            return float((self.power(f, self.q / 2) ** 2).sum())
        rough = self.power(f, (self.q - 1) / 2)
        return float(((self._incidence @ rough) ** 2).sum() + self.shift * (rough**2).sum())

    def _body_precision_apply(self, f: Floats) -> Floats:
        return self.power(f, self.q)
