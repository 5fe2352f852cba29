"""Pictures of a fit of numbers or counts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from graphbayes.errors import InputError
from graphbayes.plots import style
from graphbayes.results.fit import Fit
from graphbayes.results.values.fit import ValueFit
from graphbayes.support.arrays import Floats

_COLUMNS = {"mean": "{}", "sd": "sd of the {}", "lower": "{}, 2.5%", "upper": "{}, 97.5%"}
#: Rates that differ by more than this factor get a logarithmic scale.
_WIDE = 20
#: With more nodes, their bars would hide the points.
_MOST_BARS = 150


def shades(fit: ValueFit, show: Any) -> tuple[Floats, ScalarMappable, str]:
    """What to draw at each node, its colours, and its name."""
    family = fit._values.family
    if isinstance(show, pd.Series):
        values = show.reindex(fit._record.data.graph.nodes).to_numpy(float)
        if not np.isfinite(values).any():
            raise InputError("show has no number for any of the graph's nodes.")
        return values, ScalarMappable(Normalize(), "viridis"), style.literal(show.name or "")
    if not isinstance(show, str) or show not in _COLUMNS:
        raise InputError(f"show must be a Series by node, or one of {', '.join(_COLUMNS)}.")
    values = fit.predict()[show].to_numpy()
    wide = family.latent == "z" and values.max() > _WIDE * values.min() > 0
    colours = ScalarMappable(
        LogNorm() if wide else Normalize(), "magma_r" if show == "sd" else "viridis"
    )
    return values, colours, _COLUMNS[show].format(family.noun)


def predicted(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw each number or count against its prediction from the others, by leave-one-out.

    Parameters
    ----------
    fit : a Fit with a `family`.
    ax : where to draw. Unset: a new figure.
    """
    if not isinstance(style.expect("fit", fit, Fit, "a Fit"), ValueFit):
        raise InputError("plots.predicted needs a family=. For classes, use plots.confusion.")
    assert isinstance(fit, ValueFit)
    table, counted = fit.leave_one_out(), fit._values.family.latent == "z"
    x, y, sd = (table[name].to_numpy(float) for name in ("predicted", "label", "sd"))
    ax, size = style.axes(ax, (5.0, 4.8)), float(np.clip(40 / len(x) ** 0.4, 1.2, 5))
    (dots,) = ax.plot(
        x, y, "o", color=style.BLUE, ms=size, mew=0, alpha=0.7, rasterized=len(x) > 5000
    )
    ends = np.array([min(x.min(), y.min()), max(x.max(), y.max())])
    (line,) = ax.plot(ends, ends, ":", color=style.GREY, zorder=1)
    entries: list[tuple[Any, str]] = [
        (dots, f"R² = {fit.scores()['estimate']['r2']:.2f}"),
        (line, "equal"),
    ]
    if len(x) <= _MOST_BARS:
        low = np.maximum(x - sd, 0) if counted else x - sd
        entries.append((ax.hlines(y, low, x + sd, color=style.BLUE, lw=0.8, alpha=0.3), "± sd"))
    if counted and y.max() > _WIDE:
        # A count of 0 has a place on this scale, unlike on a logarithmic one.
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:,.0f}")
    ax.set(xlabel="predicted when left out", ylabel="observed")
    style.legend(ax, entries)
    return ax
