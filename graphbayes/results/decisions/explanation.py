"""A node's mean of f, as a sum over the labels and the prior's parts."""

import numpy as np
import pandas as pd

from graphbayes.priors.parts.mixture import NUGGET
from graphbayes.priors.prior import is_mixed
from graphbayes.results.posterior import View
from graphbayes.support.arrays import Floats


def explanation(posterior: View, labels: pd.Series, node: int, code: int) -> pd.DataFrame:
    """Label j adds K[node, j] times its weight to the score of class `code`, in each part of K."""
    problem, data = posterior.problem("approximate"), posterior.record.data

    def for_class(values: Floats) -> Floats:
        return (2 * code - 1) * values if data.labels.binary else values[:, code]

    weights, coefficients = map(for_class, posterior.weights)
    unit = np.zeros((data.graph.n, 1))
    unit[node] = 1
    named = {"node": labels.index.to_numpy(object), "label": labels.to_numpy(object)}
    terms = ["intercept", *(f"covariate {name}" for name in data.covariates.names)]
    amounts, tables = list(problem.design[:, node] * coefficients), []
    level = problem.covariance.level[data.labels.positions]
    for part, column in problem.covariance.by_part(unit).items():
        # With the level taken out, K is negative between far nodes. What the node shares with the
        # median label is therefore counted as level, so that far labels have amounts near 0.
        shared = column[data.labels.positions, 0]
        common = np.median(shared / level) * level
        amounts[0] += common @ weights
        tables.append(pd.DataFrame({"part": part, **named, "amount": (shared - common) * weights}))
    if is_mixed(posterior.record.prior):
        terms.append("nugget")
        amounts.append(NUGGET * (unit[data.labels.positions, 0] - 1 / data.graph.n) @ weights)
    tables.append(pd.DataFrame({"part": terms, "node": None, "label": None, "amount": amounts}))
    table = pd.concat(tables)
    return table.sort_values("amount", key=abs, ascending=False, kind="stable", ignore_index=True)
