"""Split text into cells: comments, the separator and quotes."""

import csv
import io
import re
from itertools import islice

import numpy as np
import pandas as pd

from graphbayes.errors import InputError
from graphbayes.inputs.files.grid import Grid, check_grid_size, name_the_rows
from graphbayes.inputs.files.source import Options, Source, parsing
from graphbayes.inputs.files.values import SHEET_ERRORS
from graphbayes.inputs.table import NUMBER

_SEP_NAMES = {"tab": "\t", r"\t": "\t", "space": " ", r"\s+": " "}
_QUOTED = r'(?<![^\n,;\t| ])"[^"]*(?:""[^"]*)*"'
_GAP = re.compile(r"(?<=[^\s,;|#%]) {2,}(?=[^\s,;|])")
# Stands in for a comment, so that rows keep their line numbers and blank lines their meaning.
_GONE = "\x01"


def split_lines(text: str, options: Options) -> list[list[str]]:
    """The cells of lines that differ in length, without empty lines and comments."""
    marks = tuple("#%" if options.comment is None else options.comment)
    lines = [
        line for line in text.split("\n") if line.strip() and not line.lstrip().startswith(marks)
    ]
    sep = _separator(options.sep)
    # A line can be a single node, so a mark counts if the lines that have spaces have it too.
    several = [line for line in lines[:200] if re.search(r"\S[\s,;]+\S", line)]
    for mark in "\t;,":
        if sep is None and 2 * sum(mark in line for line in several) > len(several):
            sep = mark
    return [cells for line in lines if (cells := list(filter(None, _split(line, sep or " "))))]


def _separator(sep: str | None) -> str | None:
    sep = _SEP_NAMES.get(sep, sep) if isinstance(sep, str) else sep
    if sep is None or (isinstance(sep, str) and re.fullmatch(r'[^\n\r"\0\x80-\U0010ffff]', sep)):
        return sep
    raise InputError(f"sep= must be one character, 'tab' or 'space', not {sep!r}.")


def split_table(source: Source, options: Options) -> Grid:
    text, sep, comment = source.text, _separator(options.sep), options.comment
    if declared := re.match(r'(?i)"?sep=([ -~\t])"?[,;\t]*\n', text):
        sep, text = sep or declared[1], _GONE + text[declared.end() - 1 :]
    if text.startswith("```"):  # Copied from a page in Markdown.
        text = re.sub(r"(?m)^```\w*$", _GONE, text)
    marks = "#%" if comment is None else comment
    text, comments = _lift_comments(_unpack_edge_data(text), marks)
    # With only comments left, they may be the rows: the check below says so.
    sample = _sample(text) or [line for _, line in comments[:200]]
    if sep is None and _aligned(sample):
        text, sep = re.sub(r"(?m)^ +", "", text), "\t"
        text, sample = _GAP.sub(sep, text), [_GAP.sub(sep, line) for line in sample]
        comments = [(start, _GAP.sub(sep, line)) for start, line in comments]
    sep = sep or _find_separator(sample, options.decimal)
    if "#" in marks and " # " in text:
        text = _drop_inline_comments(text, sure=sep == " " or comment is not None)
    width = max((len(_split(line, sep)) for line in sample), default=1)
    first = re.search(rf"[^\s{_GONE}]", text)
    above = [line for start, line in comments if first is None or start < first.start()]
    commented = _split(above[-1].lstrip(marks + " "), sep) if above else []
    grid = _parse(text, sep, width, tuple(commented))
    if comment is None and sample:
        _check_comments([line for _, line in comments], len(above), sample[-1], grid)
    return name_the_rows(grid, quoted=all(line.startswith('"') for line in sample))


def _unpack_edge_data(text: str) -> str:
    """Reduce the dicts that networkx.write_edgelist appends to their weights."""
    if not re.search(r"[ ,\t]\{('\w+': .*)?\}\s*$", text[-2000:]):
        return text
    weighted = "'weight': " in text

    def weight(match: re.Match[str]) -> str:
        found = re.search(r"'weight': (?:np\.\w+\()?([^,)}]+)", match[2])
        return match[1] + (found[1] if found else "1") if weighted else ""

    return re.sub(r"(?m)([ ,\t])(\{.*\}) *$", weight, text)


def _lift_comments(text: str, marks: str) -> tuple[str, list[tuple[int, str]]]:
    """The text without its comment lines, and each of those with its place in the new text."""
    if not any(mark in text for mark in marks):
        return text, []
    comments: list[tuple[int, str]] = []
    removed = 0

    def lift(match: re.Match[str]) -> str:
        nonlocal removed
        if match[1] is None:
            return match[0]
        comments.append((match.start() - removed, match[1].strip()))
        removed += len(match[0]) - 1
        return _GONE

    return re.sub(rf"(?m)^( *[{re.escape(marks)}].*)|{_QUOTED}", lift, text), comments


def _drop_inline_comments(text: str, *, sure: bool) -> str:
    def drop(match: re.Match[str]) -> str:
        if match[1] and not sure:
            raise InputError(
                f"{match[1].strip()[:60]!r} may be a comment or part of a cell. "
                "Pass comment='#' to drop it, or comment='' to keep it."
            )
        return "" if match[1] else match[0]

    return re.sub(rf"{_QUOTED}|( # .*)", drop, text)


def _check_comments(comments: list[str], above: int, row: str, grid: Grid) -> None:
    """Refuse to drop what may be rows whose first id is a hashtag."""
    width = len(_split(row, grid.sep))
    for i, line in enumerate(comments):
        if not re.match(r"[#%]\w", line):
            continue
        cells = _split(line, grid.sep)
        if cells[0] in SHEET_ERRORS:
            raise InputError(f"A row starts with the spreadsheet error {cells[0]}. Mend that cell.")
        if len(cells) != width:
            continue
        # Above the table, such a line is a header or a remark unless its cells are like data.
        if i < above and len(grid.cells):
            like_data = any(
                cell[:1] == line[0] or NUMBER.fullmatch(cell) or (grid.cells == cell).any()
                for cell in filter(None, cells[1:3])
            )
            if not like_data:
                continue
        raise InputError(
            f"The line {line[:60]!r} may be a comment or a row whose id starts with {line[0]}. "
            f"Pass comment={line[0]!r} to skip such lines, or comment='' to read them."
        )


def _sample(text: str) -> list[str]:
    lines = (match[0].strip(" ") for match in re.finditer(r".+", text))
    return list(islice((line for line in lines if line.strip(_GONE + "\t")), 200))


def _split(line: str, sep: str) -> list[str]:
    if sep == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if sep == " " else [cell.strip() for cell in line.split(sep)]
    with parsing("a table"):
        cells = next(csv.reader([line], delimiter=sep, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _aligned(sample: list[str]) -> bool:
    """Whether wide gaps set off the columns, and single blanks and commas are part of the text."""
    counts = {len(_GAP.findall(line)) for line in sample}
    if len(counts) > 1 or not any(counts) or any(re.search(r'[\t"]| # ', line) for line in sample):
        return False
    # "ann   bob 0.5" has three columns, as every line has three words and no comma.
    ragged = len({len(line.split()) for line in sample}) > 1
    return any(re.search(r"[^\W\d], \w" + ragged * r"|[^\W\d]\.? [^\W\d]", x) for x in sample)


def _find_separator(sample: list[str], decimal: str | None) -> str:
    bare = [re.sub(_QUOTED, "q", line) for line in sample]
    counts = {sep: sum(sep in line for line in bare) for sep in "\t;,|"}
    spaced = sum(len(line.split()) > 1 for line in bare)
    most = max(counts.values())
    if most < spaced and (2 * most < len(bare) or most < 2):
        return " "
    if not most:
        return ","
    # A title can add to the count of a mark that only occurs inside cells.
    if counts["\t"] == most or counts["\t"] >= max(most - 3, 0.6 * len(bare)):
        mixed = (line for line in bare if re.search(r"\d +\d", line))
        return " " if any(re.fullmatch(r"[\d\s.]+", line) for line in mixed) else "\t"
    with_comma = [line for line in bare if "," in line]
    if 2 * counts[";"] > len(bare) and all(re.search(r";\s*\d+,\d+", x) for x in with_comma[3:]):
        counts[","] -= sum(bool(re.fullmatch(r"[^,]*(;[^,;]*\d,\d[^,]*)+", x)) for x in with_comma)
    tied = [sep for sep, count in counts.items() if count == max(counts.values())]
    if tied == [","] and all(re.fullmatch(r"([^\s,]+ +){2}\d+,\d+", x) for x in with_comma):
        if decimal == ",":
            return " "
        tied.append(" ")
    if len(tied) > 1:
        raise InputError(
            f"The separator is ambiguous in {sample[-1][:60]!r}. "
            f"Pass sep={tied[0]!r} or sep={tied[1]!r}."
        )
    return tied[0]


def _parse(text: str, sep: str, width: int, commented: tuple[str, ...]) -> Grid:
    check_grid_size(text.count("\n") + 1, width + 1, len(text) - text.count("\n"))
    try:
        # The added first row fixes the width, with room for a stray trailing separator.
        frame = pd.read_csv(
            io.BytesIO((sep.join([_GONE] * (width + 1)) + "\n" + text).encode()),
            sep=r"\s+" if sep == " " else sep,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if long := re.search(r"in line (\d+), saw (\d+)", str(error)):
            cause = f"Line {int(long[1]) - 1} has {long[2]} cells, more than the rows above"
            cause += ". If each line is a node and all its neighbours, pass format='adjlist'"
        else:
            cause = "A quote is never closed, or the file is cut short"
        raise InputError(f"{cause}. If the separator is not {sep!r}, pass sep=.") from None
    cells = np.frompyfunc(str.strip, 1, 1)(frame.to_numpy()[1:])
    grid = Grid(cells, np.arange(1, len(cells) + 1), sep, commented)
    return grid.rows(cells[:, 0] != _GONE) if _GONE in text else grid
