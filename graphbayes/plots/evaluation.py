"""Pictures of calibration, and of what `compare_samplers` returns."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from graphbayes.errors import InputError, examples
from graphbayes.evaluation.comparison import SamplerComparison
from graphbayes.evaluation.cross_validation import CrossValidation
from graphbayes.plots import style
from graphbayes.results.fit import Fit
from graphbayes.results.scores import Reliability, reliability

_MARKERS = "osD^vP"
#: A line through emptier bins would swing between 0 and 1 by chance.
_FEWEST_JOINED = 5


def calibration(
    result: CrossValidation | Fit,
    methods: Iterable[Hashable] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw how often held-out predictions are right, against their probability.

    A marker's area grows with the nodes in its bin. Below the diagonal a method is overconfident.

    Parameters
    ----------
    result : what `cross_validate` returned; or a fit, which is judged by leave-one-out.
    methods : names from the index of the table; of a fit, "calibrated" or "posterior". Unset: all.
    ax : where to draw. Unset: a new figure.
    """
    curves, classes = _curves(result)
    known = list(curves)
    names: list[Any] = known
    if methods is not None:
        names = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    if not names or any(name not in known for name in names):
        raise InputError(f"methods must be some of {examples(known, 12)}; not {names}.")

    ax = style.axes(ax, (6.8, 4.4))
    entries = []
    for name in names:
        bins, place = curves[name], known.index(name)
        colour, shape = style.colour(place), _MARKERS[place % len(_MARKERS)]
        # Earlier rows are the fits, which go on top of the baselines.
        look: dict[str, Any] = {"color": colour, "zorder": 3 - place / len(known)}
        joined = bins.nodes >= _FEWEST_JOINED
        ax.plot(bins.confidence[joined], bins.accuracy[joined], lw=1.1 if place else 2.2, **look)
        area = 8 + 250 * bins.nodes / bins.nodes.sum()
        ax.scatter(bins.confidence, bins.accuracy, area, marker=shape, edgecolors="white", **look)
        key = Line2D([], [], color=colour, marker=shape)
        entries.append((key, f"{style.literal(name)} (error {bins.error:.3f})"))
    chance = 1 / classes
    (diagonal,) = ax.plot([chance, 1], [chance, 1], ":", color=style.GREY, zorder=1)
    ax.set(xlabel="probability of the predicted class", ylabel="share correct")
    ideal = "ideal" if "calibrated" in known else "calibrated"
    style.legend(ax, [*entries, (diagonal, ideal)], "beside")
    return ax


def _curves(result: CrossValidation | Fit) -> tuple[dict[Any, Reliability], int]:
    """Each method's bins, and the number of classes."""
    if isinstance(result, Fit):
        style.of_classes(result, "calibration")
        calibrated = result._reweighted()
        labels, weights = calibrated.labels, calibrated.labelling.weights
        both = {
            "calibrated": calibrated.held_out,
            "posterior": result._posterior.held_out.probabilities,
        }
        curves = {name: reliability(each, labels.codes, weights) for name, each in both.items()}
        return curves, len(labels.classes)
    style.expect("result", result, CrossValidation, "a Fit, or what cross_validate returns")
    if not result.probabilities:
        raise InputError("plots.calibration needs classes, and these are numbers or counts.")
    classes = next(iter(result.probabilities.values())).columns
    codes = classes.get_indexer(result.held_out["label"])
    tables = result.probabilities.items()
    return {name: reliability(table.to_numpy(), codes) for name, table in tables}, len(classes)


def samplers(result: SamplerComparison, *, ax: Axes | None = None) -> Axes:
    """Draw each sampler's effective draws a second, and mark those that did not converge.

    Parameters
    ----------
    result : what `compare_samplers` returned.
    ax : where to draw. Unset: a new figure.
    """
    table = style.expect("result", result, SamplerComparison, "what compare_samplers returns").table
    speeds = table["ess_per_second"].to_numpy()
    if not np.isfinite(speeds).any():
        raise InputError("The runs are too short for an effective sample size. Use more draws.")
    ax = style.axes(ax, (6.4, 1.1 + 0.45 * len(table)))
    y = np.arange(len(table))
    colours = [style.BLUE if converged else style.PALE for converged in table["converged"]]
    bars = ax.barh(y, speeds, 0.62, color=colours, edgecolor=style.BLUE)
    texts = [
        (f"{speed:,.0f}" if speed >= 100 else f"{speed:.3g}") + ("" if ok else ", not converged")
        for speed, ok in zip(speeds, table["converged"], strict=True)
    ]
    ax.bar_label(bars, texts, padding=4, fontsize="small")
    ax.set_yticks(y, table.index)
    ax.set(xlim=(0, 1.15 * np.nanmax(speeds)), ylim=(len(y) - 0.5, -0.5))
    ax.set_xlabel("effective draws a second (smallest bulk ESS)")
    return ax
