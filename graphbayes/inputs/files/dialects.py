"""Tables of edges with rules of their own: KONECT, GWT and BioGRID."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.columns import BIOGRID_NAMES, column_key
from graphbayes.inputs.files.delimited import split_text
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.header import find_table
from graphbayes.inputs.files.lists import SPATIAL_HEADER
from graphbayes.inputs.files.source import Options, Source, check_declared_nodes
from graphbayes.inputs.files.tables import table_edges
from graphbayes.inputs.ids import node_index, number_nodes
from graphbayes.inputs.network import Network, warn_of_two_modes


def parse_konect(source: Source, options: Options) -> Network:
    """Edges with perhaps a weight and a time, below a line that tells the graph's kind."""
    grid = split_text(source.text, options.sep, "%", options.decimal)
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
    return _at_the_end(network, table.cells, directed="asym" in kind) if events else network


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


def _at_the_end(network: Network, cells: np.ndarray, *, directed: bool) -> Network:
    """The edges whose last event adds them."""
    ends = np.column_stack([network.sources, network.targets])
    events = pd.DataFrame(ends if directed else np.sort(ends))
    if cells.shape[1] > 3:
        events = events.iloc[np.argsort(pd.to_numeric(cells[:, 3], "coerce"), kind="stable")]
    kept = events.drop_duplicates(keep="last").index
    kept = kept[cells[kept, 2] != "-1"]
    warn(f"The rows add and remove edges, and the {len(kept):,} that remain at the end are taken.")
    return replace(network, sources=ends[kept, 0], targets=ends[kept, 1], weights=None)


def parse_gwt(source: Source, options: Options) -> Network:
    """Pairs of areas and a number, below the count of areas."""
    if not (header := SPATIAL_HEADER.match(source.text)):
        raise InputError("The file is not GWT: its first line does not hold the count of nodes.")
    grid = split_text("\n" + source.text[header.end() :], " ", "", None)
    table = find_table(grid, False, [], edges=True)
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
    return Network(nodes, sources, targets, network.weights, True, edges_only=count > len(nodes))


def split_biogrid(source: Source, options: Options) -> Grid:
    """Its remarks hold stray quotes and hashes, and only the tab means anything."""
    grid = split_text(source.text.replace('"', "").removeprefix("#"), "\t", "", None)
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
