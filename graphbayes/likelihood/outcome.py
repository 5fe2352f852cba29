"""The model's last line, y given f, as every other layer sees it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from graphbayes.inputs.labels import Labels
from graphbayes.support.arrays import Floats, Ints


class Tilted(NamedTuple):
    """For each label. `curvatures` is minus the Hessian's diagonal, averaged over the fields."""

    log_probabilities: Floats
    slopes: Floats
    curvatures: Floats


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """C classes have C - 1 independent *fields*, and class k scores vertices[k] . fields.

    The samplers work on arrays of fields, of shape (..., fields, nodes). Users see f, of shape
    (..., nodes, *shape). The samplers number the classes by first appearance, so that renaming
    them changes no draw.
    """

    labels: Labels

    @property
    def fields(self) -> int:
        return len(self.labels.classes) - 1

    @cached_property
    def order(self) -> Ints:
        """Each class's number by first appearance."""
        first = np.full(self.fields + 1, len(self.labels.codes))
        np.minimum.at(first, self.labels.codes, np.arange(len(self.labels.codes)))
        return np.argsort(np.argsort(first, kind="stable"))

    @cached_property
    def codes(self) -> Ints:
        return self.order[self.labels.codes]

    @cached_property
    def vertices(self) -> Floats:
        """(classes, fields), with orthonormal columns that sum to zero."""
        return np.ascontiguousarray(-helmert(self.fields + 1).T)

    def inside(self) -> Floats:
        """A z that agrees with every label."""
        return np.ascontiguousarray(self.vertices[self.codes].T)

    def agrees(self, z: Floats) -> bool:
        scores = self.vertices @ z
        return bool(np.isfinite(z).all() and (scores.argmax(axis=0) == self.codes).all())

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Of f, and of the soft label, at one node."""

    @property
    def columns(self) -> int:
        """The numbers that f has at one node."""
        return math.prod(self.shape)

    @abstractmethod
    def as_f(self, fields: Floats) -> Floats: ...

    @abstractmethod
    def as_fields(self, f: Floats) -> Floats: ...

    @abstractmethod
    def soft_label(self, f: Floats) -> Floats: ...

    @abstractmethod
    def probabilities(self, f: Floats, variances: Floats) -> Floats:
        """Each class's, along a last axis, where each field has a variance around this f."""

    @abstractmethod
    def log_likelihood(self, f: Floats, codes: Ints) -> Floats:
        """log P(label | f), with z integrated out, for codes as `labels` has them."""

    @abstractmethod
    def draw_latent(self, fields: Floats, rng: np.random.Generator) -> Floats:
        """z given the fields at the labelled nodes, of shape (fields, m)."""

    @abstractmethod
    def margins(self, fields: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """(a, b) such that the likelihood of s times the fields is the product of Phi(s a + b)."""

    @abstractmethod
    def tilted(self, means: Floats, variances: Floats) -> Tilted:
        """log P(label) and its derivatives in `means`, (m, fields), for Gaussian fields."""
