"""Nodes that are like no labelled one, as those of a class that nobody has labelled are."""

import numpy as np
from scipy.stats import rankdata

from graphbayes.results.calibrated import Calibrated
from graphbayes.results.decisions.density import around, by_features
from graphbayes.support.arrays import Floats


def unfamiliarity(calibrated: Calibrated) -> Floats:
    record, labels = calibrated.record, calibrated.labels
    n = record.data.graph.n
    labelled = np.isin(np.arange(n), labels.positions).astype(float)[:, None]
    signs = [
        around(record, labelled),
        *by_features(record, labelled),
        calibrated.probabilities.max(axis=1)[:, None],
    ]
    return rankdata(-sum(rankdata(s[:, 0]) for s in signs)) / n
