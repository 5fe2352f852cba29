"""The covariance from sparse solves, for graphs too large to decompose."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphbayes.priors.algebra import rational, solvers
from graphbayes.priors.algebra.lanczos import smallest_eigenpairs, spectral_density
from graphbayes.priors.algebra.laplacian import Laplacian
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.algebra.solvers import Solver, make_solver, solver_for
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.memory import require_memory
from graphbayes.support.parallel import batches, column_batches, in_threads
from graphbayes.support.products import inner_products

_EDGE_VALUES = 2**24


def _fraction(exponent: float) -> float:
    """What the next whole power overshoots by."""
    return round(-exponent % 1, 12)


class SparseCovariance(LaplacianPower):
    """Powers of A = L + shift I, through products, solves and partial fractions."""

    explicit = False

    def __init__(self, laplacian: Laplacian, q: float, shift: float) -> None:
        super().__init__(laplacian, q, shift, laplacian.n - laplacian.components)
        self.tolerance = solvers.TOLERANCE if q == int(q) else rational.TOLERANCE
        if q == int(q) and isinstance(self._solver, solvers.DirectSolver):
            self.tolerance = min(self.tolerance, 1e-15 * (100 + laplacian.upper_bound / shift))
        self.shifted = sparse.csr_array(laplacian.matrix + shift * sparse.eye_array(self.n))
        #: A^(-q/2) at the columns of the last block, which halves the solves of `spread`; and
        #: whether it has low precision.
        self._half: tuple[Ints, Floats, bool] | None = None
        self._fractions: dict[float, tuple[float, Floats, list[Solver]]] = {}

    def power(self, x: Floats, exponent: float, low_precision: bool = False) -> Floats:
        """A^exponent x, outside the null space."""
        whole = int(np.ceil(exponent))
        if whole != exponent or whole >= 0:
            x = self.laplacian.project(x)
        if whole != exponent:
            constant, weights, shifted = self._partial_fractions(_fraction(exponent))
            x = constant * x + sum(w * solve(x) for w, solve in zip(weights, shifted, strict=True))
        for _ in range(whole):
            x = self.shifted @ x
        return self._solver(x, -whole, low_precision) if whole < 0 else x

    def precision_noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws from N(0, Q)."""
        white = rng.standard_normal((1 + self.laplacian.components, count))
        return self._noise(rng, count, self.q) + self._null_root_transposed(white)

    def prepare(self) -> None:
        _ = self._solver
        if self.q != int(self.q):
            self._partial_fractions(_fraction(-self.q))
            self._partial_fractions(_fraction(-self.q / 2))

    def body_block(self, nodes: Ints, low_precision: bool) -> Floats:
        if self.q % 2 == 0 and 8 * self.n * len(nodes) <= sizes.ARRAY_BYTES:
            # Half the solves, and a sum of squares.
            half = self._columns(nodes, -self.q / 2, low_precision, slice(None))
            self._half = nodes, half, low_precision
            return inner_products(half, half)
        block = self._columns(nodes, -self.q, low_precision, nodes)
        return (block + block.T) / 2

    def scale_at(self, nodes: Ints) -> None:
        super().scale_at(nodes)
        self._half = None  # Its few nodes would serve no product.

    def spread(self, nodes: Ints, weights: Floats, low_precision: bool = False) -> Floats:
        known, half, is_low = self._half or (nodes[:0], np.empty(0), False)
        if not np.isin(nodes, known).all() or (is_low and not low_precision):
            return super().spread(nodes, weights, low_precision)
        columns = np.zeros((self.n, weights.shape[1]))
        columns[nodes] = weights
        body = self.power(half @ columns[known], -self.q / 2, low_precision)
        return body if self.laplacian.components == 1 else body + self._offsets_apply(columns)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_half": None}

    def body_blocks(self, nodes: Ints, powers: list[int]) -> dict[float, Floats]:
        """A^-k on these nodes for each of the powers k, outside the null space, to low precision.

        Each is a product of two halves, which needs half the solves and loses fewer digits.
        """
        require_memory(8 * self.n * len(nodes), "Choosing the prior", "State the prior yourself.")
        # Without a real shift, what all the nodes have in common can take most of the digits.
        dtype = np.float32 if self.shift > 1e-4 * self.laplacian.unit else np.float64
        blocks: dict[float, Floats] = {}
        last = None
        for k in range(1, max(powers) + 1, 2):
            new = np.empty((self.n, len(nodes)), np.float32)

            def solve(part: slice, last: Floats | None = last, new: Floats = new) -> None:
                given = self._indicators(nodes[part]) if last is None else last[:, part]
                # The shift keeps the halves within the range of single precision.
                new[:, part] = self.shift * self._solver(given, low_precision=True)

            list(in_threads(solve, column_batches(len(nodes)), "Solving"))
            if k in powers:
                odd = new[nodes].astype(float) if last is None else inner_products(last, new, dtype)
                blocks[k] = (odd + odd.T) / 2
            blocks[k + 1], last = inner_products(new, new, dtype), new
        return {k: block / self.shift**k for k, block in blocks.items()}

    def _columns(self, nodes: Ints, exponent: float, low_precision: bool, rows: Any) -> Floats:
        """A^exponent[rows, nodes], a few columns at a time."""
        self.prepare()
        result = np.empty((np.arange(self.n)[rows].size, len(nodes)))

        def fill(part: slice) -> None:
            result[:, part] = self.power(self._indicators(nodes[part]), exponent, low_precision)[
                rows
            ]

        list(in_threads(fill, column_batches(len(nodes)), "Solving for the labels"))
        return result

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
        if self.n <= sizes.TRACE_NODES:
            parts = column_batches(self.n)
            return sum(self._body_form(self._indicators(np.arange(self.n)[some])) for some in parts)
        # Hutch++: the few modes that carry most of the variance exactly, the rest by sampling.
        rng = np.random.default_rng(0)
        self.prepare()
        sketch, probes = rng.standard_normal((2, self.n, width))
        leading = np.linalg.qr(self._body_apply(sketch, low_precision=True))[0]
        probes -= leading @ (leading.T @ probes)
        exact, sampled = in_threads(
            lambda x: self._body_form(x, low_precision=True), [leading, probes], "Scaling the prior"
        )
        return exact + sampled / width

    def _body_form(self, x: Floats, low_precision: bool = False) -> float:
        """The trace of x' A^-q x."""
        if self.q % 2 == 0:
            return float((self.power(x, -self.q / 2, low_precision) ** 2).sum())
        return float((x * self._body_apply(x, low_precision)).sum())

    def _body_log_det(self) -> float:
        # An estimate. It is a constant of the log-density, so no posterior depends on it.
        values, shares = spectral_density(self.laplacian, np.arange(self.n))
        return float(
            self.q * (self.n - self.laplacian.components) * (shares @ np.log(values + self.shift))
        )

    def _body_draw(self, rng: np.random.Generator, count: int, low_precision: bool) -> Floats:
        return self._noise(rng, count, -self.q, low_precision)

    def _noise(
        self, rng: np.random.Generator, count: int, exponent: float, low_precision: bool = False
    ) -> Floats:
        """Draws from N(0, A^exponent), outside the null space."""
        noise = rng.standard_normal((self.n, count))
        if exponent % 2 != 1:
            return self.power(noise, exponent / 2, low_precision)
        # Noise on the edges has covariance L, which spares an odd q the square root.
        noise *= np.sqrt(self.shift)
        for part in batches(count, max(1, _EDGE_VALUES // self._incidence.shape[0])):
            on_edges = rng.standard_normal((self._incidence.shape[0], part.stop - part.start))
            noise[:, part] += self._incidence.T @ on_edges
        return self.power(noise, (exponent - 1) / 2, low_precision)

    def _body_apply(self, x: Floats, low_precision: bool = False) -> Floats:
        return self.power(x, -self.q, low_precision)

    def _body_energy(self, f: Floats) -> float:
        if self.q % 2 != 1:
            return float((self.power(f, self.q / 2) ** 2).sum())
        half = self.power(f, (self.q - 1) / 2)
        return float(((self._incidence @ half) ** 2).sum() + self.shift * (half**2).sum())

    def _body_precision_apply(self, f: Floats) -> Floats:
        return self.power(f, self.q)
