"""How many sweeps make a draw."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from graphbayes.support.arrays import Floats

#: Sweeps to a draw, as a share of the autocorrelation time. A draw is then worth about 0.45 of
#: an independent one, so the default run passes its own checks with room to spare.
SHARE = 0.5
_FIRST_REVIEW = 16


def autocorrelation_time(series: Floats) -> float:
    """The longest among the columns' ranks, summing correlations up to the first small pair."""
    count = len(series)
    series = series[:, np.ptp(series, axis=0) > 0]
    if not series.size:
        return 1.0
    ranks = np.empty(series.shape[::-1])
    np.put_along_axis(ranks, series.T.argsort(), np.arange(count) - (count - 1) / 2, axis=1)
    length = next_fast_len(2 * count, real=True)
    covariance = irfft(np.abs(rfft(ranks, length)) ** 2, length).T[: count - count % 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    counted = np.logical_and.accumulate(pairs > 2 / np.sqrt(count), axis=0)
    return float((2 * (pairs * counted).sum(axis=0) - 1).max())


class SweepTuner:
    """Follows a few statistics through warm-up. It never looks at a clock: seeds must repeat."""

    def __init__(self, most: int, share: float = SHARE, odd: bool = False) -> None:
        self.most, self.share, self._odd = most, share, odd
        self._sweeps = 2 | odd
        self._history: list[Floats] = []
        self._draws, self._review = 0, _FIRST_REVIEW

    def sweeps(self, tune: bool) -> int:
        """For the next draw. It is settled once warm-up ends."""
        if self._history and not tune:
            self._reconsider(self.share)
            self._history = []
        return self._sweeps

    def observe(self, monitors: Floats) -> None:
        """Take the statistics of one or more draws, a row for each sweep."""
        self._history.append(monitors)
        self._draws += len(monitors) // self._sweeps
        if self._draws >= self._review:
            self._review *= 3
            # A short series understates its own autocorrelation time, so warm-up errs long.
            self._reconsider(1.0)

    def _reconsider(self, share: float) -> None:
        if self._draws >= _FIRST_REVIEW:
            series = np.concatenate(self._history)
            # The first sweeps may still be travelling from the start.
            wanted = share * autocorrelation_time(series[len(series) // 8 :])
            self._sweeps = int(np.clip(np.ceil(wanted - 0.15), 1, self.most)) | self._odd
