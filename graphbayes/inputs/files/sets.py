"""Sets of nodes: a list of seeds, a GMT file, or a table of node and term."""

import re
from collections.abc import Hashable, Iterable
from os import PathLike
from pathlib import PurePath

import numpy as np

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import MISSING
from graphbayes.inputs.columns import LABEL_NAMES, NODE_NAMES, ROW_NUMBERS, column_key
from graphbayes.inputs.files.formats import open_source, read_cells
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.header import find_table
from graphbayes.inputs.files.lists import like_gmt
from graphbayes.inputs.files.source import Options, reading
from graphbayes.inputs.files.tables import id_cells
from graphbayes.inputs.files.values import check_calculated, warn_of_reformatting
from graphbayes.inputs.guesses import usual_ends
from graphbayes.inputs.ids import node_ids
from graphbayes.inputs.table import NUMBER, Column, Table

_MEMBERS = (
    *NODE_NAMES[:2],
    *("gene", "genes", "genesymbol", "symbol", "geneid", "genename", "protein", "proteinid"),
    *("entrez", "entrezid", "entrezgene", "seed", "seeds", "member", "nodes", "ids"),
    *NODE_NAMES[2:],
)
_TERMS = (
    *("term", "set", "geneset", "gsname", "setname", "termid", "goterm", "goid", "go"),
    *("disease", "diseasename", "diseaseid", "pathway", "phenotype", "function", "module"),
    *LABEL_NAMES,
)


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
    """Read sets of nodes from a list of ids, a GMT file, or a table of node and term.

    Parameters
    ----------
    path : str or path
        The file.
    format : {"table", "excel", "parquet", "gmt"}, optional
        The file's format.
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
        if content.format == "gmt" or (unasked and like_gmt(content.text)):
            terms, members = _gmt(content.text)
        else:
            grid = read_cells(content, Options(sep=sep, comment=comment, sheet=sheet))
            terms, members = _table(grid, header, node, term)
        ids = node_ids(members)
        warn_of_reformatting(dict.fromkeys(ids))
        names = [PurePath(content.name).stem] * len(ids) if terms is None else node_ids(terms)
        sets: dict[Hashable, dict[Hashable, None]] = {}
        for name, member in zip(names, ids, strict=True):
            sets.setdefault(name, {})[member] = None
        if not sets:
            raise InputError("The file lists no members.")
        return {name: list(members) for name, members in sets.items()}


def _gmt(text: str) -> tuple[Iterable[str] | None, Iterable[str]]:
    terms: list[str] = []
    members: list[str] = []
    seen, empty = set(), []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        name, *rest = (cell.strip().strip('"') for cell in line.split("\t"))
        if not name or not rest or name in seen:
            raise InputError(
                f"Line {number} is not a new name, a description and the members, with tabs "
                f"between them: {line[:60]!r}."
            )
        seen.add(name)
        # Enrichr writes each gene with a weight, as in TP53,1.0.
        listed = [re.sub(r",\d\.\d+$", "", cell) for cell in rest[1:] if cell]
        empty += [] if listed else [name]
        terms += [name] * len(listed)
        members += listed
    if empty:
        warn(f"The sets {examples(empty)} have no members, and are left out.")
    return terms, members


def _is_usual(name: str) -> bool:
    # SET is a gene.
    return column_key(name) in _MEMBERS or (column_key(name) in _TERMS and name != "SET")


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


def _table(
    grid: Grid, header: bool | int | None, node: Column, term: Column
) -> tuple[Iterable[str] | None, Iterable[str]]:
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
    if terms is not None:
        check_calculated(table.cells[:, terms])
    return None if terms is None else table.cells[:, terms], id_cells(table, members)


def _columns(table: Table, node: Column, term: Column) -> tuple[int, int | None]:
    members = None if node is None else table.column(node, "node")
    terms = None if term is None or term is False else table.column(term, "term")
    if members is not None and members == terms:
        raise InputError("node= and term= name the same column.")
    if node is None and usual_ends(table):
        raise InputError(f"{table.describe()}, as edges do. For sets, pass node= and term=.")
    if term is None:
        terms = next((i for i in table.named(_TERMS) if i != members), None)
    if members is None:
        members = next((i for i in table.named(_MEMBERS) if i != terms), None)
    taken = (members, terms, *table.named(ROW_NUMBERS))
    free = [i for i in range(table.width) if i not in taken]
    # Scores beside a list of seeds name no sets.
    if table.width > 1:
        free = [i for i in free if not _is_score(table.distinct(i))]
    lacking = (members is None) + (terms is None and term is not False)
    if not lacking or (members is not None and not free):
        return members or 0, terms
    if len(free) > lacking or not free:
        raise InputError(f"{table.describe()}. Pass node= and term=, or term=False for one set.")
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
