"""One fit among many, whose warnings are gathered and given once."""

import warnings
from collections.abc import Iterable
from typing import Any

from graphbayes.errors import AccuracyWarning, ConvergenceWarning, warn
from graphbayes.fitting import fit
from graphbayes.inputs.data import Data
from graphbayes.results.fit import Fit
from graphbayes.support.parallel import EXCLUSIVE

#: Warnings as (message, category), which can travel between processes.
Caught = list[tuple[str, type[Warning]]]


def fit_on_one_core(data: Data, **options: Any) -> tuple[Fit, Caught]:
    """A fit and its warnings. Those on convergence are left to the caller: see its record."""
    with EXCLUSIVE, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", AccuracyWarning)
        result = fit(
            data.graph,
            data.labels,
            covariates=data.covariates,
            features=data.features,
            cores=1,
            **options,
        )
    return result, [(str(warning.message), warning.category) for warning in caught]


def warn_once(caught: Iterable[tuple[str, type[Warning]]]) -> None:
    for message, category in dict.fromkeys(caught):
        warn(message, category)
