"""The two interfaces of a prior's covariance: a `Part`, and the whole `Covariance` of f."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import column_batches


class Part(ABC):
    """A covariance matrix K over the n nodes, which is known by its products and never formed.

    Fields are columns: arguments and results have shape (n, k). `low_precision` allows a relative
    error of about 1e-4 where that saves time.
    """

    n: int
    #: As the prior's weights have it.
    name = "laplacian"
    #: A bound on the relative error of products at full precision.
    tolerance = 0.0
    #: The variance of a typical node, by which parts are made comparable.
    typical_variance = 1.0

    @abstractmethod
    def apply(self, x: Floats, low_precision: bool = False) -> Floats:
        """K x."""

    @abstractmethod
    def block(self, nodes: Ints, low_precision: bool = False) -> Floats:
        """K[nodes][:, nodes]."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, low_precision: bool = False) -> Floats:
        """Draws from N(0, K)."""

    def diagonal(self, nodes: Ints) -> Floats:
        """These nodes' variances, to low precision."""
        return np.array([column[i] for i, column in zip(nodes, self.columns(nodes), strict=True)])

    def columns(self, nodes: Ints) -> Iterator[Floats]:
        """K[:, node] for each of these nodes in turn, to low precision."""
        for some in column_batches(len(nodes)):
            unit_vectors = np.eye(some.stop - some.start)
            yield from self.spread(nodes[some], unit_vectors, low_precision=True).T.copy()

    def spread(self, nodes: Ints, weights: Floats, low_precision: bool = False) -> Floats:
        """K[:, nodes] weights."""
        columns = np.zeros((self.n, weights.shape[1]))
        columns[nodes] = weights
        return self.apply(columns, low_precision)

    def prepare(self) -> None:  # noqa: B027
        """Build what the products need now, so that threads do not each build their own."""


class Covariance(Part):
    """The prior covariance of f at c = 1: K, plus a *level* along the unit vector `level`.

    The level can be nearly flat, so it never enters a matrix. The products leave it out, and the
    density includes it.
    """

    level: Floats
    level_precision: float
    #: Of the space that the prior spans, level included.
    dimension: int
    #: Whether `factor` of all the nodes is cheap and exact.
    explicit: bool
    #: Whether `modes` can be afforded.
    decomposable = False
    #: A lower bound on the log of K's eigenvalues, other than zeros.
    log_least_variance: float
    #: How far below the log of `typical_variance` labels may take log c.
    log_depth: float

    def by_part(self, x: Floats) -> dict[str, Floats]:
        """K x, as a term for each part. A nugget is left out."""
        return {self.name: self.apply(x)}

    def factor(self, nodes: Ints) -> Floats:
        """A matrix F with F F' = K[nodes][:, nodes]."""
        if self.explicit:
            vectors, variances = self.modes
            return vectors[nodes] * np.sqrt(variances)
        values, vectors = np.linalg.eigh(self.block(nodes))
        return vectors * np.sqrt(np.maximum(values, 0))

    @property
    def modes(self) -> tuple[Floats, Floats]:
        """K's orthonormal eigenvectors and its eigenvalues, if it is `decomposable`."""
        raise NotImplementedError

    @property
    @abstractmethod
    def log_det(self) -> float:
        """Log-determinant of the precision Q, on the space that the prior spans."""

    @abstractmethod
    def energy(self, f: Floats) -> float:
        """The quadratic form f'Qf, summed over columns."""

    @abstractmethod
    def precision_apply(self, f: Floats) -> Floats:
        """Q f, which is half the gradient of `energy`."""
