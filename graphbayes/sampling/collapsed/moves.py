"""The three ways in which the collapsed sampler moves the labelled nodes' z.

Each `run` advances the state in place, and notes it after every sweep in a row of `history`.
"""

from dataclasses import dataclass

import numpy as np

from graphbayes.sampling.collapsed.billiard import Motion, empty_paths
from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.smooth_sweeps import SWEEPS_TO_A_PROPOSAL, run_smooth_sweeps
from graphbayes.sampling.collapsed.state import Position, Target
from graphbayes.sampling.collapsed.sweeps import QUARTER_TURN, Velocities, run_sweeps
from graphbayes.sampling.stretch import draw_stretch
from graphbayes.support.arrays import Floats

#: Motion that is cut shorter than this does little, and augmentation joins in.
_AUGMENT_BELOW = QUARTER_TURN / 2
_SHORTEST_TIME = 0.02
#: A path is given up once it has this many times the bounces budgeted for it.
_DROPPED_AT = 10
#: Noise is made for this many fields at once, for matrix products are then far cheaper.
_AHEAD = 96


@dataclass
class State:
    log_c: float
    z: Floats
    coefficients: Floats


def _target(block: LabelledBlock) -> Target:
    prior, outcome = block.problem.prior, block.problem.outcome
    return Target(
        block.basis,
        block.spectrum,
        block.design,
        block.rotated_design,
        block.precisions,
        tuple(prior.density),
        prior.fixed_c is None,
        outcome.codes,
        outcome.vertices,
    )


class Bouncing:
    """Hamiltonian motion. Where it would bounce too often, it is shortened and augmented."""

    def __init__(self, block: LabelledBlock) -> None:
        self._block = block
        self._time = QUARTER_TURN if block.problem.route.bounces else 0.0
        self._budget = 1000 + 10 * len(block.basis)
        self._rate, self._tie = 0.0, 0.5
        self._target, self._walls = _target(block), block.walls
        # A coefficient's change that moves z by 1. The covariates share that among them.
        sizes = (block.design**2).mean(axis=1) + 1e-200
        sizes[1:] *= len(sizes) - 1
        self._reach, self._mean_variance = sizes**-0.5, block.spectrum.sum() / len(block.basis)
        self.detach()

    def detach(self) -> None:
        """Share nothing that changes with the object that this is a copy of."""
        self._ahead = Velocities(*[np.empty((0, 0, 0))] * 4)
        self._paths = empty_paths(len(self._block.basis), self._block.problem.outcome.fields + 1)

    def place(self, state: State, rng: np.random.Generator) -> None:
        self._rotated = self._block.rotated_residual(state.z, state.coefficients)

    def run(self, state: State, history: Floats, rng: np.random.Generator) -> int:
        """Returns the bounces."""
        if self._time >= _AUGMENT_BELOW:
            return self._sweep(state, history, self._time, rng)
        bounces, time = 0, self._time if self._time >= _SHORTEST_TIME else 0.0
        for sweep in range(len(history)):
            self._augment(state, rng)
            bounces += self._sweep(state, history[sweep : sweep + 1], time, rng)
        return bounces

    def tune(self, bounces: float) -> None:
        """Take the bounces of a sweep."""
        if self._time >= _SHORTEST_TIME:
            rate = bounces / self._time
            self._rate = max(rate / 2, 0.7 * self._rate + 0.3 * rate)
        else:
            # Try the motion again now and then: c may have left the region where it was slow.
            self._rate *= 0.9
        if self._time:
            self._time = min(QUARTER_TURN, self._budget / max(self._rate, 1.0))
        # A longer tie frees the level but adds bounces, so it grows only while they are few.
        few = bounces < self._rotated.size / 16
        self._tie = min(max(self._tie * (1.2 if few else 0.8), 0.4), 1.5)

    def _sweep(self, state: State, history: Floats, time: float, rng: np.random.Generator) -> int:
        count = len(history) if time else 0
        if len(self._ahead[0]) < count:
            self._draw_ahead(count, rng)
            # The kernel follows r in the basis step by step; this keeps rounding from adding up.
            self.place(state, rng)
        most, ties = int(_DROPPED_AT * self._budget), self._tie * self._reach
        motion = Motion(time, ties, self._mean_variance, most, self._walls, self._paths)
        at = Position(state.z, state.coefficients, self._rotated)
        state.log_c, bounces = run_sweeps(
            state.log_c, at, self._target, motion, self._ahead, history, rng
        )
        self._ahead = Velocities(*(part[count:] for part in self._ahead))
        return bounces

    def _draw_ahead(self, least: int, rng: np.random.Generator) -> None:
        """Velocities do not depend on the state, so they can be drawn ahead."""
        basis, fields = self._block.basis, len(self._rotated)
        count = least * max(1, _AHEAD // (least * fields))
        white = rng.standard_normal((count * fields, len(basis)))
        smooth = rng.standard_normal((count * fields, basis.shape[1]))
        smooth *= np.sqrt(self._block.spectrum)
        parts = (white, smooth @ basis.T, white @ basis, smooth)
        self._ahead = Velocities(*(part.reshape(count, fields, -1) for part in parts))

    def _augment(self, state: State, rng: np.random.Generator) -> None:
        """f at the labelled nodes given z, a stretch, and z given f: no walls, so no bounces."""
        block = self._block
        modes = block.draw_modes(self._rotated, state.log_c, rng)
        labelled = block.field(modes, state.coefficients)
        s = draw_stretch(block.problem, state.log_c, labelled, state.coefficients[:, 1:], rng)
        state.z[:] = block.problem.outcome.draw_latent(s * labelled, rng)
        state.coefficients *= s
        state.log_c -= 2 * np.log(s)
        self.place(state, rng)


class Smooth:
    """Sweeps in the first `count` modes, with the rest of f as one field."""

    def __init__(self, block: LabelledBlock, count: int) -> None:
        self._block, self._count = block, count
        self._rest_basis, self._rest_roots = block.basis[:, count:], np.sqrt(block.spectrum[count:])
        self._target = _target(block)._replace(
            basis=block.basis[:, :count].T.copy(),
            spectrum=block.spectrum[:count],
            rotated_design=block.rotated_design[:, :count].copy(),
        )
        self.detach()

    def place(self, state: State, rng: np.random.Generator) -> None:
        """Draw f given z and c."""
        block, count = self._block, self._count
        rotated = block.rotated_residual(state.z, state.coefficients)
        modes = block.draw_modes(rotated, state.log_c, rng)
        self._smooth = modes[:, :count].copy()
        self._rest = self._rest_basis @ modes[0, count:] * np.exp(state.log_c / 2)

    def detach(self) -> None:
        self._ahead = np.empty((0, 0))

    def run(self, state: State, history: Floats, rng: np.random.Generator) -> int:
        """Returns the bounces, of which there are none."""
        count = -(-len(history) // SWEEPS_TO_A_PROPOSAL)
        if len(self._ahead) < count:
            white = rng.standard_normal((count * max(1, _AHEAD // count), len(self._rest_roots)))
            self._ahead = (white * self._rest_roots) @ self._rest_basis.T
        proposals, self._ahead = self._ahead[:count], self._ahead[count:]
        at = Position(state.z, state.coefficients, self._smooth)
        state.log_c = run_smooth_sweeps(
            state.log_c, at, self._target, self._rest, proposals, history, rng
        )
        return 0
