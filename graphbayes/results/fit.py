"""What `fit` returns."""

from collections.abc import Hashable
from functools import cached_property
from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, warn
from graphbayes.inputs.graph import node_index
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.results import storage
from graphbayes.results.annotation import annotate
from graphbayes.results.calibrated import Calibrated
from graphbayes.results.decisions.explanation import explanation
from graphbayes.results.decisions.totals import totals
from graphbayes.results.decisions.unfamiliar import unfamiliarity
from graphbayes.results.inference_data import loo_groups, thinning_note
from graphbayes.results.posterior import Posterior
from graphbayes.results.posteriors import posterior_of
from graphbayes.results.predictions import as_tuples, informed
from graphbayes.results.quality import quality_rows
from graphbayes.results.record import Record
from graphbayes.results.suggestions import draws_for_suggestions, most_informative
from graphbayes.results.summary import Summary, summarise
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.checks import flag, probability, whole_number
from graphbayes.support.compat import inference_data
from graphbayes.support.parallel import resources

if TYPE_CHECKING:
    import pymc as pm

_SUGGESTIONS = 10


class Fit:
    """A posterior of every node's class, number or count. It comes from `fit` or `load`.

    Where the labels are not `representative`, the plausible sets, `scores`, `shortlist` and
    `totals` reweigh them, and say so in an `InputWarning`.
    """

    def __init__(self, idata: Any, record: Record) -> None:
        self._record = record
        self._model: pm.Model | None = None
        self._view = posterior_of(idata, record)
        self._warned_of_thinning = False

    @property
    def idata(self) -> Any:
        """The ArviZ container. For `az.loo` and `az.compare`, use `loo_idata` instead.

        `posterior` has `c`, `f` and `soft_label`, beside `sample_stats`, `observed_data` and
        `log_likelihood`. On a large graph it holds only some nodes, and the first use warns of
        that. An approximate fit has no draws, and so has `approximation` and `observed_data` alone.
        """
        tracked, n = len(self._record.tracked), self._record.data.graph.n
        if 0 < tracked < n and not self._warned_of_thinning:
            self._warned_of_thinning = True
            warn(thinning_note(tracked, n))
        return self._container()

    @idata.setter
    def idata(self, container: Any) -> None:
        self._view.idata = container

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
    def model(self) -> "pm.Model":
        """The PyMC model whose posterior this is."""
        if self._model is None:
            from graphbayes.model.declaration import declare

            with resources():
                self._model = declare(self._view.problem(), free_z=False)
        return self._model

    def predict(
        self,
        level: float = 0.95,
        of: Hashable = None,
        calibrated: bool = False,
        by_class: bool = False,
    ) -> pd.DataFrame:
        """One row a node, in the graph's order.

        Parameters
        ----------
        level : the mass of the equal-tailed credible interval, and the sets' coverage.
        of : the class that `probability`, `lower` and `upper` are about. Unset: the positive
            class if there are two, else each node's predicted class.
        calibrated : add `confidence` and `plausible`, which are corrected by leave-one-out.
        by_class : make `plausible` hold the true class at `level` within every class, the rare
            ones too. It implies `calibrated`.

        Returns
        -------
        DataFrame
            `label` is the most probable class, also at labelled nodes, whose labels the model
            takes as noisy. `observed` marks those nodes. `informed` is false where the node's
            component has no label. `confidence` is the calibrated probability of `label`, and
            `plausible` a tuple of classes, likeliest first, that holds an unlabelled node's true
            class about `level` of the time.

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
        if flag("calibrated", calibrated) | flag("by_class", by_class):
            inside = self._reweighted().sets(best, level, by_class)
            columns["confidence"] = self._calibrated.probabilities[np.arange(graph.n), best]
            classes = self._classes.tolist()
            columns["plausible"] = as_tuples(inside, self._posterior.probabilities, classes)
        return pd.DataFrame(columns, index=graph.nodes.copy())

    def predict_proba(self, calibrated: bool = False) -> pd.DataFrame:
        """The probability of each class (columns) at each node (rows).

        They are the posterior's, or if `calibrated`, corrected by leave-one-out.
        """
        source = self._calibrated if flag("calibrated", calibrated) else self._posterior
        values = source.probabilities
        return pd.DataFrame(values.copy(), self._record.data.graph.nodes.copy(), self._classes)

    def probability_above(self, x: float) -> pd.Series:
        """For numbers and counts: by node, the probability that its expected value is above x."""
        raise InputError("probability_above needs a family=. For classes, use predict_proba.")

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

    def scores(self) -> pd.DataFrame:
        """How well the unlabelled nodes are predicted, as leave-one-out estimates it.

        Returns
        -------
        DataFrame
            The rows are `accuracy`, `balanced_accuracy`, `brier`, `auc` and `average_precision`.
            Each has its `estimate`, its standard `error`, and the `baseline` that the classes'
            shares alone would score. The last two are means over the classes; of two classes,
            they are the positive one's, unless the other is rare.
        """
        return self._reweighted().scores.copy()

    def shortlist(self, of: Hashable, false_share: float = 0.1) -> pd.DataFrame:
        """The unlabelled nodes that are likeliest to be of class `of`, the likeliest first.

        The list is as long as keeps the expected share of wrong nodes at `false_share`, and may be
        empty. Each node has its calibrated `probability`, and the `false_share` of the list if it
        were cut there.
        """
        code = self._record.data.labels.code_of(of, "of")
        return self._reweighted().shortlist(code, probability("false_share", false_share))

    def totals(self, level: float = 0.9, by: Any = None) -> pd.DataFrame:
        """Each class's `share` of all the nodes, its interval, and the `count` that this makes.

        Parameters
        ----------
        level : the coverage of the interval from `lower` to `upper`.
        by : each node's group, as a mapping, a Series or an array in node order. The rows are then
            by group and class, and the shares are those within the group.
        """
        return totals(self._reweighted(), self._classes, probability("level", level), by)

    @property
    def representative(self) -> bool:
        """False if the labelled nodes clearly differ from the others. `summary` says how."""
        return self._calibrated.labelling.representative

    def unfamiliar(self) -> pd.Series:
        """A rank from 0 to 1 for each node: higher where no labelled node is like it.

        The nodes of a class that nobody has labelled tend to come highest.
        """
        with resources():
            values = unfamiliarity(self._calibrated)
        return pd.Series(values, self._record.data.graph.nodes.copy(), name="unfamiliar")

    def explain(self, node: Hashable, of: Hashable = None) -> pd.DataFrame:
        """The labels and the prior's parts that moved this node's prediction, the largest first.

        `of` is the class whose score is explained, and is unset as in `predict`.

        Returns
        -------
        DataFrame
            A row for each `part` and labelled `node`, with that node's `label` and a signed
            `amount`. The intercept and each covariate have a row without a node. The amounts sum to
            the posterior mean of the node's f.
        """
        position = self._position_of(node)
        with resources():
            return explanation(self._posterior, self.labels, position, self._code_at(position, of))

    @property
    def loo_idata(self) -> Any:
        """A container for `az.loo` and `az.compare`, whose log-likelihood has f integrated out."""
        if (values := self._left_out_draws) is None:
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
            return graph.nodes[self._most_informative(unlabelled, k)].tolist()

    def update(
        self,
        labels: Any = None,
        graph: Any = None,
        features: Any = None,
        covariates: Any = None,
        **options: Any,
    ) -> "Fit":
        """A new fit under this one's prior, which starts where this one ended.

        Parameters
        ----------
        labels : more labels or corrected ones, in any form that `fit` takes. The old ones stay.
        graph, features, covariates : each replaces the old one, and may have new nodes.
        **options : `exposure` or `trials`, which are added like labels; and `directed`, `sampler`,
            `draws`, `tune`, `chains`, `cores`, `random_seed`, `progressbar` or `keep`, as in `fit`.
            The sampler and the numbers of draws and chains are by default those of this fit.
        """
        # The one call against the order of the imports: a fit is made further down.
        updating = import_module("graphbayes.updating")
        return updating.update(self._view, labels, graph, features, covariates, options)

    def summary(self) -> str:
        """How good the fit is and what is doubtful; then the data, the prior and diagnostics."""
        return self._summary

    def annotate(self, target: Any, key: str = "predicted") -> None:
        """Write the calibrated predictions into an AnnData's `obs`, a DataFrame or a graph's nodes.

        `key` holds the label, and `key_confidence` and so on the other columns of `predict`.
        Rows are matched by id. The plausible classes are joined by "|".
        """
        annotate(self.predict(calibrated=True), target, key)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `load` and plain ArviZ open. The write is atomic."""
        storage.write(path, self._container(), self._record)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()

    def __getstate__(self) -> dict[str, Any]:
        # A PyMC model does not survive plain pickling, and is rebuilt on demand.
        return {**vars(self), "_model": None}

    def _container(self) -> Any:
        """A new fit holds plain groups until now, since ArviZ takes seconds to import."""
        if isinstance(self._view.idata, dict):
            self._view.idata = inference_data(self._view.idata)
        return self._view.idata

    @property
    def _posterior(self) -> Posterior:
        assert isinstance(self._view, Posterior)
        return self._view

    @property
    def _left_out_draws(self) -> Floats | None:
        return self._posterior.held_out.log_likelihood

    def _most_informative(self, unlabelled: Ints, k: int) -> Ints:
        count = draws_for_suggestions(self._posterior.outcome.columns)
        nodes, draws, groups = self._posterior.joint_draws(unlabelled, k, count)
        return nodes[most_informative(draws, np.flatnonzero(np.isin(nodes, unlabelled)), k, groups)]

    def _position_of(self, node: Hashable) -> int:
        if not pd.api.types.is_hashable(node):
            raise InputError(f"node must be one node's id, not {node!r:.60}.")
        return self._record.data.graph.locate([node], "node")[0]

    @cached_property
    def _calibrated(self) -> Calibrated:
        return Calibrated(self._posterior)

    def _reweighted(self) -> Calibrated:
        """For results that rest on the labels' weights, which must not go unmentioned."""
        if remark := self._calibrated.labelling.remark:
            warn(remark)
        return self._calibrated

    @property
    def _summary(self) -> Summary:
        # A file of format 1 has no leave-one-out, and showing a fit should not start long work.
        known = self._record.held_out is not None
        quality = quality_rows(self._posterior, self._calibrated) if known else []
        return summarise(self._posterior, quality)

    def _code_at(self, position: int, of: Hashable) -> int:
        """The class that `predict` reports on at this node."""
        labels = self._record.data.labels
        if of is not None:
            return labels.code_of(of, "of")
        return 1 if labels.binary else int(self._posterior.probabilities[position].argmax())

    @property
    def _classes(self) -> pd.Index:
        return node_index(self._record.data.labels.classes).infer_objects().rename("class")
