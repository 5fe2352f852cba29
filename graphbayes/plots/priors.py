"""The prior's settings: the dimension r, the scale c and the parts' shares."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from graphbayes.errors import InputError
from graphbayes.plots import style
from graphbayes.priors.algebra.geometry import geometry
from graphbayes.priors.parts.weights import FEATURE_PARTS, parts_for
from graphbayes.priors.prior import ScaleDensity, network_shares, scale_density, shares_of
from graphbayes.priors.scale import FixedScale, is_improper
from graphbayes.results.fit import Fit
from graphbayes.support.arrays import Floats

_BINS = 40
#: How far the axis reaches beyond the draws to show the prior, in units of log c.
_REACH = 12.0


def spectrum(graph: Any, *, normalized: bool | None = None, ax: Axes | None = None) -> Axes:
    """Draw the Laplacian's eigenvalues on log-log axes, with the line that gives r.

    Parameters
    ----------
    graph : a graph in any form that `fit` takes, or a `Fit`.
    normalized : use the normalised Laplacian. Unset: only if a `Fit`'s prior does.
    ax : where to draw. Unset: a new figure.
    """
    if isinstance(graph, Fit):
        normalized = graph.prior.normalized if normalized is None else normalized
        graph = graph._record.data.graph
    found = geometry(graph, normalized=bool(normalized))
    ax = style.axes(ax)
    # A Lanczos estimate also has values that stand for less than one eigenvalue.
    shown = (found.eigenvalues > 0) & (found.index >= 1)
    x = found.index[shown] / found.n
    (dots,) = ax.loglog(x, found.eigenvalues[shown], "o", color=style.BLUE, ms=3.5, mew=0)
    ends = np.array(found.fitted_range) / found.n
    (line,) = ax.plot(ends, np.exp(found.intercept) * ends ** (2 / found.r), color=style.ORANGE)
    verdict = "" if found.holds else ", a poor fit"
    ax.set(xlabel="k / n", ylabel="eigenvalue k")
    entries = [
        (dots, "eigenvalues, estimated" if found.estimated else "eigenvalues"),
        (line, f"r = {found.r:.2f} (R² = {found.r_squared:.2f}{verdict})"),
    ]
    style.legend(ax, entries)
    return ax


def scale(fit: Fit, *, paper: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the prior and posterior of c, as densities of its logarithm to base 10.

    Parameters
    ----------
    fit : Fit
    paper : draw n^(1 - r/2q) c^(-r/2q) in place of c, as the paper's histograms do.
    ax : where to draw. Unset: a new figure.
    """
    n, prior = style.of_classes(fit, "scale").graph.n, fit.prior
    assert prior.r is not None and prior.q is not None and prior.scale is not None
    if isinstance(prior.scale, FixedScale):
        raise InputError(f"c is fixed at {prior.scale.c:g}, so it has no distribution to draw.")
    power = -prior.r / (2 * prior.q) if paper else 1.0
    factor = n ** (1 + power) if paper else 1.0
    per_decade = np.log(10) / abs(power)
    log_c = np.log(fit._posterior.c)
    heights, edges = np.histogram(log_c, _BINS, density=True)
    density, improper = scale_density(prior, n), is_improper(prior.scale)
    if improper:
        grid = np.linspace(edges[0] - 1, edges[-1] + 1, 400)
        curve = 0.5 * heights.max() * np.exp(density(grid) - density(grid).max())
    else:
        grid, curve = _proper_curve(density, edges[0], edges[-1])

    ax = style.axes(ax)
    ax.set_xscale("log")
    ax.xaxis.set_minor_formatter(style.SparseMinorLabels())
    x = factor * np.exp(power * edges)
    found: tuple[Any, str]
    if len(log_c) > 1:
        bars = ax.stairs(heights * per_decade, x, fill=True, color=style.BLUE, alpha=0.6)
        found = bars, "posterior"
    else:
        found = ax.axvline(factor * np.exp(power * log_c[0]), color=style.BLUE), "approximate mode"
    (line,) = ax.plot(factor * np.exp(power * grid), curve * per_decade, color=style.ORANGE)
    ax.set(xlabel="$n^{1 - r/2q} c^{-r/2q}$" if paper else "c", ylabel="density, per decade")
    ax.set_ylim(bottom=0)
    name = "prior (improper, at an arbitrary height)" if improper else "prior"
    style.legend(ax, [found, (line, name)])
    return ax


def parts(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw each part's share of the prior's variance, and below them each network's weight.

    Parameters
    ----------
    fit : Fit
    ax : where to draw. Unset: a new figure.
    """
    data, shares = style.expect("fit", fit, Fit, "a Fit")._record.data, shares_of(fit.prior)
    rows = []
    for name in dict.fromkeys([*parts_for(data), *shares]):
        colour = style.ORANGE if name in FEATURE_PARTS else style.BLUE
        rows.append((name.replace("_", " "), shares.get(name, 0.0), colour))
    last_part, networks = len(rows) - 1, network_shares(fit.prior, data.graph)
    rows += [(f"network {style.literal(name)}", x, style.GREY) for name, x in networks.items()]
    names, values, colours = zip(*rows, strict=True)
    ax = style.axes(ax, (6.4, 1.0 + 0.35 * len(names)))
    bars = ax.barh(range(len(names)), np.multiply(100, values), 0.62, color=colours)
    ax.bar_label(bars, [f"{value:.0%}" for value in values], padding=4, fontsize="small")
    ax.set_yticks(range(len(names)), names)
    label = "share of the prior's variance" + ", or of the networks' weights" * bool(networks)
    ax.set(xlim=(0, 110), ylim=(len(names) - 0.5, -0.5), xlabel=f"{label}, %")
    if networks:
        ax.axhline(last_part + 0.5, color=style.GREY, lw=0.8)
    return ax


def _proper_curve(density: ScaleDensity, low: float, high: float) -> tuple[Floats, Floats]:
    """The density of log c, over the draws' range and the prior's bulk where that is near."""
    shape, rate, power = density
    # Under either prior, rate * c^power has a standard gamma distribution.
    of_power = stats.loggamma(shape / power, loc=-np.log(rate))
    bulk = np.clip(of_power.ppf([0.02, 0.98]) / power, low - _REACH, high + _REACH)
    margin = 0.15 * (high - low)
    grid = np.linspace(min(bulk.min(), low - margin), max(bulk.max(), high + margin), 400)
    return grid, abs(power) * of_power.pdf(power * grid)
