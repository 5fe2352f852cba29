"""The kind of `Fit` that a record has."""

from os import PathLike
from typing import Any

from graphbayes.inputs.values import Values
from graphbayes.results import storage
from graphbayes.results.fit import Fit
from graphbayes.results.record import Record
from graphbayes.results.values.fit import ValueFit


def fit_of(idata: Any, record: Record) -> Fit:
    return (ValueFit if isinstance(record.data.labels, Values) else Fit)(idata, record)


def load(path: str | PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote."""
    return fit_of(*storage.read(path))
