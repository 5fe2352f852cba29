"""What leave-one-out says of a fit of numbers or counts: scores, and intervals for outcomes."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from graphbayes.errors import warn
from graphbayes.results.posterior import Rows
from graphbayes.results.values.posterior import ValuePosterior
from graphbayes.support.arrays import Floats

MEASURES = ("r2", "rmse")
_REPLICATES = 100
_FEW_VALUES = 20


def left_out_outcomes(posterior: ValuePosterior) -> tuple[Floats, Floats]:
    """The mean and the deviation of each observed outcome, as the others predict it."""
    family, left_out = posterior.family, posterior.left_out
    mean, deviation = family.moments(left_out.means, left_out.deviations)
    scatter = family.scatter(mean, deviation) * family.sizes
    return family.sizes * mean, np.sqrt((family.sizes * deviation) ** 2 + scatter)


def measures(predicted: Floats, values: Floats, weights: Floats) -> Floats:
    """The `MEASURES`, in a row for each row of the nodes' weights."""
    weights, centred = weights / weights.sum(axis=1, keepdims=True), values - values.mean()
    squares = weights @ (predicted - values) ** 2
    spread = weights @ centred**2 - (weights @ centred) ** 2
    return np.column_stack([1 - squares / np.where(spread > 0, spread, np.nan), np.sqrt(squares)])


def score_table(posterior: ValuePosterior) -> pd.DataFrame:
    """The errors are by the Bayesian bootstrap. The baseline gives all nodes the overall rate."""
    values, sizes = posterior.family.values, posterior.family.sizes
    weights = np.random.default_rng(0).exponential(size=(1 + _REPLICATES, len(values)))
    weights[0] = 1
    found = measures(left_out_outcomes(posterior)[0], values, weights)
    baseline = measures(sizes * values.sum() / sizes.sum(), values, weights[:1])[0]
    columns = {"estimate": found[0], "error": found[1:].std(axis=0), "baseline": baseline}
    return pd.DataFrame(columns, pd.Index(MEASURES, name="measure"))


def plausible(posterior: ValuePosterior, level: float) -> Floats:
    """The ends of each node's interval for an outcome, set so as to hold `level` of the labels."""
    scores, tail = np.sort(_normal_scores(posterior)), (1 - level) / 2
    if (outside := int(tail * (len(scores) + 1) + 1e-9)) > 0:
        ends = scores[[outside - 1, -outside]]
    else:
        warn(
            f"{len(scores)} values are too few to calibrate intervals at level {level:g}, so the "
            f"plausible ones rest on the model. That takes {np.ceil(1 / tail - 1 - 1e-9):.0f}."
        )
        ends = np.array([min(scores[0], ndtri(tail)), max(scores[-1], -ndtri(tail))])
    return posterior.family.quantiles(*posterior.predictive(), ends)


def quality_rows(posterior: ValuePosterior) -> Rows:
    (r2, error, baseline), (rmse, _, _) = score_table(posterior).to_numpy()
    text = f"R^2 {r2:.3f} +/- {error:.3f} and RMSE {rmse:.3g} by leave-one-out"
    if np.ptp(posterior.family.sizes):
        text += f"; one {posterior.family.noun} for all nodes has R^2 {baseline:.3f}"
    if not r2 > baseline:
        text += f", so the fit predicts no better than one {posterior.family.noun} for all"
    scores = abs(_normal_scores(posterior))
    half, most = (np.mean(scores < ndtri(end)) for end in (0.75, 0.95))
    covered = f"its 50% and 90% intervals hold {half:.0%} and {most:.0%} of the values left out"
    rows = [("accuracy", text), ("model", covered)]
    if len(scores) < _FEW_VALUES:
        rows.append(("doubtful", "With so few values these checks say little."))
    if (unreliable := (~posterior.left_out.reliable).sum()) > len(scores) / 10:
        rows.append(("doubtful", f"Leave-one-out is unreliable at {unreliable:,} of the values."))
    return rows


def _normal_scores(posterior: ValuePosterior) -> Floats:
    return posterior.family.normal_scores(posterior.left_out.means, posterior.left_out.deviations)
