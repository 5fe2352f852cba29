"""Pictures of how a fit predicts its own labels when each is left out."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from graphbayes.plots import style
from graphbayes.results.fit import Fit
from graphbayes.results.scores import ranked_classes, ranking, tallies

#: With more classes, the cells are too small for their counts.
_MOST_COUNTED = 20


def confusion(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw how many labels of each class are predicted as each class, by leave-one-out.

    A cell has its predicted class's colour, the fuller the greater its share of the row.

    Parameters
    ----------
    fit : Fit
    ax : where to draw. Unset: a new figure.
    """
    labels = style.of_classes(fit, "confusion").labels
    names, size = [style.literal(name) for name in labels.classes], len(labels.classes)
    counts = np.zeros((size, size), int)
    np.add.at(counts, (labels.codes, fit._posterior.held_out.probabilities.argmax(axis=1)), 1)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    colours = np.array([to_rgb(style.colour(code)) for code in range(size)])

    side = min(2.6 + 0.3 * size, 9) + 0.06 * max(map(len, names))
    ax = style.axes(ax, (side, side))
    ax.imshow(1 - shares[..., None] * (1 - colours))
    for row, column in np.argwhere(counts) if size <= _MOST_COUNTED else ():
        dark = shares[row, column] * (1 - colours[column].mean()) > 0.45
        ink = "white" if dark else style.INK
        ax.text(column, row, f"{counts[row, column]:,}", color=ink, ha="center", va="center")
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(size), names, **(slanted if max(map(len, names)) > 3 else {}))
    ax.set_yticks(range(size), names)
    ax.set(xlabel="predicted when left out", ylabel="label")
    return ax


def precision_recall(fit: Fit, *, of: Hashable = None, ax: Axes | None = None) -> Axes:
    """Draw precision against recall by leave-one-out, with each class's base rate dotted.

    Parameters
    ----------
    fit : Fit
    of : the class to draw. Unset: those that `Fit.scores` averages over.
    ax : where to draw. Unset: a new figure.
    """
    labels = style.of_classes(fit, "precision_recall").labels
    calibrated = fit._reweighted()
    weights = calibrated.labelling.weights
    shares = np.bincount(labels.codes, weights, len(labels.classes)) / weights.sum()
    codes = ranked_classes(shares) if of is None else [labels.code_of(of, "of")]

    ax, entries = style.axes(ax, (7.4, 4.4)), []
    for code in codes:
        ranked = calibrated.held_out[:, code], labels.codes == code
        found, wrong = tallies(*ranked, weights)
        precisions, colour = found / (found + wrong), style.colour(code)
        steps = np.r_[0, found / found[-1]], np.r_[precisions[0], precisions]
        (line,) = ax.step(*steps, where="pre", color=colour)
        ax.axhline(shares[code], color=colour, ls=":", lw=0.8)
        average = ranking(*ranked, weights[None])[1, 0]
        entries.append((line, f"{style.literal(labels.classes[code])} ({average:.2f})"))
    ax.set(xlim=(0, 1), ylim=(0, 1.03), xlabel="recall", ylabel="precision")
    style.legend(ax, entries, "beside", "class (average precision)")
    return ax
