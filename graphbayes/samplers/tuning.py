"""How many sweeps make a draw."""

import numpy as np

from graphbayes.arrays import Floats

#: Sweeps to a draw, as a share of the autocorrelation time. A draw is then worth about 0.45 of
#: an independent one, so the default run passes its own checks with room to spare.
_SHARE = 0.5
_FIRST_REVIEW = 16


def autocorrelation_time(series: Floats) -> float:
    """The longest among the columns' ranks, summing correlations up to the first small pair."""
    count = len(series)
    ranks = series.argsort(axis=0).argsort(axis=0) - (count - 1) / 2
    ranks = ranks[:, np.ptp(series, axis=0) > 0]
    if not ranks.size:
        return 1.0
    power = np.abs(np.fft.rfft(ranks, 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: count - count % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    counted = np.logical_and.accumulate(pairs > 2 / np.sqrt(count), axis=0)
    return float((2 * (pairs * counted).sum(axis=0) - 1).max())


class SweepTuner:
    """Follows a few statistics through warm-up. It never looks at a clock: seeds must repeat."""

    def __init__(self, most: int, first: int = 2) -> None:
        self.most = max(most, 1)
        self._sweeps = min(first, self.most)
        self._history: list[Floats] = []
        self._review = _FIRST_REVIEW

    def sweeps(self, tune: bool) -> int:
        """For the next draw. It is settled once warm-up ends."""
        if self._history and not tune:
            self._reconsider()
            self._history = []
        return self._sweeps

    def observe(self, monitors: Floats) -> None:
        """Take one draw's statistics, a row for each sweep."""
        self._history.append(monitors)
        if len(self._history) == self._review:
            self._review *= 2
            self._reconsider()

    def _reconsider(self) -> None:
        if len(self._history) >= _FIRST_REVIEW:
            # The first quarter may still be travelling from the start.
            series = np.concatenate(self._history[len(self._history) // 4 :])
            wanted = _SHARE * autocorrelation_time(series)
            self._sweeps = int(np.clip(np.ceil(wanted - 0.15), 1, self.most))
