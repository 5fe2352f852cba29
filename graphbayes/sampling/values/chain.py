"""The exact sampler for numbers and counts: what its chains share, and how they are tuned."""

import numpy as np

from graphbayes.likelihood.families import Counts
from graphbayes.model.problem import Regression
from graphbayes.sampling.approximate.grams import FewLabels
from graphbayes.sampling.tuning import autocorrelation_time
from graphbayes.sampling.values.approximate import Mode, find_mode
from graphbayes.sampling.values.given_z import GivenZ, Latent, eigenpairs
from graphbayes.sampling.values.sweeps import ROWS, Frame, State, Tuning, run_sweeps
from graphbayes.support.arrays import Floats, evenly
from graphbayes.support.parallel import batches
from graphbayes.support.progress import progress

#: The pilot's stages double in length from the first, until one spans so many autocorrelation
#: times.
_FIRST_STAGE, _STAGES, _TIMES = 50, 6, 30
_LEARNING_RATE = 0.15
#: Sweeps to a draw, as a share of the autocorrelation time, and at most.
_SHARE, _MOST_SWEEPS = 0.35, 40
#: The matrix entries read between two chances for Ctrl-C.
_BATCH_ENTRIES = 2e8


class Sampler:
    """One pilot chain tunes the moves. It has a seed of its own, so they depend on no other."""

    def __init__(self, problem: Regression) -> None:
        self.problem = problem
        with progress("Decomposing the prior"):
            block = problem.covariance.block(problem.data.labels.positions)
            mode = find_mode(FewLabels(problem, 0, block), problem.family)
            self.given_z = GivenZ(problem, block)
            self._frame = self._frame_at(mode, block)
        #: Sweeps that take a fraction of a second.
        self.batch = int(np.clip(_BATCH_ENTRIES / (1 + self._frame.basis.size), 1, 1000))
        with progress("Tuning"):
            self._tune(mode)

    def start(self, rng: np.random.Generator) -> State:
        """At twice the pilot's spread, and with f and z drawn from their approximations."""
        point, (m, terms) = np.zeros(2), self._frame.linear.shape
        while not (point[0] > 0 and 0 < point[1] < np.pi / 2):
            point = self._tuning.centre + 2 * self._tuning.root @ rng.standard_normal(2)
        white = rng.standard_normal(2 * m + terms)
        return State(point, white[m:], white[:m], np.empty(m))

    def advance(self, state: State, count: int, rng: np.random.Generator) -> Floats:
        """So many draws, as rows for `latent`."""
        return self._run(state, count, self.sweeps, 0.0, rng)

    def latent(self, rows: Floats) -> Latent:
        z = (
            rows[:, 2:]
            if rows.shape[1] > 2
            else np.broadcast_to(self._z, (len(rows), len(self._z)))
        )
        return Latent(rows[:, 0], np.sin(rows[:, 1]) ** 2, z)

    def _run(
        self, state: State, count: int, sweeps: int, rate: float, rng: np.random.Generator
    ) -> Floats:
        rows = np.empty((count, 2 + len(state.z)))
        for part in batches(count, max(self.batch // sweeps, 1)):
            run_sweeps(self._frame, state, self._tuning, rate, sweeps, rows[part], rng)
        return rows

    def _frame_at(self, mode: Mode, block: Floats) -> Frame:
        family, given = self.problem.family, self.given_z
        (self._z, variances), linear = mode.surrogates, given.linear[given.labelled]
        columns = np.vstack([linear.T, self._z])
        if not isinstance(family, Counts):
            unused = np.empty((0, 0), np.float32), linear[:0].copy(), np.empty((0, 4))
            return Frame(
                given.spectrum, columns @ given.basis, np.array([0, 1.0]), *unused, 0.0, False
            )
        deviations = np.sqrt(mode.variances[1] + variances)
        unit = self.problem.covariance.typical_variance
        spectrum, basis = eigenpairs(block / np.outer(unit * deviations, deviations))
        rotated = columns / deviations @ basis
        basis *= deviations[:, None]
        basis[abs(basis) < 1e-20] = 0  # Subnormal numbers are slow.
        return Frame(
            spectrum,
            rotated,
            np.array([np.mean(variances / deviations**2), np.mean(deviations**-2)]),
            np.pad(np.ascontiguousarray(basis, np.float32), [(0, -len(basis) % ROWS), (0, 0)]),
            np.ascontiguousarray(linear),
            np.column_stack([family.values, family.sizes, self._z, variances]),
            family.centre,
            family.binomial,
        )

    def _tune(self, mode: Mode) -> None:
        rng, (graph, noise) = np.random.default_rng(0), np.sqrt(mode.variances)
        centre = np.array([sigma := np.hypot(graph, noise), np.arctan2(graph, noise)])
        # The derivatives of the point in the log variances.
        turn = np.array([[graph**2, noise**2], [graph * noise / sigma, -graph * noise / sigma]])
        covariance = turn @ np.linalg.solve(mode.information, turn.T) / (2 * sigma) ** 2
        self._tuning = Tuning(centre, np.linalg.cholesky(covariance), np.ones(2))
        state = self.start(rng)
        state.point[:] = centre
        # Without counts a sweep reads no matrix, and costs next to nothing.
        cheap = 1 if len(state.z) else 8
        for stage in range(_STAGES):
            rows = self._run(state, _FIRST_STAGE << stage, cheap, _LEARNING_RATE / (1 + stage), rng)
            watched = rows[:, 2 + evenly(np.arange(len(state.z)), 32)]
            level = rows[:, 2:].sum(axis=1)
            time = autocorrelation_time(np.column_stack([rows[:, :2], watched, level]))
            # The last guess counts as five independent draws.
            trust, mean = 1 / (1 + 5 * time / len(rows)), rows[:, :2].mean(axis=0)
            covariance = trust * np.cov(rows[:, :2].T) + (1 - trust) * covariance
            centre = centre + trust * (mean - centre)
            self._tuning = Tuning(centre, np.linalg.cholesky(covariance), self._tuning.strides)
            if stage >= 2 and len(rows) >= _TIMES * time:
                break
        self.sweeps = cheap * int(np.clip(np.ceil(_SHARE * time), 1, _MOST_SWEEPS))
