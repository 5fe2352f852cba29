"""The kind of `Posterior` that a fit has."""

from typing import Any

from graphbayes.inputs.values import Values
from graphbayes.results.gaussian import GaussianPosterior
from graphbayes.results.posterior import View
from graphbayes.results.record import Record
from graphbayes.results.sampled import SampledPosterior
from graphbayes.results.values.posterior import GaussianValues, SampledValues


def posterior_of(idata: Any, record: Record) -> View:
    if isinstance(record.data.labels, Values):
        return (SampledValues if record.exact else GaussianValues)(idata, record)
    return (SampledPosterior if record.exact else GaussianPosterior)(idata, record)
