"""What the plots share: colours, axes, legends and literal text."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation

from graphbayes.errors import InputError
from graphbayes.inputs.data import Data
from graphbayes.inputs.values import Values
from graphbayes.results.fit import Fit

# Okabe and Ito's palette, then three of Paul Tol's: all stay apart under colour blindness.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442"),
    *("#332288", "#882255", "#999933"),
)
_MARKERS = "os^DvP"
_LONGEST_NAME = 40
_LONGEST_LEGEND = 24

BLUE, ORANGE = _COLOURS[:2]
INK, GREY, PALE = "#222222", "#8C8C8C", "#E4E4E4"


def colour(code: int) -> str:
    return _COLOURS[code % len(_COLOURS)]


def marker(code: int) -> str:
    """A new shape each time that the colours start again."""
    return _MARKERS[code // len(_COLOURS) % len(_MARKERS)]


def literal(name: Any) -> str:
    """A user's name as text that Matplotlib does not read as a formula."""
    text = str(name)
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The user's axes as they are, or a new figure's."""
    if ax is None:
        # Only a new figure needs pyplot, which a server may prefer not to load.
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return expect("ax", ax, Axes, "one Matplotlib Axes")


class SparseMinorLabels(LogFormatterSciNotation):
    """Minor labels for a short log axis, where Matplotlib's own collide in a small panel."""

    def __init__(self) -> None:
        super().__init__(minor_thresholds=(float("inf"), float("inf")))

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        digits = "" if high > 30 * low else "25" if high > 3 * low else "23468"
        if high > 1.5 * low and f"{x:.0e}"[0] not in digits:
            return ""
        return super().__call__(x, pos)


def expect(name: str, value: Any, kind: type, described: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {described}, not {type(value).__name__}.")
    return value


def of_classes(fit: Any, plot: str) -> Data:
    """The fit's data, for a plot that has nothing to show of numbers or counts."""
    data = expect("fit", fit, Fit, "a Fit")._record.data
    if isinstance(data.labels, Values):
        raise InputError(
            f'plots.{plot} needs classes. For family="{data.labels.family}", use plots.graph or '
            "plots.predicted."
        )
    return data


def legend(
    ax: Axes, entries: Sequence[tuple[Any, str]], place: str = "above", title: str | None = None
) -> None:
    """A legend of (artist, text) pairs, "above" or "beside" the axes so as to hide no data."""
    shown = entries[:_LONGEST_LEGEND]
    where: dict[str, Any] = (
        {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4, "borderaxespad": 0.1}
        if place == "above"
        else {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    )
    drawn = ax.legend(
        [artist for artist, _ in shown],
        ["-"] * len(shown),
        title=f"first {len(shown)} of {len(entries)}" if len(shown) < len(entries) else title,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        handletextpad=0.5,
        columnspacing=1.2,
        **where,
    )
    # Set afterwards, since Matplotlib drops a label that starts with an underscore.
    for text, (_, label) in zip(drawn.get_texts(), shown, strict=True):
        text.set_text(label)
