"""Pictures of what `cross_validate` and `compare_samplers` return."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from graphbayes.errors import InputError, examples
from graphbayes.evaluation.comparison import SamplerComparison
from graphbayes.evaluation.cross_validation import CrossValidation
from graphbayes.plots import style
from graphbayes.results.scores import reliability

_MARKERS = "osD^vP"
#: A line through emptier bins would swing between 0 and 1 by chance.
_FEWEST_JOINED = 5


def calibration(
    result: CrossValidation, methods: Iterable[Hashable] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw how often held-out predictions are right, against their probability.

    A marker's area grows with the nodes in its bin. Below the diagonal a method is overconfident.

    Parameters
    ----------
    result : what `cross_validate` returned.
    methods : names from the index of its table. Unset: all.
    ax : where to draw. Unset: a new figure.
    """
    style.expect("result", result, CrossValidation, "what cross_validate returns")
    known = list(result.probabilities)
    names: list[Any] = known
    if methods is not None:
        names = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    if not names or any(name not in known for name in names):
        raise InputError(f"methods must be some of {examples(known, 12)}; not {names}.")

    ax = style.axes(ax, (6.8, 4.4))
    entries = []
    for name in names:
        table, place = result.probabilities[name], known.index(name)
        bins = reliability(table.to_numpy(), table.columns.get_indexer(result.held_out["label"]))
        colour, shape = style.colour(place), _MARKERS[place % len(_MARKERS)]
        # Earlier rows are the fits, which go on top of the baselines.
        look: dict[str, Any] = {"color": colour, "zorder": 3 - place / len(known)}
        joined = bins.nodes >= _FEWEST_JOINED
        ax.plot(bins.confidence[joined], bins.accuracy[joined], lw=1.1 if place else 2.2, **look)
        area = 8 + 250 * bins.nodes / len(table)
        ax.scatter(bins.confidence, bins.accuracy, area, marker=shape, edgecolors="white", **look)
        error = result.table["calibration_error"].iloc[place]
        key = Line2D([], [], color=colour, marker=shape)
        entries.append((key, f"{style.literal(name)} (error {error:.3f})"))
    chance = 1 / table.shape[1]
    (diagonal,) = ax.plot([chance, 1], [chance, 1], ":", color=style.GREY, zorder=1)
    ax.set(xlabel="probability of the predicted class", ylabel="share correct")
    style.legend(ax, [*entries, (diagonal, "calibrated")], "beside")
    return ax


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
