"""What decisions rest on: the calibrated predictions, and those of the labels when left out."""

from functools import cached_property

import numpy as np
import pandas as pd

from graphbayes.errors import examples, warn
from graphbayes.results.calibration import Calibration, fewest_labels, least_probability
from graphbayes.results.decisions.labelling import Labelling, labelling_of
from graphbayes.results.decisions.shortlist import shortlist
from graphbayes.results.decisions.smoothers import Smoothers
from graphbayes.results.posterior import Posterior
from graphbayes.results.scores import effective, score_table
from graphbayes.support.arrays import Bools, Floats, Ints
from graphbayes.support.parallel import resources

#: Drawing so many classes adds an error of under one point to a score.
_IMPUTED = 4000


class Calibrated:
    """The labels' weights take a regression over all the nodes, and are found on first use."""

    def __init__(self, posterior: Posterior) -> None:
        self.record, self.labels = posterior.record, posterior.record.data.labels
        degrees, positions = np.diff(self.record.data.graph.adjacency.indptr), self.labels.positions
        held_out = posterior.held_out.probabilities
        calibration = Calibration(held_out, self.labels.codes, degrees[positions])
        #: At every node, and at each labelled node from the other labels.
        self.probabilities = calibration(posterior.probabilities, degrees)
        self.held_out = calibration(held_out, degrees[positions])

    @cached_property
    def smoothers(self) -> Smoothers:
        return Smoothers(self.record)

    @cached_property
    @resources()
    def labelling(self) -> Labelling:
        probabilities = self.probabilities.copy()
        probabilities[self.labels.positions] = self.held_out
        return labelling_of(self.record.data, self.smoothers, probabilities)

    @cached_property
    def scores(self) -> pd.DataFrame:
        known = self.held_out, self.labels.codes, self.labelling.weights
        table, unreached = score_table(*known), self.labelling.unreached
        if not unreached.any():
            return table
        # Where no label can stand for the nodes, classes drawn from their probabilities do.
        rng, m = np.random.default_rng(0), len(self.labels.codes)
        rows = rng.choice(self.probabilities[unreached], _IMPUTED)
        codes = (rows / rng.exponential(size=rows.shape)).argmax(axis=1)
        weight = m * unreached.sum() / max((~unreached).sum() - m, 1) / _IMPUTED
        imputed = rows, codes, np.full(_IMPUTED, weight)
        both = map(np.concatenate, zip(known, imputed, strict=True))
        return score_table(*both).assign(error=table["error"])

    def sets(self, best: Ints, level: float, by_class: bool) -> Bools:
        """The `best` class, and those as probable as all but 1 - level of the labels were."""
        codes, weights, classes = self.labels.codes, self.labelling.weights, self.labels.classes
        own = self.held_out[np.arange(len(codes)), codes]
        # A set always holds the likeliest class, so such a label is covered at any threshold.
        own[self.held_out.argmax(axis=1) == codes] = np.inf
        groups = [codes == code for code in range(len(classes))] if by_class else [codes >= 0]
        least = np.array([least_probability(own[x], weights[x], level, by_class) for x in groups])
        enough = fewest_labels(level)
        if by_class and (few := [classes[code] for code in np.flatnonzero(least == -np.inf)]):
            warn(
                f"Every plausible set holds {examples(few, len(few))}, because it takes {enough} "
                f"labels of a class to rule it out at level {level:g}."
            )
        elif least[0] == -np.inf:
            warn(
                f"The plausible sets hold every class, because {effective(weights):.0f} labels are "
                f"too few to rule any out at level {level:g}. That takes {enough}."
            )
        inside = self.probabilities >= least
        inside[np.arange(len(best)), best] = True
        return inside

    def shortlist(self, code: int, false_share: float) -> pd.DataFrame:
        nodes, wrong = self.record.data.graph.nodes, self.labels.codes != code
        others = np.setdiff1d(np.arange(len(nodes)), self.labels.positions)
        candidates = self._at_true_shares(self.probabilities[others])[:, code]
        held_out = self._at_true_shares(self.held_out)[:, code]
        listed, shares = shortlist(candidates, held_out, wrong, self.labelling.weights, false_share)
        columns = {"probability": candidates[listed], "false_share": shares}
        return pd.DataFrame(columns, nodes[others[listed]])

    def _at_true_shares(self, probabilities: Floats) -> Floats:
        """Labels that were picked for their class have taught the fit their own shares."""
        if not self.labelling.by_class:
            return probabilities
        factors = np.zeros(probabilities.shape[1])
        factors[self.labels.codes] = self.labelling.weights
        return probabilities * factors / (probabilities @ factors)[:, None]
