"""How well a fit predicts its own labels when each is left out, in figures and in words."""

import numpy as np

from graphbayes.errors import examples
from graphbayes.results.calibrated import Calibrated
from graphbayes.results.calibration import fewest_labels
from graphbayes.results.posterior import Posterior, Rows
from graphbayes.results.record import Record
from graphbayes.results.scores import effective, hits, ranking, rare_class
from graphbayes.support.arrays import Floats, Ints

#: With fewer labels, a correction is mostly shrunk away and a poor accuracy shows nothing.
_FEW_LABELS = 50
#: A fit is shown to be no better than the largest class if its lead is under this many standard
#: errors, and could not well be this large.
_CLEAR_LEAD, _USEFUL_LEAD = 1.5, 0.15
#: An AUC is better than chance if it is this many standard errors above a half.
_CLEAR_RANKING = 2.5
_NEGLIGIBLE_GAP = 0.03
#: The summary names the classes that have too few labels for sets by class at this level.
_USUAL_LEVEL = 0.9
_MOST_NAMED = 10


def quality_rows(posterior: Posterior, calibrated: Calibrated) -> Rows:
    """How good the fit is, for which classes it is not, and what makes that doubtful."""
    held_out, codes, scores = posterior.held_out, calibrated.labels.codes, calibrated.scores
    accuracy, error, largest = scores.loc["accuracy"]
    text = (
        f"{accuracy:.1%} +/- {100 * error:.1f} by leave-one-out; the largest class has "
        f"{largest:.1%} of the {'reweighted ' * bool(calibrated.labelling.remark)}labels"
    )
    useless = ", so the fit is no better than naming it" * _useless(held_out.probabilities, codes)
    rows = [("accuracy", text + useless), *_class_rows(calibrated)]
    weights = calibrated.labelling.weights
    rows.append(("confidence", _confidence(held_out.probabilities, codes, weights)))
    if remark := calibrated.labelling.remark:
        rows.append(("doubtful", remark))
    if len(codes) < _FEW_LABELS:
        rows.append(("doubtful", "With so few labels these checks say little, and sets are wide."))
    if (unreliable := (~held_out.reliable).sum()) > len(codes) / 10:
        rows.append(("doubtful", f"Leave-one-out is unreliable at {unreliable:,} of the labels."))
    return rows


def _class_rows(calibrated: Calibrated) -> Rows:
    labels, weights, rows = calibrated.labels, calibrated.labelling.weights, []
    names, codes = [examples([name]) for name in labels.classes], labels.codes
    shares = np.bincount(codes, weights, len(names)) / len(codes)
    counts = np.bincount(codes, minlength=len(names))
    enough = counts >= fewest_labels(_USUAL_LEVEL)
    # Of several rare classes, one with enough labels to judge its ranking by.
    if (rare := rare_class(shares * enough if enough.sum() > 1 else shares)) is not None:
        auc, precision = ranking(calibrated.held_out[:, rare], codes == rare, weights[None])[:, 0]
        text = f"average precision {precision:.1%} at a base rate of {shares[rare]:.1%}"
        rows.append(("ranking", f"of the rare class {names[rare]}: {text}; AUC {auc:.2f}"))
    found = np.bincount(codes, hits(calibrated.held_out, codes), len(names))
    if weak := [
        f"{names[k]} ({found[k]:.0f} of {counts[k]})" for k in np.flatnonzero(2 * found < counts)
    ]:
        rows.append(("weak", f"under half the labels are predicted right in {listed(weak)}"))
    if few := [names[k] for k in np.flatnonzero(~enough)]:
        rows.append(("too few", f"{_USUAL_LEVEL:.0%} sets by class cannot rule out {listed(few)}"))
    return rows


def listed(texts: list[str]) -> str:
    return ", ".join(texts[:_MOST_NAMED] + ["..."] * (len(texts) > _MOST_NAMED))


def _confidence(held_out: Floats, codes: Ints, weights: Floats) -> str:
    sure = held_out.max(axis=1)
    gaps = sure - hits(held_out, codes)
    gap, error = np.average(gaps, weights=weights), gaps.std() / np.sqrt(effective(weights))
    verdict = "no clear sign that the posterior is overconfident or underconfident"
    if abs(gap) > max(2 * error, _NEGLIGIBLE_GAP) and len(codes) >= _FEW_LABELS / 5:
        side = "overconfident" if gap > 0 else "underconfident"
        verdict = f"the posterior is {side}, which calibrated=True corrects"
    return f"{np.average(sure, weights=weights):.1%}: {verdict}"


def _useless(held_out: Floats, codes: Ints) -> bool:
    """Whether the fit does no better than name the largest class, nor ranks a rare class well."""
    counts = np.bincount(codes, minlength=held_out.shape[1])
    leads = hits(held_out, codes) - (codes == counts.argmax())
    lead, error = leads.mean(), leads.std() / np.sqrt(len(codes))
    if len(codes) < _FEW_LABELS or lead > _CLEAR_LEAD * error or lead + 2 * error >= _USEFUL_LEAD:
        return False
    if (rare := rare_class(counts)) is None:
        return True
    for code in (rare, counts.argmax()):
        auc = ranking(held_out[:, code], codes == code, np.ones((1, len(codes))))[0, 0]
        # The variance of Mann and Whitney's statistic, for a ranking at random.
        variance = (len(codes) + 1) / (12 * counts[code] * (len(codes) - counts[code]))
        if auc - 0.5 > _CLEAR_RANKING * np.sqrt(variance):
            return False
    return True


def uselessness(record: Record, chosen: bool) -> str | None:
    """The warning for a fit that is no better than the largest class. `chosen` is for "auto"."""
    assert record.held_out is not None
    held_out, codes = record.held_out.probabilities, record.data.labels.codes
    if not _useless(held_out, codes):
        return None
    counts = np.bincount(codes)
    rare = "" if rare_class(counts) is None else ", and ranks the rare class no better than chance"
    untried = ['prior="auto"'] * (not chosen) + ["features="] * (record.data.features is None)
    advice = f"Try {' or '.join(untried)}, and check" if untried else "Check"
    return (
        f"This fit is no better than naming the largest class{rare}: its accuracy is "
        f"{hits(held_out, codes).mean():.1%} by leave-one-out, and that class has "
        f"{counts.max() / len(codes):.1%} of the labels. {advice} that the labels belong to these "
        "nodes."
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
