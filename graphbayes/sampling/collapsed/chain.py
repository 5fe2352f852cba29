"""One chain of the collapsed sampler, and its tuning."""

import copy
from typing import NamedTuple

import numpy as np

from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.leaps import leaps_for
from graphbayes.sampling.collapsed.moves import Bouncing, Smooth, State
from graphbayes.sampling.tuning import SHARE, SweepTuner
from graphbayes.support.arrays import Floats

#: Bounds a draw's cost, counted in matrix entries read: about 20 ms.
_WORK_PER_DRAW = 6e7
_MOST_SWEEPS = 100
#: Where sweeps are costly, a draw gets fewer. The default run then has an ESS of some 1,200.
_COSTLY, _THRIFTY_SHARE = 5e5, 0.3
#: Draws made in one call of a kernel, during warm-up and after it.
_MOST_AT_ONCE = {True: 8, False: 96}

#: The sweeps after which the chain decides whether to change to `Smooth`.
_SMOOTH_AFTER = 16
#: It changes only where bouncing is dear: with this many labels, and this many bounces for each.
_SMOOTH_LEAST_LABELS, _SMOOTH_BOUNCES = 200, 0.25
#: If f's variance is above this, the labels are nearly separable, and `Smooth` mixes badly.
_SMOOTH_VARIANCE = 4.0
#: `Smooth` draws the remaining modes from their prior. For that to be accepted, their ratios of
#: signal to signal plus noise may add up to this at most.
_REMAINING_SIGNAL = 0.5


class Draw(NamedTuple):
    log_c: float
    coefficients: Floats
    z: Floats
    sweeps: int
    bounces: int


class CollapsedChain:
    def __init__(self, block: LabelledBlock) -> None:
        self._block = block = block.for_chains
        self._moves: Bouncing | Smooth = Bouncing(block)
        self._tuner = SweepTuner(_MOST_SWEEPS)
        self._work = float(block.problem.outcome.fields * block.basis.size)
        self._early: list[tuple[float, float]] = []
        self._leaps, self._swept = leaps_for(block), 0

    def place(self, state: State, rng: np.random.Generator) -> None:
        self._state = State(
            state.log_c, state.z.copy(order="C"), state.coefficients.copy(order="C")
        )
        self._moves.place(self._state, rng)

    def settle(self) -> None:
        """End the tuning."""
        self._tuner.sweeps(tune=False)

    def branch(self) -> "CollapsedChain":
        """A chain with this one's tuning and none of its randomness, yet to be placed."""
        chain = copy.copy(self)
        chain._moves = copy.copy(self._moves)
        chain._moves.detach()
        chain._swept = 0
        return chain

    def advance(self, rng: np.random.Generator, tune: bool, ahead: bool = False) -> list[Draw]:
        """The next draw, or with `ahead` as many as are quick to make."""
        sweeps, (fields, m) = self._tuner.sweeps(tune), self._state.z.shape
        affordable = min(_WORK_PER_DRAW / self._work, 2**18 / (fields * m)) // sweeps
        count = int(min(max(affordable, 1), _MOST_AT_ONCE[tune])) if ahead else 1
        first_z = 1 + len(self._block.design)
        history = np.empty((count * sweeps, fields, first_z + m))
        bounces = self._run(history, rng)
        self._work = fields * m * (bounces / len(history) + self._block.basis.shape[1] / 4)
        if tune:
            self._tune(history, first_z, bounces / len(history), rng)
        return [
            Draw(row[0, 0], row[:, 1:first_z], row[:, first_z:], sweeps, bounces // count)
            for row in history[sweeps - 1 :: sweeps]
        ]

    def _run(self, history: Floats, rng: np.random.Generator) -> int:
        """A sweep for each row of `history`, with any leaps between them. Returns the bounces."""
        bounces = start = 0
        if self._leaps:
            due = self._leaps.due(self._swept + np.arange(len(history)))
            for stop in np.flatnonzero(due).tolist():
                if stop > start:
                    bounces += self._moves.run(self._state, history[start:stop], rng)
                self._leaps.leap(self._state, rng)
                self._moves.place(self._state, rng)
                start = stop
        self._swept += len(history)
        return bounces + self._moves.run(self._state, history[start:], rng)

    def _tune(
        self, history: Floats, first_z: int, bounces: float, rng: np.random.Generator
    ) -> None:
        z = history[:, 0, first_z:]
        some = z[:, :: max(1, z.shape[1] // 3)]
        self._tuner.observe(np.hstack([history[:, 0, :3], z @ self._block.basis[:, :3], some]))
        if isinstance(self._moves, Smooth):
            return
        self._tuner.most = int(np.clip(_WORK_PER_DRAW / self._work, 8, _MOST_SWEEPS))
        self._tuner.share = _THRIFTY_SHARE if self._work * len(self._state.z) > _COSTLY else SHARE
        self._moves.tune(bounces)
        if len(self._early) < _SMOOTH_AFTER:
            self._early += [(log_c, bounces) for log_c in history[:, 0, 0]]
            if len(self._early) >= _SMOOTH_AFTER and (count := self._smooth_modes()):
                self._moves = Smooth(self._block, count)
                self._moves.place(self._state, rng)
                # Its sweeps cost little beside a draw's other work, so a draw gets more.
                # They overshoot, and an even number would land near where it began.
                self._tuner = SweepTuner(_MOST_SWEEPS, share=1.0, odd=True)

    def _smooth_modes(self) -> int:
        """How many modes `Smooth` would need, or 0 if it does not suit this posterior."""
        (fields, m), spectrum = self._state.z.shape, self._block.spectrum
        log_c, bounces = np.transpose(self._early[len(self._early) // 2 :])
        c = np.exp(log_c.mean() - log_c.std())
        if self._leaps:
            c = min(c, np.exp(self._leaps.peaks[0]))
        remaining = np.cumsum((spectrum / (c + spectrum))[::-1])[::-1]
        count = max(int((remaining > _REMAINING_SIGNAL).sum()), 4)
        suits = (
            fields == 1
            and m >= _SMOOTH_LEAST_LABELS
            and bounces.mean() >= _SMOOTH_BOUNCES * m
            and spectrum.sum() / c <= _SMOOTH_VARIANCE * m
            and count <= min(m / 3, len(spectrum))
        )
        return count if suits else 0
