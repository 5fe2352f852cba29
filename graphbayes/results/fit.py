"""What `fit` returns."""

from collections.abc import Hashable
from functools import cached_property
from os import PathLike
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse

from graphbayes.errors import InputError, warn
from graphbayes.inputs.graph import node_index
from graphbayes.model.declaration import declare
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results import storage
from graphbayes.results.annotation import annotate
from graphbayes.results.calibration import Calibration
from graphbayes.results.inference_data import loo_groups
from graphbayes.results.posterior import Posterior
from graphbayes.results.posteriors import posterior_of
from graphbayes.results.predictions import as_tuples, informed
from graphbayes.results.record import Record
from graphbayes.results.suggestions import draws_for_suggestions, most_informative
from graphbayes.results.summary import summarise
from graphbayes.support.checks import flag, probability, whole_number
from graphbayes.support.compat import inference_data
from graphbayes.support.parallel import resources

_SUGGESTIONS = 10


class Fit:
    """A posterior of every node's label. It comes from `fit` or `load`.

    Attributes
    ----------
    idata : the ArviZ container: `c`, `f` and `soft_label` in `posterior`, with `sample_stats`,
        `observed_data` and `log_likelihood`. An approximate fit has no draws, and so has
        `approximation` and `observed_data` alone.
    """

    def __init__(self, idata: Any, record: Record) -> None:
        self.idata = idata
        self._record = record
        self._model: pm.Model | None = None
        self._view = posterior_of(idata, record)

    @property
    def graph(self) -> nx.Graph:
        """A copy of the graph as it was fitted: undirected, without loops or node attributes."""
        graph = self._record.data.graph
        nodes, edges = graph.nodes.tolist(), sparse.triu(graph.adjacency, format="coo")
        result = nx.empty_graph(nodes)
        ends = zip(edges.row.tolist(), edges.col.tolist(), edges.data.tolist(), strict=True)
        result.add_weighted_edges_from((nodes[i], nodes[j], weight) for i, j, weight in ends)
        return result

    @property
    def labels(self) -> pd.Series:
        """The labelled nodes' labels, in the graph's order."""
        graph, labels = self._record.data.graph, self._record.data.labels
        return pd.Series(self._classes[labels.codes], graph.nodes[labels.positions], name="label")

    @property
    def exact(self) -> bool:
        """False after `sampler="approximate"`."""
        return self._record.exact

    @property
    def prior(self) -> LaplacianPrior:
        """The prior, with every default resolved."""
        return self._record.prior

    @property
    def converged(self) -> bool:
        """Whether c and the soft labels have R-hat <= 1.01 and bulk ESS >= 400.

        Of an approximate fit: whether its iteration settled.
        """
        return not self._record.faults

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the sampling short. A loop over fits should then stop too."""
        return self._record.interrupted

    @property
    def model(self) -> pm.Model:
        """The PyMC model whose posterior this is."""
        if self._model is None:
            with resources():
                self._model = declare(self._posterior.problem("gibbs"), free_z=False)
        return self._model

    def predict(
        self, level: float = 0.95, of: Hashable = None, calibrated: bool = False
    ) -> pd.DataFrame:
        """One row a node, in the graph's order.

        Parameters
        ----------
        level : the mass of the equal-tailed credible interval, and the sets' coverage.
        of : the class that `probability`, `lower` and `upper` are about. Unset: the positive
            class if there are two, else each node's predicted class.
        calibrated : add `confidence` and `plausible`, which are corrected by leave-one-out.

        Returns
        -------
        DataFrame
            `label` is the most probable class, also at labelled nodes, whose labels the model
            takes as noisy. `observed` marks those nodes. `informed` is false where the node's
            component has no label. `confidence` is the calibrated probability of `label`, and
            `plausible` a tuple of classes, likeliest first, that holds an unlabelled node's true
            class at `level` if the labelled nodes are a random sample.

        Warns
        -----
        ApproximationWarning
            If the fit is approximate, and some intervals may be far from the exact ones.
        """
        level = probability("level", level)
        graph, labels = self._record.data.graph, self._record.data.labels
        best = self._posterior.probabilities.argmax(axis=1)
        codes = best
        if of is not None or labels.binary:
            codes = np.full(graph.n, 1 if of is None else labels.code_of(of, "of"))
        with resources():
            lower, upper = self._posterior.intervals(codes, level)
        columns = {
            "label": self._classes[best],
            "probability": self._posterior.probabilities[np.arange(graph.n), codes],
            "lower": lower,
            "upper": upper,
            "observed": np.isin(np.arange(graph.n), labels.positions),
            "informed": informed(self._record),
        }
        if flag("calibrated", calibrated):
            columns["confidence"] = self._calibrated[np.arange(graph.n), best]
            columns["plausible"] = self._plausible(best, level)
        return pd.DataFrame(columns, index=graph.nodes.copy())

    def predict_proba(self, calibrated: bool = False) -> pd.DataFrame:
        """The probability of each class (columns) at each node (rows).

        They are the posterior's, or if `calibrated`, corrected by leave-one-out.
        """
        values = (
            self._calibrated if flag("calibrated", calibrated) else self._posterior.probabilities
        )
        return pd.DataFrame(values.copy(), self._record.data.graph.nodes.copy(), self._classes)

    def leave_one_out(self) -> pd.DataFrame:
        """Each label as the other labels predict it, without a refit.

        Returns
        -------
        DataFrame
            A row for each labelled node, in the graph's order: its `label`, the `predicted` class,
            the `probability` of its label, and whether the estimate is `reliable`. The lowest
            probabilities point at wrong labels.
        """
        held_out, codes = self._posterior.held_out, self._record.data.labels.codes
        return self.labels.to_frame().assign(
            predicted=self._classes[held_out.probabilities.argmax(axis=1)],
            probability=held_out.probabilities[np.arange(len(codes)), codes],
            reliable=held_out.reliable.copy(),
        )

    @property
    def loo_idata(self) -> Any:
        """A container for `az.loo` and `az.compare`, whose log-likelihood has f integrated out."""
        if (values := self._posterior.held_out.log_likelihood) is None:
            raise InputError("This fit has no draws at its labels for ArviZ. Use leave_one_out().")
        return inference_data(loo_groups(values, self._record.data))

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
            count = draws_for_suggestions(self._posterior.outcome.columns)
            nodes, draws, groups = self._posterior.joint_draws(unlabelled, k, count)
            candidates = np.flatnonzero(np.isin(nodes, unlabelled))
            return graph.nodes[nodes[most_informative(draws, candidates, k, groups)]].tolist()

    def summary(self) -> str:
        """The data, the prior, diagnostics, accuracy, and each choice that was made for you."""
        return summarise(self._posterior)

    def annotate(self, target: Any, key: str = "predicted") -> None:
        """Write the calibrated predictions into an AnnData's `obs`, a DataFrame or a graph's nodes.

        `key` holds the label, and `key_confidence` and so on the other columns of `predict`.
        Rows are matched by id. The plausible classes are joined by "|".
        """
        annotate(self.predict(calibrated=True), target, key)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `load` and plain ArviZ open. The write is atomic."""
        storage.write(path, self.idata, self._record)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return summarise(self._posterior)._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        # A PyMC model does not survive plain pickling, and is rebuilt on demand.
        return {**vars(self), "_model": None}

    @property
    def _posterior(self) -> Posterior:
        self._view.idata = self.idata  # Users may have put another container there.
        return self._view

    @cached_property
    def _calibration(self) -> Calibration:
        labels = self._record.data.labels
        return Calibration(
            self._posterior.held_out.probabilities, labels.codes, self._degrees[labels.positions]
        )

    @cached_property
    def _calibrated(self) -> np.ndarray:
        return self._calibration(self._posterior.probabilities, self._degrees)

    @property
    def _degrees(self) -> np.ndarray:
        return np.diff(self._record.data.graph.adjacency.indptr)

    def _plausible(self, best: np.ndarray, level: float) -> np.ndarray:
        if not self._calibration.supports(level):
            warn(
                f"The plausible sets hold every class, because {len(self.labels)} labels are too "
                f"few to rule any out at level {level:g}. That takes {level / (1 - level):.0f}."
            )
        inside = self._calibration.sets(self._calibrated, best, level)
        return as_tuples(inside, self._posterior.probabilities, self._classes.tolist())

    @property
    def _classes(self) -> pd.Index:
        return node_index(self._record.data.labels.classes).infer_objects().rename("class")


def load(path: str | PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote."""
    return Fit(*storage.read(path))
