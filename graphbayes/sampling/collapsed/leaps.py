"""Leaps between separate modes of c.

A prior that favours a large c can hold one mode where f is flat, while the labels hold another
where it is not. Given z or f, c cannot cross the valley between them. A leap proposes c and f
together, from a Gaussian approximation in each mode, and Metropolis-Hastings makes it exact.
"""

import numpy as np
from scipy.signal import find_peaks
from scipy.special import log_softmax, logsumexp, softmax

from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.expansion import Expansion
from graphbayes.sampling.collapsed.moves import State
from graphbayes.support.arrays import Bools, Floats, Ints

#: The grid of log c: its step, and the nats by which the prior falls before its top.
_STEP, _FALL = 0.25, 6.0
#: In nats: a valley that sweeps would be slow to cross, and a lead that settles the matter.
_VALLEY, _DECISIVE = 1.0, 12.0
_NOTABLE = 0.02
_RECENTRINGS = 15
#: Widens each mode in the proposal, for the approximation may misplace it.
_TEMPERING = 0.7
_FIRST_SWEEPS = _SWEEPS_TO_A_LEAP = 16


class Leaps:
    """The `grid` of log c is cut into basins at the `valleys`, which are positions in it."""

    def __init__(self, block: LabelledBlock, grid: Floats, valleys: Ints, flat: Expansion) -> None:
        self._block, self._grid = block, grid
        self._borders = grid[valleys] - _STEP / 2
        basins = np.split(grid, valleys)
        self._expansions = [_centred(flat, basin) for basin in basins]
        heights = [at.log_density(b) for at, b in zip(self._expansions, basins, strict=True)]
        masses = np.array([logsumexp(of_basin) for of_basin in heights])
        #: log c at each mode, ascending, and their approximate weights.
        self.peaks = np.array([b[h.argmax()] for b, h in zip(basins, heights, strict=True)])
        self.shares = softmax(masses)
        #: One curvature for all labels understates a large f, so the first is never written off.
        self.contested = bool(masses[1:].max() > masses[0] - _DECISIVE)
        self._log_chances = np.concatenate([log_softmax(_TEMPERING * h) for h in heights])
        self._chances = softmax(self._log_chances)

    def mode_of(self, log_c: Floats | float) -> Ints:
        return np.searchsorted(self._borders, log_c)

    def missed_by(self, c: Floats) -> float | None:
        """c at the heaviest mode that holds none of these draws, if it looks to matter."""
        shares = self.shares.copy()
        shares[self.mode_of(np.log(c))] = 0
        return float(np.exp(self.peaks[shares.argmax()])) if shares.max() > _NOTABLE else None

    def due(self, sweeps: Ints) -> Bools:
        """Which of a chain's sweeps follow a leap: the first ones, so that no chain starts out
        in a negligible mode, and later ones only where several modes matter."""
        return (sweeps < _FIRST_SWEEPS) | (self.contested & (sweeps % _SWEEPS_TO_A_LEAP == 0))

    def leap(self, state: State, rng: np.random.Generator) -> None:
        """Try one, in place."""
        block = self._block
        if not self._grid[0] - _STEP / 2 < state.log_c < self._grid[-1] + _STEP / 2:
            return
        rotated = block.rotated_residual(state.z, state.coefficients)
        f = block.field(block.draw_modes(rotated, state.log_c, rng), state.coefficients)
        log_c = rng.choice(self._grid, p=self._chances) + _STEP * (rng.random() - 0.5)
        proposed, coefficients = self._expansions[self.mode_of(log_c)].draw(log_c, rng)
        gain = self._log_weight(log_c, proposed) - self._log_weight(state.log_c, f)
        if gain > -rng.standard_exponential():
            state.log_c, state.coefficients[:] = log_c, coefficients
            state.z[:] = block.problem.outcome.draw_latent(proposed, rng)

    def _log_weight(self, log_c: float, f: Floats) -> float:
        """The posterior's density over the proposal's."""
        expansion = self._expansions[self.mode_of(log_c)]
        chance = self._log_chances[np.abs(self._grid - log_c).argmin()]
        return expansion.misfit(f) + expansion.log_density(np.array([log_c]))[0] - chance


def _centred(expansion: Expansion, basin: Floats) -> Expansion:
    for _ in range(_RECENTRINGS):
        expansion = expansion.recentred(basin[expansion.log_density(basin).argmax()])
    return expansion


def leaps_for(block: LabelledBlock) -> Leaps | None:
    """None unless c looks to have several modes."""
    problem, prior = block.problem, block.problem.prior
    if (favoured := problem.flat_log_c) is None:
        return None
    unit_variance, power = np.log(problem.covariance.typical_variance), prior.density.power
    top = favoured + np.log1p(4 * _FALL)
    if power < 0:
        # The generalized gamma falls so slowly that c rises until the level is no longer flat.
        top = max(favoured, -np.log(problem.precisions[0])) - _FALL / power
    top = min(top, problem.log_c_bounds[1] / 2)
    grid = np.arange(unit_variance - problem.covariance.log_depth, top, _STEP)
    flat = Expansion(block, np.zeros((problem.outcome.fields, len(block.basis))))
    # Far from its mode the prior's density underflows to 0, which is right.
    with np.errstate(over="ignore"):
        valleys = find_peaks(-flat.log_density(grid), prominence=_VALLEY)[0]
        return Leaps(block, grid, valleys, flat) if len(valleys) else None
