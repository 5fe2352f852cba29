"""One chain of the collapsed sampler."""

import numpy as np

from graphbayes.arrays import Floats
from graphbayes.kernels.collapsed import run_sweeps
from graphbayes.samplers.labelled import LabelledBlock
from graphbayes.samplers.stretch import draw_stretch
from graphbayes.samplers.tuning import SweepTuner

#: The Hamiltonian motion needs an m-by-m matrix; with more labels only augmentation moves z.
MOST_GRAM_LABELS = 8000
FULL_TIME = np.pi / 2
#: Motion that is cut shorter than this does little, and augmentation joins in.
_AUGMENT_BELOW = FULL_TIME / 2
_SHORTEST_TIME = 0.02
_MONITORS = 10
#: Bounds a draw's cost, counted in matrix entries read: about 20 ms.
_WORK_PER_DRAW = 6e7


class CollapsedChain:
    """The state (log c, labelled z, coefficients), its tuning and its stock of noise."""

    def __init__(self, block: LabelledBlock) -> None:
        problem = block.problem
        self.block, self.probit = block, problem.probit
        m = len(block.basis)
        moving = m <= MOST_GRAM_LABELS
        self.time = FULL_TIME if moving else 0.0
        self._bounce_budget = 1000 + 10 * m
        self._bounce_rate = 0.0
        self._tie = 0.5
        self._tuner = SweepTuner(most=100)
        self._constants = (
            block.basis,
            block.spectrum,
            block.gram if moving else np.empty((0, 0)),
            block.design,
            block.rotated_design,
            problem.precisions,
            np.array([*problem.prior.density, problem.prior.fixed_c is None], dtype=float),
            self.probit.codes,
            np.eye(self.probit.fields + 1)[:, self.probit.codes].copy(),
            self.probit.vertices,
        )
        self._noise = self._rotated_noise = np.empty((0, 0, 0, 0))

    def place(self, log_c: float, z: Floats, coefficients: Floats) -> None:
        self.log_c = log_c
        self.z, self.coefficients = np.array(z, order="C"), np.array(coefficients, order="C")
        self._rotate()

    def advance(self, rng: np.random.Generator, tune: bool) -> tuple[int, int]:
        """Make one draw; return its sweeps and bounces."""
        sweeps = self._tuner.sweeps(tune)
        monitors = np.empty((sweeps, _MONITORS))
        if self.time >= _AUGMENT_BELOW:
            bounces = self._sweep(monitors, self.time, rng)
        else:
            bounces = 0
            for sweep in range(sweeps):
                self._augment(rng)
                time = self.time if self.time >= _SHORTEST_TIME else 0.0
                bounces += self._sweep(monitors[sweep : sweep + 1], time, rng)
        if tune:
            self._tune(monitors, bounces / sweeps)
        return sweeps, bounces

    def _sweep(self, monitors: Floats, time: float, rng: np.random.Generator) -> int:
        count = len(monitors) if time else 0
        if len(self._noise) < count:
            self._restock(count, rng)
        self.log_c, bounces = run_sweeps(
            self.log_c, self.z, self.coefficients, self._rotated, self._noise,
            self._rotated_noise, time, self._tie, 10 * self._bounce_budget, monitors,
            *self._constants, rng,
        )  # fmt: skip
        self._noise, self._rotated_noise = self._noise[count:], self._rotated_noise[count:]
        return bounces

    def _restock(self, least: int, rng: np.random.Generator) -> None:
        """Velocities do not depend on the state, so matrix products make many at once."""
        basis, fields = self.block.basis, self.probit.fields
        count = least * max(1, 128 // (least * fields))
        white = rng.standard_normal((count * fields, len(basis)))
        smooth = rng.standard_normal((count * fields, basis.shape[1]))
        smooth *= np.sqrt(self.block.spectrum)
        self._noise, self._rotated_noise = (
            np.stack([part.reshape(count, fields, -1) for part in pair], axis=1)
            for pair in ((white, smooth @ basis.T), (white @ basis, smooth))
        )
        # The kernel follows r in the basis step by step; this keeps rounding from adding up.
        self._rotate()

    def _rotate(self) -> None:
        self._rotated = (self.z - self.coefficients @ self.block.design) @ self.block.basis

    def _augment(self, rng: np.random.Generator) -> None:
        """f at the labelled nodes given z, a stretch, and z given f: no walls, so no bounces."""
        block = self.block
        signal = block.spectrum / (np.exp(self.log_c) + block.spectrum)
        modes = signal * self._rotated + np.sqrt(signal) * rng.standard_normal(self._rotated.shape)
        labelled = modes @ block.basis.T + self.coefficients @ block.design
        s = draw_stretch(block.problem, self.log_c, labelled, self.coefficients[:, 1:], rng)
        z = self.probit.draw_latent(s * labelled, rng)
        self.place(self.log_c - 2 * np.log(s), z, s * self.coefficients)

    def _tune(self, monitors: Floats, bounces: float) -> None:
        if self.time >= _SHORTEST_TIME:
            rate = bounces / self.time
            # A path that was dropped shows only that the rate is higher still.
            dropped = bounces > 10 * self._bounce_budget
            self._bounce_rate = rate if dropped else 0.9 * self._bounce_rate + 0.1 * rate
        else:
            # Try the motion again now and then: c may have left the region where it was slow.
            self._bounce_rate *= 0.98
        if self.time:
            self.time = min(FULL_TIME, self._bounce_budget / max(self._bounce_rate, 1.0))
        # A longer tie frees the level but adds bounces, so it grows only while they are few.
        self._tie = min(max(self._tie * (1.1 if bounces < self.z.size / 16 else 0.9), 0.4), 1.5)
        work = self.z.size * (bounces + self.block.basis.shape[1] / 2)
        self._tuner.most = int(np.clip(_WORK_PER_DRAW / work, 8, 100))
        self._tuner.observe(monitors)
