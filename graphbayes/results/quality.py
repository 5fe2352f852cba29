"""How well a fit predicts its own labels when each is left out, in figures and in words."""

from dataclasses import dataclass

import numpy as np

from graphbayes.results.record import Record
from graphbayes.results.scores import hits
from graphbayes.sampling.held_out import HeldOut
from graphbayes.support.arrays import Floats, Ints

#: With fewer labels, a correction is mostly shrunk away and a poor accuracy shows nothing.
FEW_LABELS = 50
#: A fit is shown to be no better than the largest class if its lead is under this many standard
#: errors, and could not well be this large.
_CLEAR_LEAD, _USEFUL_LEAD = 1.5, 0.15
_NEGLIGIBLE_GAP = 0.03


@dataclass(frozen=True)
class Quality:
    count: int
    accuracy: float
    largest_share: float
    confidence: float
    lead_error: float
    gap_error: float

    @classmethod
    def of(cls, held_out: HeldOut, codes: Ints) -> "Quality":
        right, sure = hits(held_out.probabilities, codes), held_out.probabilities.max(axis=1)
        largest = codes == np.bincount(codes).argmax()
        means = (float(values.mean()) for values in (right, largest, sure))
        return cls(len(codes), *means, _error(right - largest), _error(right - sure))  # type: ignore

    @property
    def useless(self) -> bool:
        lead = self.accuracy - self.largest_share
        unclear = (
            lead <= _CLEAR_LEAD * self.lead_error and lead + 2 * self.lead_error < _USEFUL_LEAD
        )
        return self.count >= FEW_LABELS and unclear

    @property
    def accuracy_text(self) -> str:
        # Agresti and Coull's error, which is not 0 when every label is right.
        padded = (self.accuracy * self.count + 2) / (self.count + 4)
        error = np.sqrt(padded * (1 - padded) / (self.count + 4))
        return (
            f"{self.accuracy:.1%} +/- {100 * error:.1f} by leave-one-out; the largest class has "
            f"{self.largest_share:.1%} of the labels"
        )

    @property
    def confidence_text(self) -> str:
        gap = self.confidence - self.accuracy
        if abs(gap) > max(2 * self.gap_error, _NEGLIGIBLE_GAP) and self.count >= FEW_LABELS / 5:
            side = "overconfident" if gap > 0 else "underconfident"
            verdict = f"the posterior is {side}, which calibrated=True corrects"
        else:
            verdict = "no clear sign that the posterior is overconfident or underconfident"
        return f"{self.confidence:.1%}: {verdict}"


def _error(values: Floats) -> float:
    return float(values.std() / np.sqrt(len(values)))


def uselessness(record: Record, chosen: bool) -> str | None:
    """The warning for a fit that is no better than the largest class. `chosen` is for "auto"."""
    assert record.held_out is not None
    quality = Quality.of(record.held_out, record.data.labels.codes)
    if not quality.useless:
        return None
    untried = ['prior="auto"'] * (not chosen) + ["features="] * (record.data.features is None)
    advice = f"Try {' or '.join(untried)}, and check" if untried else "Check"
    return (
        f"This fit is no better than naming the largest class: its accuracy is "
        f"{quality.accuracy_text}. {advice} that the labels belong to these nodes. Where one class "
        "is rare, the probabilities may still rank the nodes usefully."
    )


def findings(record: Record) -> str:
    """What the labels show of the graph and the features; empty if nothing.

    The parts' shares are no finding: the user may have stated them, and they have a prior.
    """
    unlike = "links join unlike nodes, about as often as chance would or more"
    return "; ".join([unlike] * _links_join_unlike_nodes(record) + list(record.findings))


def _links_join_unlike_nodes(record: Record) -> bool:
    """By the assortativity of the links between labelled nodes (Newman 2003), and its error."""
    labels = record.data.labels
    links = record.data.graph.adjacency[labels.positions][:, labels.positions].tocoo()
    if links.nnz < 20:
        return False
    ends = labels.codes[links.row]
    chance = ((np.bincount(ends) / links.nnz) ** 2).sum()
    # Each link is listed in both directions.
    error = np.sqrt(chance * (1 - chance) / (links.nnz / 2))
    alike = np.mean(ends == labels.codes[links.col])
    return bool(alike + 2 * error - chance < 0.15 * (1 - chance))
