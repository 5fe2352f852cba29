"""The sampler for numbers and counts as a PyMC step."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import logit

from graphbayes.model.problem import Regression
from graphbayes.sampling.step import Point, Stats, Step
from graphbayes.sampling.values.chain import Sampler


class RegressionStep(Step):
    """Sweeps of sigma, rho and the labelled nodes' z, and then all else given those.

    It is the model's only step, and keeps the chain's state in coordinates of its own. Each chain
    starts from a dispersed draw, whatever the initial values.
    """

    name = "regression"
    roles: ClassVar[tuple[str, ...]] = ("sigma", "rho", "intercept", "slopes", "f", "z")
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"sweeps": (int, [])}
    problem: Regression
    for_values = True

    def prepare(self) -> None:
        self._sampler = Sampler(self.problem)
        self._to_free = self._model.rvs_to_transforms[self._model["f"]].to_free

    def step(self, point: Point) -> tuple[Point, Stats]:
        sampler, problem = self._sampler, self.problem
        if self._chain_rng is not self.rng:
            self._chain_rng, self._state = self.rng, sampler.start(self.rng)
        latent = sampler.latent(sampler.advance(self._state, 1, self.rng))
        coefficients, f, z = (each[0] for each in sampler.given_z.draw(latent, self.rng))
        sigma, rho, standard = (
            latent.sigma[0],
            latent.rho[0],
            coefficients * problem.precisions**0.5,
        )
        scale = sigma * np.sqrt(rho / problem.covariance.typical_variance)
        values = {
            "sigma": np.log(sigma * problem.family.unit),
            "rho": logit(rho),
            "intercept": standard[0],
            "slopes": standard[1:],
            "f": self._to_free(
                (f - coefficients @ problem.design) / scale, scale * problem.family.unit
            ),
            "z": (z - f) / (sigma * np.sqrt(1 - rho)),
        }
        moved = {value.name: np.array(values[role]) for role, value in self.layout.values.items()}
        return point | moved, [{"sweeps": sampler.sweeps}]
