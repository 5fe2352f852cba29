"""What `fit` returns for numbers and counts."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.results.decisions.explanation import explanation
from graphbayes.results.fit import Fit
from graphbayes.results.predictions import informed
from graphbayes.results.summary import Summary, summarise
from graphbayes.results.values import decisions, quality
from graphbayes.results.values.posterior import ValuePosterior
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.checks import flag, probability
from graphbayes.support.parallel import resources


class ValueFit(Fit):
    """A posterior of every node's expected value: a number, a rate or a probability.

    `idata` has `sigma`, `rho`, `intercept`, `coefficients` and `f`, and for counts `z`.
    """

    @property
    def labels(self) -> pd.Series:
        """The observed numbers or counts, in the graph's order."""
        graph, labels = self._record.data.graph, self._record.data.labels
        return pd.Series(labels.observed.copy(), graph.nodes[labels.positions], name="label")

    def predict(
        self,
        level: float = 0.95,
        of: Hashable = None,
        calibrated: bool = False,
        by_class: bool = False,
    ) -> pd.DataFrame:
        """One row a node, in the graph's order. `of` and `by_class` are for classes.

        Returns
        -------
        DataFrame
            The `mean`, `sd`, `lower` and `upper` of the node's expected value: a number without
            its noise, a rate for each unit of exposure, or a probability. `observed` marks the
            nodes with a value, and `informed` those whose component has one. `calibrated` adds
            `plausible_lower` and `plausible_upper`, between which an unobserved node's own number
            or count lies about `level` of the time.
        """
        if of is not None or flag("by_class", by_class):
            self._needs_classes("by_class=True" if of is None else "of=")
        level, graph = probability("level", level), self._record.data.graph
        table = pd.DataFrame(
            self._values.expected(level).T, graph.nodes.copy(), ["mean", "sd", "lower", "upper"]
        )
        table["observed"] = np.isin(np.arange(graph.n), self._record.data.labels.positions)
        table["informed"] = informed(self._record)
        if flag("calibrated", calibrated):
            table["plausible_lower"], table["plausible_upper"] = quality.plausible(
                self._values, level
            )
        return table

    def probability_above(self, x: float) -> pd.Series:
        """By node, the posterior probability that its expected value is above x."""
        if not isinstance(x, Real) or np.isnan(x):
            raise InputError(f"x must be a number, not {x!r:.60}.")
        chances = self._values.above(self._values.family.link(float(x)))
        return pd.Series(chances, self._record.data.graph.nodes.copy(), name="probability")

    def leave_one_out(self) -> pd.DataFrame:
        """Each value as the other values predict it, without a refit.

        Returns
        -------
        DataFrame
            A row for each observed node: its value as `label`, the `predicted` number or count
            with its `sd`, the value's `log_probability` (of a number, its log density), and
            whether the estimate is `reliable`.
        """
        (predicted, sd), left_out = quality.left_out_outcomes(self._values), self._values.left_out
        return self.labels.to_frame().assign(
            predicted=predicted,
            sd=sd,
            log_probability=left_out.log_probabilities.copy(),
            reliable=left_out.reliable.copy(),
        )

    def scores(self) -> pd.DataFrame:
        """`r2` and `rmse` of the numbers or counts by leave-one-out.

        Each has its `estimate`, its standard `error`, and the `baseline` that one mean or rate for
        all the nodes would score.
        """
        return quality.score_table(self._values)

    def totals(self, level: float = 0.9, by: Any = None) -> pd.DataFrame:
        """The `total` of the numbers or counts over the nodes, from `lower` to `upper`.

        Observed values count as they are, so the interval is that of the rest. `by` gives each
        node's group, as a mapping, a Series or an array in node order.
        """
        return decisions.totals(self._values, probability("level", level), by)

    def explain(self, node: Hashable, of: Hashable = None) -> pd.DataFrame:
        """The values and the prior's parts that moved this node's f, the largest first.

        The amounts sum to the posterior mean of f, which for counts is a log rate or log odds.
        """
        if of is not None:
            self._needs_classes("of=")
        position = self._position_of(node)
        with resources():
            return explanation(self._values, self.labels, position, 1)

    def predict_proba(self, calibrated: bool = False) -> NoReturn:
        self._needs_classes("predict_proba", "Use predict or probability_above.")

    def shortlist(self, of: Hashable, false_share: float = 0.1) -> NoReturn:
        self._needs_classes("shortlist", "Sort the nodes by probability_above.")

    def unfamiliar(self) -> NoReturn:
        self._needs_classes("unfamiliar", "The column sd of predict shows where little is known.")

    @property
    def representative(self) -> NoReturn:
        self._needs_classes("representative")

    @property
    def _values(self) -> ValuePosterior:
        assert isinstance(self._view, ValuePosterior)
        return self._view

    @property
    def _posterior(self) -> NoReturn:
        self._needs_classes("This")

    @property
    def _summary(self) -> Summary:
        return summarise(self._values, quality.quality_rows(self._values))

    @property
    def _left_out_draws(self) -> Floats | None:
        return self._values.left_out.log_likelihood

    def _most_informative(self, unlabelled: Ints, k: int) -> Ints:
        return decisions.suggestions(self._values, unlabelled, k)

    def _needs_classes(self, what: str, advice: str = "") -> NoReturn:
        family = self._values.family.labels.family
        raise InputError(
            f'{what} needs classes, and has no meaning for family="{family}". {advice}'.strip()
        )
