"""The exact sampler for numbers and counts: what its chains share, and how they are tuned."""

import numpy as np

from graphbayes.likelihood.families import Counts
from graphbayes.model.problem import Regression
from graphbayes.sampling.approximate.grams import FewLabels
from graphbayes.sampling.tuning import autocorrelation_time
from graphbayes.sampling.values.approximate import Mode, find_mode
from graphbayes.sampling.values.frame import ROWS, WIDEST, Frame, State
from graphbayes.sampling.values.given_z import GivenZ, Latent, eigenpairs
from graphbayes.sampling.values.sweeps import Centred, Tuning, run_sweeps
from graphbayes.support.arrays import Floats, evenly
from graphbayes.support.parallel import batches
from graphbayes.support.progress import progress

#: The pilot's stages double in length from the first, until one spans so many autocorrelation
#: times.
_FIRST_STAGE, _STAGES, _TIMES = 50, 6, 30
_LEARNING_RATE = 0.15
#: Sweeps to a draw, as a share of the autocorrelation time, and at most.
_SHARE, _MOST_SWEEPS = 0.27, 40
#: The frame suits one variance of the noise. If a plausible smaller one makes some count this many
#: times as precise as the frame takes it to be, the sweeps also move given z.
_MOST_STIFFNESS = 2.0
#: With so few labels that move costs little; and so do a longer pilot and a second sweep.
_FEW_LABELS, _CHEAP_LABELS = 400, 1200
#: The matrix entries read between two chances for Ctrl-C.
_BATCH_ENTRIES = 2e8


class Sampler:
    """One pilot chain tunes the moves. It has a seed of its own, so they depend on no other."""

    def __init__(self, problem: Regression) -> None:
        self.problem = problem
        with progress("Decomposing the prior"):
            block = problem.covariance.block(problem.data.labels.positions)
            mode = find_mode(FewLabels(problem, 0, block), problem.family)
            self.given_z, self._targets = GivenZ(problem, block), mode.surrogates.targets
            self._frame, self._centred = self._frames(mode, block)
        #: Sweeps that take a fraction of a second.
        self.batch = int(np.clip(_BATCH_ENTRIES / (1 + self._frame.basis.size), 1, 1000))
        with progress("Tuning"):
            self._tune(mode)

    def start(self, rng: np.random.Generator) -> State:
        """At twice the pilot's spread, with f drawn from its approximation."""
        point, (size, m) = np.zeros(2), self._frame.rotated.shape
        while not (point[0] > 0 and 0 < point[1] < WIDEST):
            point = self._tuning.centre + 2 * self._tuning.root @ rng.standard_normal(2)
        white, z = rng.standard_normal(m + size - 1), self._targets.copy()
        return State(point, white, np.empty(m), z, np.empty(m), np.empty((size, size)))

    def advance(self, state: State, count: int, rng: np.random.Generator) -> Floats:
        """So many draws, as rows for `latent`."""
        rows, plain = np.empty((count, 2 + len(state.z))), self._centred.frame
        centred = self._centred._replace(frame=plain._replace(rotated=plain.rotated.copy()))
        for part in batches(count, max(self.batch // self.sweeps, 1)):
            run_sweeps(self._frame, centred, state, self._tuning, self.sweeps, rows[part], rng)
        return rows

    @staticmethod
    def latent(rows: Floats) -> Latent:
        return Latent(rows[:, 0], np.sin(rows[:, 1]) ** 2, rows[:, 2:])

    def _frames(self, mode: Mode, block: Floats) -> tuple[Frame, Centred]:
        family, given, (targets, variances) = self.problem.family, self.given_z, mode.surrogates
        linear, nothing = np.ascontiguousarray(given.linear[given.labelled]), np.empty((0, 0))
        columns = np.vstack([linear.T, targets])
        unused = nothing.astype(np.float32), linear, nothing, 0.0, False
        plain = Frame(given.spectrum, columns @ given.basis, np.array([0, 1.0]), *unused)
        centred = Centred(plain, nothing, nothing)
        if not isinstance(family, Counts):
            return plain, centred
        deviations = np.sqrt(mode.variances[1] + variances)
        unit = self.problem.covariance.typical_variance
        spectrum, basis = eigenpairs(block / np.outer(unit * deviations, deviations))
        blur = np.array([np.mean(variances / deviations**2), np.mean(deviations**-2)])
        low = mode.variances[1] * np.exp(-3 * np.sqrt(np.linalg.inv(mode.information)[1, 1]))
        stiffness = max((blur @ [1, low]) * deviations**2 / (low + variances))
        if stiffness > _MOST_STIFFNESS or len(block) <= _FEW_LABELS:
            transfer = basis.T / deviations @ given.basis
            centred = Centred(plain, np.ascontiguousarray(given.basis), transfer)
        rotated, single = columns / deviations @ basis, basis * deviations[:, None]
        single[abs(single) < 1e-20] = 0  # Subnormal numbers are slow.
        single = np.pad(np.ascontiguousarray(single, np.float32), [(0, -len(basis) % ROWS), (0, 0)])
        counts = np.column_stack([family.values, family.sizes, targets, variances])
        given_counts = linear, counts, family.centre, family.binomial
        return Frame(spectrum, rotated, blur, single, *given_counts), centred

    def _tune(self, mode: Mode) -> None:
        rng, (graph, noise) = np.random.default_rng(0), np.sqrt(mode.variances)
        centre = np.array([sigma := np.hypot(graph, noise), np.arctan2(graph, noise)])
        # The derivatives of the point in the log variances.
        turn = np.array([[graph**2, noise**2], [graph * noise / sigma, -graph * noise / sigma]])
        covariance = turn @ np.linalg.solve(mode.information, turn.T) / (2 * sigma) ** 2
        self._tuning, self.sweeps = (
            Tuning(centre, np.linalg.cholesky(covariance), np.ones(3), 0.0),
            1,
        )
        state = self.start(rng)
        state.point[:], cheap = centre, len(state.z) <= _CHEAP_LABELS
        for stage in range(_STAGES):
            self._tuning = self._tuning._replace(rate=_LEARNING_RATE / (1 + stage) ** 1.5)
            rows = self.advance(state, _FIRST_STAGE << stage, rng)
            watched = rows[:, 2 + evenly(np.arange(len(state.z)), 32)], rows[:, 2:].sum(axis=1)
            time = autocorrelation_time(np.column_stack([rows[:, :2], *watched]))
            # The last guess counts as five independent draws.
            trust, mean = 1 / (1 + 5 * time / len(rows)), rows[:, :2].mean(axis=0)
            covariance = trust * np.cov(rows[:, :2].T) + (1 - trust) * covariance
            centre = centre + trust * (mean - centre)
            self._tuning = Tuning(centre, np.linalg.cholesky(covariance), self._tuning.strides, 0.0)
            if stage >= 2 + cheap and len(rows) >= _TIMES * time:
                break
        self.sweeps = int(np.clip(np.ceil(_SHARE * time), 1 + cheap, _MOST_SWEEPS))
