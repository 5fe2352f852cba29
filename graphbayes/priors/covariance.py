"""The prior covariance of f at c = 1, as samplers and predictions see it."""

from abc import ABC, abstractmethod

import numpy as np

from graphbayes.support.arrays import Floats, Ints


class Covariance(ABC):
    """K, plus a *level* along the unit vector `level`.

    The level can be nearly flat, so it never enters a matrix: `draw`, `apply` and `factor` leave
    it out. Fields are columns: arguments and results have shape (n, k). `rough` allows an
    error of about 1e-4 where that saves time.
    """

    n: int
    level: Floats
    level_precision: float
    #: Whether `factor` of all the nodes is cheap and exact.
    explicit: bool
    #: Whether `modes` can be afforded.
    decomposable = False
    #: Bound on the relative error of products with K.
    tolerance = 0.0

    @property
    def saves_when_rough(self) -> bool:
        """Whether `rough` makes any solve quicker."""
        return False

    @property
    @abstractmethod
    def dimension(self) -> int:
        """Of the space that the prior spans, level included."""

    @property
    @abstractmethod
    def mean_variance(self) -> float:
        """A typical node's variance."""

    @property
    @abstractmethod
    def log_least_variance(self) -> float:
        """A lower bound on the log of K's eigenvalues, other than zeros."""

    @property
    @abstractmethod
    def log_depth(self) -> float:
        """How far below the log of `mean_variance` labels may take log c."""

    @property
    @abstractmethod
    def log_det(self) -> float:
        """Log-determinant of the precision Q, on the space that the prior spans."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, rough: bool = False) -> Floats:
        """Draws from N(0, K)."""

    @abstractmethod
    def apply(self, x: Floats, rough: bool = False) -> Floats:
        """K x."""

    @abstractmethod
    def block(self, nodes: Ints, rough: bool = False) -> Floats:
        """K[nodes][:, nodes]."""

    def factor(self, nodes: Ints) -> Floats:
        """A matrix F with F F' = K[nodes][:, nodes]."""
        values, vectors = np.linalg.eigh(self.block(nodes))
        return vectors * np.sqrt(np.maximum(values, 0))

    def spread(self, nodes: Ints, weights: Floats, rough: bool = False) -> Floats:
        """K[:, nodes] weights."""
        columns = np.zeros((self.n, weights.shape[1]))
        columns[nodes] = weights
        return self.apply(columns, rough)

    def prepare(self) -> None:  # noqa: B027
        """Build what `draw` and `apply` need now, so that threads do not each build their own."""

    @property
    def modes(self) -> tuple[Floats, Floats]:
        """K's orthonormal eigenvectors and its eigenvalues, if it is `decomposable`."""
        raise NotImplementedError

    @abstractmethod
    def energy(self, f: Floats) -> float:
        """The quadratic form f'Qf, level included, summed over columns."""

    @abstractmethod
    def precision_apply(self, f: Floats) -> Floats:
        """Q f, which is half the gradient of `energy`."""
