"""What users can catch and filter."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from types import FrameType
from typing import Any


class InputError(ValueError):
    """The graph, the labels or an option cannot be used; the message names the cause."""


class InputWarning(UserWarning):
    """The input was changed or interpreted in a way that the user should know of."""


class ConvergenceWarning(UserWarning):
    """The draws cannot be trusted to represent the posterior."""


class ImproperPriorWarning(UserWarning):
    """The prior on c does not integrate, and so the posterior may not either."""


class AccuracyWarning(UserWarning):
    """The fit does no better than naming the largest class, and ranks no rare class well."""


class ApproximationWarning(UserWarning):
    """Some of an approximate fit's intervals may be far from the exact ones."""


class SlowFitWarning(UserWarning):
    """An exact fit is going to take minutes or more."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the line of the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    inside = ("graphbayes", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say what the errors and warnings inside are about."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from error.__cause__
    for warning in caught:
        warn(f"{prefix}{warning.message}", warning.category)


def examples(values: Iterable[Any], most: int = 3) -> str:
    """The first few values as a message shows them, so that 1 and '1' look different."""
    first = list(islice(values, most + 1))
    shown = [repr(value.item() if hasattr(value, "item") else value)[:60] for value in first]
    return ", ".join(shown[:most]) + (" and more" if len(first) > most else "")
