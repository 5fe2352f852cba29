"""Sizes past which input is refused; docs/large-graphs.md lists them for users."""

from graphbayes.errors import InputError

MAX_NODES = 10_000_000
MAX_CLASSES = 256
MAX_FILE_BYTES = 2 * 2**30


def check_node_count(count: int) -> None:
    if count > MAX_NODES:
        raise InputError(
            f"The graph has {count:,} nodes, and the limit is {MAX_NODES:,}. "
            "Fit the part of it around the nodes that you care about."
        )
