"""Sets of nodes: a list of seeds, a GMT file, or a table of node and term."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from os import PathLike
from pathlib import PurePath

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import MISSING, like_marker, warn_of_lookalikes
from graphbayes.inputs.columns import MEMBER_NAMES, ROW_NUMBERS, TERM_NAMES, column_key
from graphbayes.inputs.files.dialects import adjacency_rows, like_gmt
from graphbayes.inputs.files.formats import open_source, read_cells
from graphbayes.inputs.files.grid import Grid, find_table
from graphbayes.inputs.files.source import Options, reading
from graphbayes.inputs.files.tables import id_cells
from graphbayes.inputs.files.values import check_calculated, warn_of_reformatting
from graphbayes.inputs.guesses import usual_ends
from graphbayes.inputs.ids import node_ids
from graphbayes.inputs.table import NUMBER, Column, Table

#: Gene set sites put a description or a link below the set's name.
_HEADING = re.compile(r'>|[^#\n,\t]+\n("?>|# *http)')
#: Each member's set, if the file names any, and the members.
_Pairs = tuple[Iterable[str] | None, Iterable[str]]


def read_sets(
    path: str | PathLike[str],
    *,
    format: str | None = None,
    node: str | int | None = None,
    term: str | int | None = None,
    header: bool | int | None = None,
    sep: str | None = None,
    comment: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> dict[Hashable, list[Hashable]]:
    """Read sets of nodes from a list of ids, a GMT or GAF file, or a table of node and term.

    Parameters
    ----------
    path : str or path
        The file.
    format : {"table", "excel", "parquet", "gmt", "gaf", "adjlist"}, optional
        The file's format. With "adjlist", each line is a node and then its sets.
    node : str or int, optional
        A table's column of node ids, by name or by position from 0.
    term : str, int or False, optional
        The column that names each row's set. False makes one set of all rows.
    header, sep, comment, encoding, sheet : optional
        As for `read_graph`.

    Returns
    -------
    dict
        Each set's name and its ids, in the file's order and without repeats. A plain list is one
        set, named after the file. Ids follow the rule of `read_graph`.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous.
    """
    with reading(path) as file:
        content = open_source(file, format, encoding)
        unasked = content.format == "table" and format is None and node is None and term is None
        options = Options(sep=sep, comment=comment, sheet=sheet)
        if content.format == "gmt" or (unasked and like_gmt(content.text)):
            terms, members = _gmt(content.text, stated=format == "gmt", usual=not unasked)
        elif content.format == "adjlist":
            rows = adjacency_rows(content.text, options)
            terms = [name for row in rows for name in row[1:]]
            members = [row[0] for row in rows for _ in row[1:]]
        elif content.format == "gaf":
            terms, members = _gaf(content.text, node, term)
        elif node is None and not term and _HEADING.match(content.text):
            terms, members = _headed(content.text)
        else:
            terms, members = _table(read_cells(content, options), header, node, term)
        terms = None if term is False and content.format != "gmt" else terms
        ids = node_ids(members)
        warn_of_reformatting(dict.fromkeys(ids))
        names = [PurePath(content.name).stem] * len(ids) if terms is None else node_ids(terms)
        sets: dict[Hashable, dict[Hashable, None]] = {}
        for name, member in zip(names, ids, strict=True):
            sets.setdefault(name, {})[member] = None
        warn_of_lookalikes(sets, "sets")
        if not sets:
            raise InputError("The file lists no members.")
        return {name: list(members) for name, members in sets.items()}


def _gmt(text: str, *, stated: bool, usual: bool) -> _Pairs:
    """`stated` and `usual` say that the user, or the file's name, promises descriptions."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("#"):
            # Enrichr writes each gene with a weight, as in TP53,1.0.
            rows.append([re.sub(r",\d\.\d+$", "", x.strip().strip('"')) for x in line.split("\t")])
            if not rows[-1][0] or len(rows[-1]) < 2:
                raise InputError(
                    f"Line {number} is not a name, a description and the members, with tabs "
                    f"between them: {line[:60]!r}."
                )
    start = 2 if stated or _described(rows, usual) else 1
    if empty := [row[0] for row in rows if not any(row[start:])]:
        warn(f"The sets {examples(empty)} have no members, and are left out.")
    if again := [name for name, count in Counter(row[0] for row in rows).items() if count > 1]:
        warn(f"The sets {examples(again)} are on several lines, whose members are joined.")
    terms = [row[0] for row in rows for cell in row[start:] if cell]
    return terms, [cell for row in rows for cell in row[start:] if cell]


def _described(rows: list[list[str]], usual: bool) -> bool:
    """Whether each line's second cell describes its set, and is not its first member."""
    seconds, later = [row[1] for row in rows], {x for row in rows for x in row[2:] if x}
    # A description can name a gene, but a first member is not listed again in its own set.
    recur = 3 * sum(row[1] in later and row.count(row[1]) == 1 for row in rows) >= len(rows) > 0
    if not recur:
        looks = {_look(cell) for cell in later}
        plain = (
            x and x != row[0] and _look(x) in looks for x, row in zip(seconds, rows, strict=True)
        )
        if (
            not rows
            or not all(plain)
            or like_marker(seconds[0])
            or len(set(seconds)) == 1 < len(rows)
        ):
            return True
    if usual and not recur:
        warn(f"{examples(seconds)} is taken as a description, as in GMT, but looks like a member.")
        return True
    warn(
        f"Each line is taken as a set's name ({rows[0][0]!r}) and its members, from {seconds[0]!r} "
        "on. If that describes the set, pass format='gmt'. If each line is a node and its sets, "
        "pass format='adjlist'."
    )
    return False


def _look(cell: str) -> tuple[bool, ...]:
    return cell.isdecimal(), cell.isupper(), " " in cell, ":" in cell


def _gaf(text: str, node: Column, term: Column) -> _Pairs:
    """The Gene Ontology's annotations: by default, each gene's symbol and its terms."""
    lines = enumerate(text.split("\n"), 1)
    rows = {i: line.split("\t")[:5] for i, line in lines if line.strip() and line[0] != "!"}
    if min(map(len, rows.values()), default=0) < 5:
        raise InputError("A line of GAF has at least five cells, with tabs between them.")
    kept = [i for i, row in rows.items() if "NOT" not in row[3].split("|")]
    if len(kept) < len(rows):
        warn(f"{len(rows) - len(kept):,} rows with the qualifier NOT are left out.")
    cells = np.array([rows[i] for i in kept], dtype=object).reshape(-1, 5)
    table = Table(["db", "id", "symbol", "qualifier", "term"], cells, np.array(kept))
    members, terms = _columns(table, "symbol" if node is None else node, term)
    return None if terms is None else cells[:, terms], id_cells(table, members)


def _headed(text: str) -> _Pairs:
    """Ids below a line such as ">name", or below a name and its description."""
    lines = [cell for line in text.split("\n") if (cell := line.strip(' \t"'))]
    if not lines[0].startswith(">"):
        lines[:2] = [f">{lines[0]}"]
    cells = pd.Series([line for line in lines if not line.startswith("#")])
    heads = cells.str.startswith(">")
    return cells.str.lstrip("> ").where(heads).ffill()[~heads], cells[~heads]


def _is_usual(name: str) -> bool:
    # SET is a gene.
    return column_key(name) in MEMBER_NAMES or (column_key(name) in TERM_NAMES and name != "SET")


def _plain_list(cells: np.ndarray) -> list[str] | None:
    """The ids, if there is one a line below at most a heading, or all are on one line."""
    if len(cells) == 1:
        return None if any(map(_is_usual, cells[0])) else list(cells[0])
    if cells[1:, 1:].any() or (
        sum(map(_is_usual, cells[0])) > 1 and not _is_usual("".join(cells[0]))
    ):
        return None
    heading, texts = " ".join(cells[0]).strip(), list(cells[1:, 0])
    if _is_usual(heading):
        return texts
    numbers = len(texts) > 1 and all(map(NUMBER.fullmatch, texts))
    # R calls a vector's column x.
    if heading in ("x", "V1") or cells[0, 1:].any() or (numbers and not NUMBER.fullmatch(heading)):
        warn(f"The first line is skipped as a header: {heading[:60]!r}.")
        return texts
    return [heading, *texts]


def _is_score(values: set[str]) -> bool:
    """Whether a column holds fractions, or the same number throughout."""
    return all(map(NUMBER.fullmatch, values)) and (
        len(values) < 2 or not all(map(str.isdecimal, values))
    )


def _table(grid: Grid, header: bool | int | None, node: Column, term: Column) -> _Pairs:
    full = grid.filled[1]
    cells = full.cells
    unasked = header is None and node is None and (term is None or term is False) and not grid.named
    if unasked and (listed := _plain_list(cells)) is not None:
        check_calculated(listed)
        return None, listed
    if header is None:
        usual = (i for i, row in enumerate(cells[:30]) if any(map(_is_usual, row)))
        # A header's names do not come back below it.
        if (i := next(usual, None)) is not None and not set(filter(None, cells[i])) & set(
            cells[i + 1 : 1000].flat
        ):
            header = int(full.lines[i])
    table = find_table(grid, header, [node, term or None], edges=False)
    members, terms = _columns(table, node, term)
    kept = ~np.isin(table.cells[:, members if terms is None else terms], ["", *MISSING])
    table = Table(table.names, table.cells[kept], table.lines[kept])
    if terms is None:
        return None, id_cells(table, members)
    check_calculated(table.cells[:, terms])
    pairs = pd.DataFrame({"term": table.cells[:, terms], "node": id_cells(table, members)})
    pairs = _unjoined(_unjoined(pairs, "term", "node"), "node", "term")
    return pairs["term"], pairs["node"]


def _unjoined(pairs: pd.DataFrame, column: str, other: str) -> pd.DataFrame:
    """A row for each item, where a column lists several in a cell."""
    cells = pd.Series(pairs[column].unique(), dtype=object)
    for mark in ";|,/":
        if not (joined := cells[cells.str.contains(mark, regex=False)]).size:
            continue
        # Names hold commas too, so it takes one row for each list, and items that recur.
        items = cells.str.split(mark).explode().str.strip()
        signs = pairs[other].is_unique, not items.is_unique
        if any(signs) if mark in ";|" else all(signs) or (signs[0] and len(items) > 2 * len(cells)):
            warn(f"Cells such as {examples(joined, 1)} are split at {mark!r}.")
            pairs = pairs.assign(**{column: pairs[column].str.split(mark)}).explode(column)
            pairs[column] = pairs[column].str.strip()
            return pairs[pairs[column] != ""]
    return pairs


def _columns(table: Table, node: Column, term: Column) -> tuple[int, int | None]:
    members, terms = table.chosen(node=node, term=None if term is False else term)
    if node is None and usual_ends(table):
        raise InputError(f"{table.describe()}, as edges do. For sets, pass node= and term=.")
    if term is None:
        terms = next((i for i in table.named(TERM_NAMES) if i != members), None)
    if members is None:
        members = next((i for i in table.named(MEMBER_NAMES) if i != terms), None)
    taken = (members, terms, *table.named(ROW_NUMBERS))
    free = [i for i in range(table.width) if i not in taken]
    # Scores beside a list of seeds name no sets.
    if table.width > 1:
        free = [i for i in free if not _is_score(table.distinct(i))]
    lacking = (members is None) + (terms is None and term is not False)
    if not lacking or (members is not None and not free):
        return members or 0, terms
    if len(free) > lacking or not free:
        raise InputError(
            f"{table.describe()}. Pass node= and term=, or term=False for one set. If each line "
            "is a node and its sets, pass format='adjlist'."
        )
    free.sort(key=lambda i: -len(table.distinct(i)))
    members = free.pop(0) if members is None else members
    # A column with a value of its own on every row describes the nodes, and groups none.
    if free and len(set(table.cells[:, free[0]])) < len(table.cells):
        terms = free[0]
    if table.width > 1:
        sets = "all as one set" if terms is None else f"{table.title(terms)!r} as their sets"
        warn(
            f"The column {table.title(members)!r} is taken as the nodes, and {sets}. "
            "To choose others, pass node= and term=."
        )
    return members, terms
