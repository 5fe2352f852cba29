"""Scaling z by s and c by 1 / s^2, at labels whose noise z - f is small beside f's own spread.

Scaling z breaks no wall. To first order in c, the noise is white but for a *pull* of c Q z. Keeping
its white part is a shear, with no Jacobian, and leaves a density that is flat to that order.
"""

import numpy as np

from graphbayes.sampling.many_labels import sweeps
from graphbayes.sampling.many_labels.sites import Sites
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.lanes import aligned_zeros


class Shear:
    def __init__(self, sites: Sites, rows: Ints, image: Floats, noise: Floats, c: float) -> None:
        self._nodes, self._c = sites.order[rows], c
        self._images = aligned_zeros((2, *image.shape), float)

        def times_precision(x: Floats, its_image: Floats) -> Floats:
            sweeps.add_image(sites.right, rows, x, its_image)
            return sweeps.times_image(sites.left, rows, its_image)

        of_f = sweeps.times_image(sites.left, rows, image)
        of_noise = times_precision(noise, self._images[0])
        pull = c * (of_f + of_noise)
        of_pull = times_precision(pull, self._images[1])
        self._directions = noise, pull
        #: Q's form on the noise and the pull, and between each of them and f.
        self._form = np.array([[np.vdot(x, y) for y in (of_noise, of_pull)] for x in (noise, pull)])
        self._with_f = np.array([np.vdot(noise, of_f), np.vdot(pull, of_f)])
        self._squared_pull = np.vdot(pull, pull)

    def log_density(self, s: float) -> float:
        new_noise = np.array([1, 1 / s - 1])
        return float(self._squared_pull - self._c * new_noise @ self._form @ new_noise) / (
            2 * s * s
        )

    def apply(self, s: float, f: Floats, image: Floats) -> float:
        """Correct f and its image, which have been scaled by s; return the change in f'Qf."""
        amounts = np.array([s - 1, 1 - 1 / s])
        f[self._nodes] += amounts[0] * self._directions[0] + amounts[1] * self._directions[1]
        image += np.tensordot(amounts, self._images, 1)
        return float(amounts @ (2 * s * self._with_f + self._form @ amounts))
