"""How good predicted probabilities, of shape (nodes, classes), are for the true class codes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from graphbayes.support.arrays import Bools, Floats, Ints

#: A vote can give the true class no chance at all, and one such node would decide the log loss.
LEAST_PROBABILITY = 1e-6
_BINS = 10
#: Probabilities this close are a tie, whatever a solver's rounding made of them.
_TIE = 1e-7
#: A class is rare if it has less than this part of an even share.
_RARE = 0.6
#: The bootstrap reweighs the labels as often as this many probabilities allow.
_WORK, _REPLICATES = 1e6, (20, 200)
MEASURES = ("accuracy", "balanced_accuracy", "brier", "auc", "average_precision")


class Reliability(NamedTuple):
    """For each occupied tenth of the confidence scale: its nodes' means, and their number."""

    confidence: Floats
    accuracy: Floats
    nodes: Ints
    #: The mean gap between confidence and accuracy.
    error: float


def scores(probabilities: Floats, codes: Ints) -> dict[str, float]:
    given = probabilities[np.arange(len(codes)), codes]
    shared = measures(probabilities, codes, np.ones((1, len(codes))))[0]
    return dict(zip(MEASURES, shared.tolist(), strict=True)) | {
        "log_loss": float(-np.log(np.maximum(given, LEAST_PROBABILITY)).mean()),
        "calibration_error": reliability(probabilities, codes).error,
    }


def score_table(probabilities: Floats, codes: Ints, weights: Floats) -> pd.DataFrame:
    """The errors are by the Bayesian bootstrap. The baseline predicts the classes' shares."""
    count = int(np.clip(_WORK / probabilities.size, *_REPLICATES))
    drawn = weights * np.random.default_rng(0).exponential(size=(count, len(codes)))
    values = measures(probabilities, codes, np.vstack([weights, drawn]))
    shares = np.bincount(codes, weights, probabilities.shape[1]) / weights.sum()
    # Agresti and Coull's error where every label is right, and the bootstrap would give 0.
    least = 2**0.5 / (effective(weights) + 4)
    columns = {
        "estimate": values[0],
        "error": np.hypot(values[1:].std(axis=0), least),
        "baseline": measures(np.tile(shares, (len(codes), 1)), codes, weights[None])[0],
    }
    return pd.DataFrame(columns, pd.Index(MEASURES, name="measure"))


def measures(probabilities: Floats, codes: Ints, weights: Floats) -> Floats:
    """The `MEASURES`, in a row for each row of the nodes' weights."""
    ranked = ranked_classes(np.bincount(codes, weights[0], probabilities.shape[1]))
    weights = weights / weights.sum(axis=1, keepdims=True)
    right, members = hits(probabilities, codes), codes[:, None] == np.unique(codes)
    recalls = (weights * right) @ members / (weights @ members)
    errors = _squared_errors(probabilities, codes)
    rankings = [ranking(probabilities[:, code], codes == code, weights) for code in ranked]
    return np.column_stack(
        [weights @ right, recalls.mean(axis=1), weights @ errors, *np.mean(rankings, axis=0)]
    )


def effective(weights: Floats) -> float:
    """The number of equal weights that would give a mean as precise (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def rare_class(counts: Floats) -> int | None:
    """The rarest class that occurs, if it is rare."""
    code = int(np.where(counts > 0, counts, np.inf).argmin())
    return code if counts[code] < _RARE * counts[counts > 0].mean() else None


def ranked_classes(counts: Floats) -> Ints:
    """Those whose rankings are averaged. Of two, the positive class, unless the other is rare."""
    if len(counts) == 2:
        return np.array([0 if rare_class(counts) == 0 else 1])
    return np.flatnonzero(counts)


def ranking(scores: Floats, members: Bools, weights: Floats) -> Floats:
    """The AUC and the average precision, each for every row of weights. NaN without two classes."""
    if members.all() or not members.any():
        return np.full((2, len(weights)), np.nan)
    found, wrong = tallies(scores, members, weights)
    gained = np.diff(found, prepend=0) / found[:, -1:]
    above = (wrong - np.diff(wrong, prepend=0) / 2) / wrong[:, -1:]
    return np.array([gained * (1 - above), gained * found / (found + wrong)]).sum(axis=2)


def tallies(scores: Floats, members: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """The weight of the members, and of the others, down to each distinct score."""
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.diff(scores[order], append=-1) < -_TIE * scores[order])
    weights, members = weights[..., order], members[order]
    found, wrong = (np.cumsum(weights * side, axis=-1)[..., ends] for side in (members, ~members))
    return found, wrong


def brier(probabilities: Floats, codes: Ints) -> float:
    """The squared error, summed over the classes and averaged over the nodes."""
    return float(_squared_errors(probabilities, codes).mean())


def _squared_errors(probabilities: Floats, codes: Ints) -> Floats:
    return (probabilities**2).sum(axis=1) - 2 * probabilities[np.arange(len(codes)), codes] + 1


def reliability(probabilities: Floats, codes: Ints, weights: Floats | None = None) -> Reliability:
    """Bin the nodes by the probability of their predicted class."""
    confidence = probabilities.max(axis=1)
    bins = np.minimum(((confidence + _TIE) * _BINS).astype(int), _BINS - 1)
    _, bins, count = np.unique(bins, return_inverse=True, return_counts=True)
    weights = np.ones(len(codes)) if weights is None else weights
    total, right = np.bincount(bins, weights), hits(probabilities, codes)
    confidence, right = (np.bincount(bins, weights * each) / total for each in (confidence, right))
    error = float(np.average(abs(right - confidence), weights=total))
    return Reliability(confidence, right, count, error)


def hits(probabilities: Floats, codes: Ints) -> Floats:
    """Tied classes share the credit, so that the order of the classes changes no score."""
    best = probabilities >= probabilities.max(axis=1, keepdims=True) - _TIE
    return best[np.arange(len(codes)), codes] / best.sum(axis=1)
