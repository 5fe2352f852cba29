"""The table and the picture, and the checks on where they go."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from graphbayes.cli.messages import abandon, describe, is_closed_pipe, report
from graphbayes.errors import InputError
from graphbayes.support.atomic import check_writable, is_stream, real_path, replacing

if TYPE_CHECKING:
    import pandas as pd

_INPUTS = (
    "FIT",
    "LABELS",
    "SEEDS",
    "--covariates",
    "--features",
    "--known",
    "--exposure",
    "--trials",
)
_TABLES = ("--output", "--scores", "--table", "--totals", "--shortlist")
_PICTURES = (".png", ".svg", ".pdf")
_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".nc", ".gz", ".zip", *_PICTURES)
# Text that already has the apostrophe gets another, so that distinct ids stay distinct.
_FORMULA = re.compile(r"'*(\s*[-+=@\uff0b\uff0d\uff1d\uff20]|[\t\r\n])")
_NEGATIVE = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def check_outputs(options: Namespace) -> None:
    """Find now what would otherwise go wrong after the sampling."""
    given = vars(options) | {"output": None if options.output == "-" else options.output}
    taken = {name: path for name in _INPUTS if (path := given.get(name.strip("-").lower()))}
    taken |= {"GRAPH" + f" {path}" * (len(options.graphs) > 1): path for path in options.graphs}
    for flag in (*_TABLES, "--save", "--plot"):
        path = given.get(flag[2:])
        if path is None:
            continue
        if path in ("", "-"):
            raise InputError(f"{flag} needs the name of a file.")
        for other, used in taken.items():
            # An update may replace its own fit, and the write is atomic.
            if (
                _same_file(path, used)
                and not is_stream(path)
                and (flag, other) != ("--save", "FIT")
            ):
                raise InputError(f"{flag} {path} would overwrite {other}. Choose another name.")
        try:
            check_writable(path)
        except OSError as error:
            raise InputError(f"{flag} cannot be written. {describe(error)}") from None
        taken[flag] = path
        if flag in _TABLES and Path(path).suffix.lower() in _NOT_CSV:
            raise InputError(f"{flag} is written as plain CSV, so {path} is a misleading name.")
    if options.plot is not None and Path(options.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in one of {', '.join(_PICTURES)}, not {options.plot}.")


def _same_file(first: str, second: str) -> bool:
    one, other = real_path(first), real_path(second)
    try:
        return one.samefile(other)
    except OSError:
        return one == other


def as_text(value: Any) -> Any:
    """An apostrophe in front of what a spreadsheet would run as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE.fullmatch(value):
        return f"'{value}"
    return value


def write_table(table: "pd.DataFrame", path: str | None) -> None:
    from graphbayes.results.predictions import joined

    table = table.reset_index()
    # A set's column of scores can have any name.
    texts = table.select_dtypes(exclude="number").columns
    for column in texts.intersection(["plausible", "support"]):
        table[column] = table[column].map(joined)
    for column in texts.intersection(["node", "label", "class", "plausible", "set", "support"]):
        table[column] = table[column].map(as_text)
    table = table.rename(columns=as_text)
    tabs = path is not None and Path(path).suffix.lower() in (".tsv", ".tab")
    content = table.to_csv(index=False, sep="\t" if tabs else ",", lineterminator="\n")
    if path is None or path == "-":
        write_stdout(content)
        return
    try:
        with replacing(path) as file:
            file.write(content.encode())
    except OSError as error:
        if not (is_stream(path) and is_closed_pipe(error)):
            raise


def write_stdout(text: str) -> None:
    """As UTF-8 in any locale. A reader that has seen enough, such as `head`, is no error."""
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    try:
        rest = memoryview(text.encode())
        # Unbuffered, as under PYTHONUNBUFFERED, a write may take only a part.
        while rest:
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except OSError as error:
        abandon(sys.stdout)
        if not is_closed_pipe(error):
            raise


def write_plot(draw: Callable[[], Any], path: str) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure: Any = draw().figure
    try:
        with replacing(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150, bbox_inches="tight")
    finally:
        pyplot.close(figure)


def attempt(what: str, write: Callable[[], None]) -> bool:
    """One output's failure must not cost the others."""
    try:
        write()
    except Exception as error:
        report("error", f"{what} was not written. {describe(error)}")
        return False
    return True
