"""What every file and object is first turned into, and the one rule that cleans it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from graphbayes.errors import InputError, examples, warn
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.limits import check_node_count


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, and edges between their positions, before any cleaning."""

    nodes: Sequence[Hashable] | pd.Index
    sources: Ints
    targets: Ints
    weights: Any = None
    #: None where the input does not say, as in a table of edges.
    directed: bool | None = None
    attributes: Sequence[dict[str, Any]] = ()
    #: A list of edges cannot name a node that has none, so labels may add such nodes.
    edges_only: bool = False
    embeddings: dict[str, Floats] = field(default_factory=dict)
    #: A matrix shows by its shape whether it has a direction.
    from_matrix: bool = False
    #: Whether, as in a matrix, an edge that is listed both ways is no repeat.
    lists_twice: bool = False


def matrix_network(matrix: Any, nodes: Sequence[Hashable] | pd.Index) -> Network:
    """The arcs of a square matrix, or the edges from the rows to the columns of a two-mode one."""
    arcs = sparse.coo_array(matrix)
    weights = None if arcs.dtype.kind != "c" and (arcs.data == 1).all() else arcs.data
    offset = len(nodes) - arcs.shape[1]
    return Network(nodes, arcs.row, arcs.col + offset, weights, from_matrix=not offset)


def warn_of_two_modes(first: int, second: int) -> None:
    warn(
        f"The graph has two kinds of node, each numbered from 1. The {first} of the first kind "
        f"keep their numbers, and the {second} of the second get theirs plus {first}."
    )


def cleaned(
    network: Network, directed: bool | None = None, drop: str = ""
) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    """The adjacency matrix, and the arcs if they have a direction.

    This is the one cleaning rule: a pair gets the largest weight of its arcs, and loops go.
    `directed` overrules the input. With `drop`, which is advice, a direction goes with a warning.
    """
    n, sources, targets = len(network.nodes), network.sources, network.targets
    if n == 0:
        raise InputError("The graph has no nodes.")
    if directed and network.directed is False:
        raise InputError(
            "directed=True needs arcs, and this graph is undirected. Pass a table of source and "
            "target, or a directed graph; read_graph gives one if it has directed=True."
        )
    check_node_count(n)
    weights = np.ones(len(sources)) if network.weights is None else _checked_weights(network)
    loops = (sources == targets) & (weights > 0)
    kept = (sources != targets) & (weights > 0)
    sources, targets = sources[kept].astype(np.int64), targets[kept].astype(np.int64)
    stated = directed or network.directed
    if not (two_ways := stated or network.from_matrix or network.lists_twice):
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    pairs, pair_of = np.unique(sources * n + targets, return_inverse=True)
    largest = np.zeros(len(pairs))
    np.maximum.at(largest, pair_of, weights[kept])
    arcs = sparse.csr_array((largest, np.divmod(pairs, n)), shape=(n, n))
    one_way = one_sided(arcs) if two_ways and directed is not False else 0
    # A triangle is a common way to store an undirected matrix.
    triangular = (sources < targets).sum() in (0, len(sources))
    has_direction = one_way and (stated or (network.from_matrix and not triangular))
    changes = {
        "arcs without an equal reverse symmetrised": 0 if has_direction and not drop else one_way,
        "repeated edges merged": len(sources) - len(pairs),
        "self loops dropped": int(loops.sum()),
    }
    if any(changes.values()):
        counts = ", ".join(f"{count} {what}" for what, count in changes.items() if count)
        rule = f"A pair of nodes keeps its largest weight. {drop if has_direction else ''}"
        warn(f"The graph was made simple: {counts}. {rule.strip()}")
    return compact(arcs.maximum(arcs.T)), compact(arcs) if has_direction and not drop else None


def compact(matrix: Any) -> sparse.csr_array:
    """With sorted indices of 32 bits, which are all that SuperLU takes."""
    matrix = sparse.csr_array(matrix)
    matrix.sort_indices()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def one_sided(arcs: sparse.csr_array) -> int:
    """The pairs whose two arcs differ by more than rounding in single precision."""
    gaps = abs(arcs - arcs.T) - 1e-6 * arcs.maximum(arcs.T)
    return int((gaps.data > 0).sum()) // 2


def _checked_weights(network: Network) -> Floats:
    given = pd.Series(network.weights)
    numbers = given if given.dtype.kind in "mM" else pd.to_numeric(given, errors="coerce")
    if numbers.dtype.kind in "cmM":
        raise InputError(f"Edge weights must be real numbers, not {numbers.dtype}.")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    if len(bad := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        u, v = (examples([network.nodes[x[bad[0]]]]) for x in (network.sources, network.targets))
        signed = " Pass the negative edges as a second network, with their signs dropped."
        raise InputError(
            f"Edge weights must be finite numbers and not negative, but {len(bad)} are not: the "
            f"edge between {u} and {v} has weight {examples(given.iloc[bad[:1]])}."
            + signed
            * bool((values < 0).any())
        )
    return values
