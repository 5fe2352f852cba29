"""The paper's updates, one step method each."""

from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from graphbayes.errors import InputError
from graphbayes.model.problem import Problem
from graphbayes.priors.scale import GammaScale
from graphbayes.sampling.gibbs import conditionals
from graphbayes.sampling.many_labels.factors import factors_of
from graphbayes.sampling.many_labels.sweeps import update_sites
from graphbayes.sampling.step import Point, Step
from graphbayes.support.arrays import Floats

_TARGET_ACCEPTANCE = 0.44

#: The last f drawn in the eigenbasis, with its f'Qf. For a large q the last modes are smaller
#: than f's rounding error, so the step for c cannot recover the quadratic form from f.
_exact_energies: WeakKeyDictionary[Problem, tuple[Floats, float]] = WeakKeyDictionary()


class TruncatedNormalStep(Step):
    """z | f, y: N(f, 1), truncated at the labelled nodes to the label's side of 0."""

    name = "truncated_normal"
    roles = ("z",)

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        f = self.layout.read(point, "f")
        if not np.isfinite(f).all():
            raise InputError("f must start at finite values.")
        return self.layout.write(point, z=conditionals.draw_z(self.problem, f, self.rng)), {}


class SpectralFieldStep(Step):
    """f | z, c: Gaussian, drawn in the Laplacian's eigenbasis."""

    name = "spectral_field"
    roles = ("f",)

    def prepare(self) -> None:
        if not self.problem.covariance.decomposable:
            raise InputError(
                "The Gibbs sampler needs every eigenvector, too many at "
                f'{self.problem.covariance.n:,} nodes. Use sampler="auto", or a truncated prior: '
                "LaplacianPrior(rank=...)."
            )
        self._covariance = self.problem.covariance

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        layout, linear = self.layout, self.layout.linear(point)
        z, c = layout.read(point, "z") - linear, np.exp(layout.log_c(point))
        field, energy = conditionals.draw_spectral_field(self._covariance, z, c, self.rng)
        _exact_energies[self.problem] = (field + linear - linear, energy)
        return layout.write(point, f=field + linear), {}


class SingleSiteStep(Step):
    """f_i | the rest of f, z and c, for each node in turn. Sparse; q must be an integer."""

    name = "single_site"
    roles = ("f",)

    def prepare(self) -> None:
        covariance = self.problem.laplacian_power("The single-site sampler")
        if covariance.q != int(covariance.q) or covariance.dimension < covariance.n:
            raise InputError(
                f"The single-site sampler needs an integer q and no rank, and q is "
                f"{covariance.q:g}. Pass, say, prior=LaplacianPrior(q=2), or another sampler."
            )
        self._factors = factors_of(covariance)

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        layout, linear = self.layout, self.layout.linear(point)
        fields, z = (np.ascontiguousarray(layout.read(point, role) - linear) for role in "fz")
        for field, latent in zip(fields, z, strict=True):
            update_sites(field, latent, np.exp(layout.log_c(point)), self._factors, self.rng)
        return layout.write(point, f=fields + linear), {}


class CoefficientStep(Step):
    """The covariates' coefficients: Gaussian given f, then again with f moving along."""

    name = "coefficients"
    roles = ("slopes",)

    def prepare(self) -> None:
        self._update = conditionals.SlopeUpdate(self.problem)

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        f, z, slopes = (self.layout.read(point, role) for role in ("f", "z", "slopes"))
        f, slopes = self._update(f, z, slopes, np.exp(self.layout.log_c(point)), self.rng)
        return self.layout.write(point, f=f, slopes=slopes), {}


class _ScaleStep(Step):
    roles = ("c",)

    def _dimension_and_energy(self, point: Point) -> tuple[int, float]:
        field = self.layout.read(point, "f") - self.layout.linear(point)
        drawn, energy = _exact_energies.get(self.problem, (None, 0.0))
        if drawn is None or not np.array_equal(drawn, field):
            energy = self.problem.covariance.energy(field.T)
        return self.problem.covariance.dimension * len(field), energy


class GammaScaleStep(_ScaleStep):
    """c | f ~ Gamma(a + n / 2, b + f'Qf / 2), for a `GammaScale`."""

    name = "gamma_scale"
    stats_dtypes_shapes: ClassVar = {"runaway": (bool, [])}

    def prepare(self) -> None:
        if not isinstance(self.problem.prior.scale, GammaScale):
            raise InputError("GammaScaleStep needs a GammaScale; use MetropolisScaleStep.")

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        if self.ran_away(self.layout.log_c(point)):
            return point, {"runaway": True}
        dimension, energy = self._dimension_and_energy(point)
        if not energy + self.problem.prior.density.rate > 0:
            return point, {"runaway": False}  # b = 0, and f is still at its start of 0
        log_c = conditionals.draw_gamma_log_c(
            self.problem.prior.density, dimension, energy, self.rng
        )
        return self.layout.write(point, c=log_c), {"runaway": False}


class MetropolisScaleStep(_ScaleStep):
    """c | f by a random walk on log c, whose step size is tuned during warm-up."""

    name = "metropolis_scale"
    stats_dtypes_shapes: ClassVar = {
        "accepted": (bool, []),
        "step_size": (float, []),
        "runaway": (bool, []),
    }

    def start_chain(self) -> None:
        self._step_size = 2.4 * np.sqrt(2 / self.problem.covariance.dimension)
        self._tuned = 0

    def update(self, point: Point) -> tuple[Point, dict[str, Any]]:
        log_c, accepted = self.layout.log_c(point), False
        if not (runaway := self.ran_away(log_c)):
            dimension, energy = self._dimension_and_energy(point)
            log_c, accepted = conditionals.metropolis_log_c(
                self.problem.prior.density, dimension, energy, log_c, self._step_size, self.rng
            )
        stats = {"accepted": accepted, "step_size": self._step_size, "runaway": runaway}
        if self.tune and not runaway:
            self._tuned += 1
            self._step_size *= np.exp((accepted - _TARGET_ACCEPTANCE) / self._tuned**0.6)
        return self.layout.write(point, c=log_c), stats
