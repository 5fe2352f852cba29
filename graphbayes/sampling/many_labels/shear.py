"""Scaling z by s and c by 1 / s^2, at labels whose noise z - f is small beside f's own spread.

Scaling z breaks no wall. To first order in c, the noise is white but for a term c Q z. Keeping
its white part is a shear, with no Jacobian, and leaves a density that is flat to that order.
"""

import numpy as np

from graphbayes.sampling.many_labels import sweeps
from graphbayes.sampling.many_labels.sweeps import Factors
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import aligned_zeros


class Shear:
    def __init__(
        self, factors: Factors, rows: Ints, image: Floats, noise: Floats, c: float
    ) -> None:
        self._nodes, self._c = factors.order[rows], c
        self._images = aligned_zeros((2, *image.shape), float)

        def times_precision(x: Floats, its_image: Floats) -> Floats:
            sweeps.add_image(factors.right, rows, x, its_image)
            return sweeps.times_image(factors.left, rows, its_image)

        of_f = sweeps.times_image(factors.left, rows, image)
        of_noise = times_precision(noise, self._images[0])
        drift = c * (of_f + of_noise)
        of_drift = times_precision(drift, self._images[1])
        self._directions = noise, drift
        #: Q's form on the noise and the drift, and between each of them and f.
        self._form = np.array(
            [[np.vdot(x, y) for y in (of_noise, of_drift)] for x in (noise, drift)]
        )
        self._with_f = np.array([np.vdot(noise, of_f), np.vdot(drift, of_f)])
        self._squared_drift = np.vdot(drift, drift)

    def log_density(self, s: float) -> float:
        new_noise = np.array([1, 1 / s - 1])
        return float(self._squared_drift - self._c * new_noise @ self._form @ new_noise) / (
            2 * s * s
        )

    def apply(self, s: float, f: Floats, image: Floats) -> float:
        """Correct f and its image, which have been scaled by s; return the change in f'Qf."""
        amounts = np.array([s - 1, 1 - 1 / s])
        f[self._nodes] += amounts[0] * self._directions[0] + amounts[1] * self._directions[1]
        image += np.tensordot(amounts, self._images, 1)
        return float(amounts @ (2 * s * self._with_f + self._form @ amounts))
