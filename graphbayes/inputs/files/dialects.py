"""Text formats with rules of their own: adjacency lists, SIF, GAL, GWT, KONECT and BioGRID."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import (
    BIOGRID_NAMES,
    LABEL_NAMES,
    NODE_NAMES,
    column_key,
    find_column,
)
from graphbayes.inputs.files.delimited import split_lines, split_table
from graphbayes.inputs.files.grid import Grid, find_table
from graphbayes.inputs.files.source import Options, Source, check_declared_nodes
from graphbayes.inputs.files.tables import table_edges
from graphbayes.inputs.ids import node_ids, node_index, number_nodes
from graphbayes.inputs.network import Network, warn_of_two_modes
from graphbayes.inputs.table import NUMBER

#: The first line of GAL and GWT: the count of nodes, alone or between 0 and two names.
_SPATIAL_HEADER = re.compile(r"\s*(?:0[ \t]+(\d{1,9})(?:[ \t]+\S.*)?|(\d{1,9}))[ \t]*\n")
_SEEN = 2**17


def _network(rows: list[list[str]], *, ordered: bool = False) -> Network:
    """From rows of a node and its neighbours. `ordered` keeps even numbers in the lines' order."""
    texts = [row[0] for row in rows] + [text for row in rows for text in row[1:]]
    ids = np.array(node_ids(texts), dtype=object)
    codes, nodes = pd.factorize(ids) if ordered else number_nodes(ids)
    sources = np.repeat(codes[: len(rows)], [len(row) - 1 for row in rows])
    # Some writers list each edge at both ends, and some at one. Neither is worth a warning.
    ends = np.sort([sources, codes[len(rows) :]], axis=0)
    first, second = np.divmod(np.unique(ends[0] * len(nodes) + ends[1]), len(nodes))
    return Network(nodes.tolist(), first, second, edges_only=not ordered)


def _first_rows(text: str) -> list[list[str]]:
    start = text if len(text) < _SEEN else text[: text.rfind("\n", 0, _SEEN) + 1]
    with suppress(InputError):
        return split_lines(re.sub(r" # .*", "", start), Options())
    return []


def parse_adjlist(source: Source, options: Options) -> Network:
    return _network(adjacency_rows(source.text, options))


def adjacency_rows(text: str, options: Options) -> list[list[str]]:
    text = re.sub(r" #.*", "", text) if options.comment is None else text
    return split_lines(_without_colons(text), options)


def _without_colons(text: str) -> str:
    """Lines such as "a: b, c" in the plain form."""
    if re.search(r"(?m)^(?![#%]|\s*$|[^\s:]+:(\s|$))", text):
        return text
    return re.sub(r"(?m):(\s|$)|,", r" \1", text)


def like_adjlist(text: str) -> bool:
    """Whether each line starts with a new node, and goes on with any number of others."""
    rows = _first_rows(_without_colons(text[: _SEEN + 1]))
    heads = {row[0] for row in rows}
    if len(heads) < max(len(rows), 3) or any(len(set(row[1:])) < len(row) - 1 for row in rows):
        return False
    listed = set(chain.from_iterable(row[1:] for row in rows))
    if any(re.search(r"[{}]|^-?\d*[.,]\d", cell) for cell in listed) or "," in "".join(heads):
        return False
    # A title, a header or a total shares no cell with the other lines.
    for row, others in (rows[0], rows[1:]), (rows[-1], rows[:-1]):
        if len(row) > 1 and set(row).isdisjoint(chain.from_iterable(others)):
            return False
    lengths = {len(row) for row in rows[1:]}
    if len(text) >= _SEEN and lengths not in ({2}, {3}):
        heads.update(re.findall(r"(?m)^ *([^\s,;:]+)", text))
    if len(lengths) == 1:
        found = listed <= heads and len(rows[0]) > 1 and max(*lengths, len(rows[0])) > 3
    else:
        found = len(lengths) > 3 or 2 * len(listed & heads) > len(listed)
    if found and {len(row) for row in rows} == {2, 3} and all(map(NUMBER.fullmatch, listed)):
        raise InputError(
            "The lines have two or three cells. If each is a node and its neighbours, pass "
            "format='adjlist'. If some edges lack their weight, fill it in."
        )
    if found:
        warn("Each line is taken as a node and its neighbours. For edges, pass format='table'.")
    return found


def parse_sif(source: Source, options: Options) -> Network:
    # With a tab anywhere, names may hold spaces.
    lines = source.text[:_SEEN].strip().split("\n")
    marks = (mark for mark in ";," if 2 * sum(x.count(mark) > 1 for x in lines) > len(lines))
    sep = options.sep or ("\t" if "\t" in source.text else next(marks, " "))
    rows = split_lines(source.text, replace(options, sep=sep))
    if short := next((row for row in rows if len(row) == 2), None):
        raise InputError(
            f"A line of SIF has a node, an interaction and other nodes, not {examples(short)}."
        )
    # Pathway Commons and others write a header, which the format does not have.
    top = rows[0] if rows else []
    named = len(top) > 2 and re.match("(?i)interaction|relation|type", top[1])
    if named and not any(row[1:2] == top[1:2] or top[0] in row for row in rows[1:]):
        warn(f"The first line is skipped as a header: {examples(top)}.")
        rows = [row[:3] for row in rows[1:]]
    return _network([[row[0], *row[2:]] for row in rows])


def like_sif(text: str) -> bool:
    """Whether the second cell is a kind of interaction. With one target a line, it is a table."""
    rows = _first_rows(text)
    kinds = {row[1] for row in rows if len(row) > 1}
    targets = {cell for row in rows for cell in row[2:]}
    heads = {row[0] for row in rows}
    lengths = {len(row) for row in rows}
    found = (
        len(lengths) > 1
        and 2 not in lengths
        and 2 * len(kinds) <= len(rows)
        and not any(map(NUMBER.fullmatch, kinds))
        and kinds.isdisjoint(targets | heads)
        and not heads.isdisjoint(targets)
        and not any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in targets)
        and (len(rows[0]) > 2 or rows[0][0] in targets or 1 in map(len, rows[1:]))
        and not {*rows[0]}.isdisjoint(chain.from_iterable(rows[1:]))
    )
    if found:
        warn("The file is taken as SIF: a node, a kind of interaction, and other nodes.")
    return found


def _gal_rows(text: str) -> list[list[str]]:
    if not (header := _SPATIAL_HEADER.match(text)):
        raise InputError("The file is not GAL: its first line does not hold the count of nodes.")
    lines = (line.split() for line in text[header.end() :].split("\n") if line.strip())
    rows = []
    for words in lines:
        row = words[:1] if words[1:] == ["0"] else words[:1] + next(lines, [])
        if words[1:] != [str(len(row) - 1)]:
            raise InputError(
                f"The line {' '.join(words)[:60]!r} is not a node and the count of the neighbours "
                "on the next line, as in GAL."
            )
        rows.append(row)
    heads = {row[0] for row in rows}
    if not len(heads) == len(rows) == int(header[1] or header[2]):
        raise InputError(
            f"The file declares {header[1] or header[2]} nodes but lists {len(heads)}."
        )
    if strangers := sorted(set(chain.from_iterable(rows)) - heads):
        raise InputError(f"The neighbours {examples(strangers)} are not among the nodes.")
    return rows


def parse_gal(source: Source, options: Options) -> Network:
    # The lines follow the rows of the map's table, and so will a list of labels.
    return _network(_gal_rows(source.text), ordered=True)


def like_gal(text: str) -> bool:
    with suppress(InputError):
        # "0 5" alone is an edge, and the rest need not be split to know that.
        return not re.match(r"0\s+\d+\s*\n|0\s+\d+\s+[\d.]+\s*\n", text) and bool(_gal_rows(text))
    return False


def like_gwt(text: str) -> bool:
    return bool(re.match(r"0 +\d+ +\S+ +[^\W\d]\S* *\n\S+ +\S+ +[\d.eE+-]+ *\n", text))


def like_lgl(text: str) -> bool:
    """Whether each line such as "# a" names a node, with its neighbours and weights below."""
    if not re.match(r"# \S+\n", text):
        return False
    rows = [line.split() for line in text.split("\n")[:-1] if line.strip()]
    heads = {row[-1] for row in rows if row[0] == "#"}
    weighted = (
        len(row) < 3 and all(map(NUMBER.fullmatch, row[1:])) for row in rows if row[0] != "#"
    )
    return len(heads) > 1 and all(weighted) and not heads.isdisjoint(row[0] for row in rows)


def like_gmt(text: str) -> bool:
    """Whether each line is a name and any number of members, set off by tabs."""
    start = text if len(text) < _SEEN else text[: text.rfind("\n", 0, _SEEN)]
    rows = [line.split("\t") for line in start.split("\n")[:200] if line.strip()]
    rows = [row for row in rows if not row[0].startswith("#")]
    lengths = {len(row) for row in rows}
    if (
        not rows
        or len({row[0] for row in rows}) < len(rows)
        or min(lengths) < 2 + (max(lengths) < 4)
    ):
        return False
    linked = all(row[1].startswith("http") and len(row) > 3 for row in rows)
    named = find_column(rows[0], NODE_NAMES + LABEL_NAMES) is not None
    return linked or (not named and len(lengths) > 1)


def parse_konect(source: Source, options: Options) -> Network:
    """Edges with perhaps a weight and a time, below a line that tells the graph's kind."""
    grid = split_table(source, replace(options, comment="%"))
    table = find_table(grid, False, [], edges=True)
    kind = source.text[:200].partition("\n")[0]
    marks = set(table.cells[:, 2:3].ravel())
    events = (
        "-1" in marks and marks <= {"1", "+1", "-1"} and not re.search(r"signed|\bweighted", kind)
    )
    if options.weight is None:
        weighted = table.width > 2 and "unweighted" not in kind and not events
        options = replace(options, weight=weighted and 2)
    if options.source is None:
        options = replace(options, source=0, target=1)
    network = table_edges(table, options)
    if "bip" in kind:
        declared = re.match(r".*\n% *\d+ +(\d{1,9}) +\d+", source.text)
        network = _two_modes(network, int(declared[1]) if declared else 0)
    network = replace(network, directed="asym" in kind)
    return _at_the_end(network, table.cells) if events else network


def _two_modes(network: Network, declared: int) -> Network:
    """The targets as a second kind of node, after at least so many sources."""
    if (ids := np.asarray(network.nodes)).dtype.kind != "i":
        raise InputError("The two kinds of node must be numbered from 1.")
    ends = ids[[network.sources, network.targets]]
    first = max(declared, int(ends[0].max()))
    # Some copies of these files have numbered the second kind on already.
    if ends[1].min() <= first:
        warn_of_two_modes(first, int(ends[1].max()))
        ends[1] += first + (ends[1].min() == 0)
    codes, nodes = number_nodes(ends.T.ravel())
    return replace(network, nodes=nodes, sources=codes[::2], targets=codes[1::2])


def _at_the_end(network: Network, cells: np.ndarray) -> Network:
    """The edges whose last event adds them."""
    ends = np.column_stack([network.sources, network.targets])
    events = pd.DataFrame(ends if network.directed else np.sort(ends))
    if cells.shape[1] > 3:
        events = events.iloc[np.argsort(pd.to_numeric(cells[:, 3], "coerce"), kind="stable")]
    kept = events.drop_duplicates(keep="last").index
    kept = kept[cells[kept, 2] != "-1"]
    warn(f"The rows add and remove edges, and the {len(kept):,} that remain at the end are taken.")
    return replace(network, sources=ends[kept, 0], targets=ends[kept, 1], weights=None)


def parse_gwt(source: Source, options: Options) -> Network:
    """Pairs of areas and a number, below the count of areas."""
    if not (header := _SPATIAL_HEADER.match(source.text)):
        raise InputError("The file is not GWT: its first line does not hold the count of nodes.")
    body = replace(source, text="\n" + source.text[header.end() :])
    table = find_table(split_table(body, Options(sep=" ", comment="")), False, [], edges=True)
    weight = options.weight is None and 2
    network = table_edges(table, replace(options, source=0, target=1, weight=weight))
    if weight and np.ptp(network.weights):
        warn(
            "The third column is taken as the weights. If it holds distances, as GeoDa writes "
            "them, far neighbours count most: pass weight=False."
        )
    count, ids = int(header[1] or header[2]), node_index(network.nodes)
    check_declared_nodes(count, len(source.text))
    # The first column follows the rows of the map's table, and so will a list of labels.
    nodes = ids[pd.unique(np.r_[network.sources, network.targets])]
    found = f"The file declares {count} nodes but lists {len(nodes)}"
    if count < len(nodes):
        raise InputError(f"{found}.")
    if count > len(nodes):
        every = pd.RangeIndex(count, name="node") + int(0 not in nodes)
        numbered = nodes.is_monotonic_increasing and nodes.isin(every).all()
        nodes = every if numbered else nodes
        warn(f"{found}. The others {'are added' if numbered else 'can be named by labels'}.")
    sources, targets = nodes.get_indexer(ids)[[network.sources, network.targets]]
    partial = count > len(nodes)
    return Network(nodes, sources, targets, network.weights, edges_only=partial, from_matrix=True)


def split_biogrid(source: Source, options: Options) -> Grid:
    """Its remarks hold stray quotes and hashes, and only the tab means anything."""
    plain = replace(source, text=source.text.replace('"', "").removeprefix("#"))
    grid = split_table(plain, Options(sep="\t", comment=""))
    keys = [column_key(name).replace("organismid", "organism") for name in grid.cells[0]]
    names = *BIOGRID_NAMES[0], "organisminteractora", "organisminteractorb"
    if not set(names) <= set(keys):
        return grid
    columns = [keys.index(name) for name in names]
    symbols, taxa = (grid.cells[1:, pair].ravel() for pair in (columns[:2], columns[2:]))
    # Organisms share symbols. Of those that have one, the file's commonest keeps it plain.
    rarity = pd.Series(taxa).value_counts().rank(method="first", ascending=False)[taxa]
    other = rarity.to_numpy() > rarity.groupby(symbols).transform("min").to_numpy()
    if other.any():
        symbols[other] += " (" + taxa[other] + ")"
        grid.cells[1:, columns[:2]] = symbols.reshape(-1, 2)
        shown = examples(pd.unique(symbols[other]))
        warn(f"Several organisms share symbols, so the rarer get their taxon's number: {shown}.")
    return grid
