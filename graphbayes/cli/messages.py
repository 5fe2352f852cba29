"""What the command says on standard error, in terms of its own flags."""

import ast
import errno
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any, TextIO

from graphbayes.cli.arguments import PER_FILE, PER_TABLE
from graphbayes.errors import ConvergenceWarning, ImproperPriorWarning, InputWarning


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


_KEYWORDS = (
    *PER_FILE,
    *PER_TABLE,
    *("source", "target", "weight", "node_id", "node", "label", "missing", "positive"),
    *("sampler", "draws", "tune", "chains", "cores", "rank", "prior", "normalized"),
    *("features", "calibrated", "known", "share", "term", "directed"),
    *("family", "exposure", "trials"),
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Quoted text is the user's data, and is matched only so that it is passed over. So is a flag
# for one file, such as --sep features=tab.
_MENTION = re.compile(
    rf"(?<!\w)(?:{_QUOTED})|--[a-z-]+ [a-z]+="
    rf"|(?<![\w/=-])({'|'.join(_KEYWORDS)})=({_QUOTED}|True|False|\d+)?"
)
_SPELLINGS = {"True": "yes", "False": "no", "\t": "tab", " ": "space"}
#: Advice that makes sense only in Python, and what stands in for it.
_PHRASES = {
    "LaplacianPrior(rank=...)": "--rank",
    "term=False": "--one-set",
    "weight=False": "--unweighted",
    "; read_graph gives one if it has directed=True": "",
    "directed=True": "--directed",
    "directed=False": "--no-directed",
    "calibrated=True": "--calibrated",
    "tune unset": "without --tune",
    "`scale`": "--scale",
    " Name more nodes in keep=.": "",
    ", or name fewer nodes in keep=": "",
}


def with_flags(message: str, role: str | None = None) -> str:
    """Respell `sep=';'` and the like as flags; `role` is the file that the message is about."""

    def flag(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        if keyword is None:
            return match[0]
        name = "--" + keyword.replace("_", "-")
        scope = f"{role}=" if role and keyword in PER_FILE else ""
        if value is None:
            return f"{name} {scope}{keyword.upper()}" if scope else name
        with suppress(SyntaxError, ValueError):
            value = str(ast.literal_eval(value))
        if keyword in ("header", "sep"):
            value = _SPELLINGS.get(value, value)
        return f"{name} {scope}{shlex.quote(value)}"

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _MENTION.sub(flag, message)


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --draws or --chains, or --rank."
    return f"{type(error).__name__}: {error}"


def say(text: str) -> None:
    # Losing standard error must not lose the results.
    if sys.stderr is not None:
        try:
            print(text, file=sys.stderr, flush=True)
        except OSError:
            abandon(sys.stderr)


def abandon(stream: TextIO) -> None:
    """Python flushes a broken stream again as it exits, and would then exit with 120."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    return on_windows or isinstance(error, BrokenPipeError)


def report(kind: str, message: str) -> None:
    say(f"graphbayes: {kind}: {' '.join(message.splitlines())}")


@contextmanager
def reporting_warnings(path: str | None = None, role: str | None = None) -> Iterator[None]:
    """Show each warning once, as one line, which names the file if one is being read."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        # A dependency's plans are nothing that a user of the command can act on.
        if issubclass(category, FutureWarning | DeprecationWarning) or str(message) in shown:
            return
        shown.add(str(message))
        report("warning", (f"{path}: " if path else "") + with_flags(str(message), role))

    with warnings.catch_warnings():
        for category in (InputWarning, ConvergenceWarning, ImproperPriorWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        yield
