"""What `fit` returns."""

from collections.abc import Hashable
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from graphbayes.errors import InputError
from graphbayes.inputs.graph import node_index
from graphbayes.model.declaration import declare
from graphbayes.model.problem import Problem
from graphbayes.priors.prior import LaplacianPrior, resolve_prior
from graphbayes.results import storage
from graphbayes.results.predictions import SoftLabels, informed
from graphbayes.results.record import Record
from graphbayes.results.suggestions import most_informative
from graphbayes.results.summary import summarise
from graphbayes.support.checks import probability, whole_number
from graphbayes.support.parallel import resources

_SUGGESTIONS = 10


class Fit:
    """A sampled posterior. It comes from `fit` or `load`.

    Attributes
    ----------
    idata : the ArviZ container: `c`, `f` and `soft_label` in `posterior`, with `sample_stats`,
        `observed_data` and `log_likelihood`.
    """

    def __init__(self, idata: Any, record: Record, model: pm.Model | None = None) -> None:
        self.idata = idata
        self._record = record
        self._model = model

    @property
    def prior(self) -> LaplacianPrior:
        """The prior, with every default resolved."""
        return self._record.prior

    @property
    def converged(self) -> bool:
        """Whether c and the soft labels have R-hat <= 1.01 and bulk ESS >= 400."""
        return not self._record.faults

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the sampling short. A loop over fits should then stop too."""
        return self._record.interrupted

    @property
    def model(self) -> pm.Model:
        """The PyMC model whose posterior this is."""
        if self._model is None:
            data = self._record.data
            with resources():
                self._model = declare(Problem(data, resolve_prior(self.prior, data.graph)))
        return self._model

    def predict(self, level: float = 0.95, of: Hashable = None) -> pd.DataFrame:
        """One row a node, in the graph's order.

        Parameters
        ----------
        level : the mass of the equal-tailed credible interval.
        of : the class that `probability`, `lower` and `upper` are about. Unset: the positive
            class if there are two, else each node's predicted class.

        Returns
        -------
        DataFrame
            `label` is the most probable class, also at labelled nodes, whose labels the model
            takes as noisy. `observed` marks those nodes. `informed` is false where the node's
            component has no label.
        """
        level = probability("level", level)
        graph, labels = self._record.data.graph, self._record.data.labels
        best = self._probabilities.argmax(axis=1)
        codes = best
        if of is not None or labels.binary:
            codes = np.full(graph.n, 1 if of is None else labels.code_of(of, "of"))
        lower, upper = SoftLabels(self.idata, self._record).intervals(codes, level)
        columns = {
            "label": self._classes[best],
            "probability": self._probabilities[np.arange(graph.n), codes],
            "lower": lower,
            "upper": upper,
            "observed": np.isin(np.arange(graph.n), labels.positions),
            "informed": informed(self._record),
        }
        return pd.DataFrame(columns, index=graph.nodes.copy())

    def predict_proba(self) -> pd.DataFrame:
        """The posterior probability of each class (columns) at each node (rows)."""
        nodes = self._record.data.graph.nodes.copy()
        return pd.DataFrame(self._probabilities.copy(), nodes, self._classes)

    def suggest(self, k: int | None = None) -> list[Hashable]:
        """The k unlabelled nodes whose labels would help most together, the best first.

        Unset, k is 10, or the number of unlabelled nodes if that is less.
        """
        graph, labels = self._record.data.graph, self._record.data.labels
        unlabelled = np.setdiff1d(np.arange(graph.n), labels.positions)
        k = min(_SUGGESTIONS, len(unlabelled)) if k is None else whole_number("k", k)
        if k > len(unlabelled):
            raise InputError(f"k={k} is more than the {len(unlabelled)} unlabelled nodes.")
        if not k:
            return []
        with resources():
            draws = SoftLabels(self.idata, self._record).everywhere
            return graph.nodes[most_informative(draws, unlabelled, k)].tolist()

    def summary(self) -> str:
        """The data, the prior, the diagnostics, and each choice that was made for you."""
        return summarise(self.idata, self._record)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `load` and plain ArviZ open. The write is atomic."""
        storage.write(path, self.idata, self._record)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarise(self.idata, self._record)._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        # A PyMC model does not survive plain pickling, and is rebuilt on demand.
        return {**vars(self), "_model": None}

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return SoftLabels(self.idata, self._record).probabilities()

    @property
    def _classes(self) -> pd.Index:
        return node_index(self._record.data.labels.classes).infer_objects().rename("class")


def load(path: str | PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote."""
    return Fit(*storage.read(path))
