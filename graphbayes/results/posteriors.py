"""The kind of `Posterior` that a fit has."""

from typing import Any

from graphbayes.results.gaussian import GaussianPosterior
from graphbayes.results.posterior import Posterior
from graphbayes.results.record import Record
from graphbayes.results.sampled import SampledPosterior


def posterior_of(idata: Any, record: Record) -> Posterior:
    return (SampledPosterior if record.exact else GaussianPosterior)(idata, record)
