"""Priors on c, the scale of the precision."""

from dataclasses import dataclass

from graphbayes.support.checks import positive_number


@dataclass(frozen=True)
class GammaScale:
    """p(c) proportional to c^(a - 1) exp(-b c); `b` is a rate.

    With a = 0 or b = 0 it is improper, and using it gives an `ImproperPriorWarning`.
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", positive_number("a", self.a, or_zero=True))
        object.__setattr__(self, "b", positive_number("b", self.b, or_zero=True))


@dataclass(frozen=True)
class GeneralizedGammaScale:
    """p(c) proportional to c^(-p - 1) exp(-n c^-p), with p = r / 2q from the `LaplacianPrior`."""


@dataclass(frozen=True)
class FixedScale:
    """c is known."""

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", positive_number("c", self.c))


Scale = GammaScale | GeneralizedGammaScale | FixedScale


def is_improper(scale: Scale) -> bool:
    return isinstance(scale, GammaScale) and not (scale.a and scale.b)
