"""The usual names of table columns, for DataFrames and files alike."""

import re
from collections.abc import Hashable, Iterable, Sequence

SOURCE_TARGET_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("u", "v"),
    ("sourceid", "targetid"),
    ("sourcenode", "targetnode"),
    ("fromid", "toid"),
    ("fromnode", "tonode"),
    ("fromnodeid", "tonodeid"),
    ("source", "destination"),
    ("origin", "destination"),
    ("src", "dest"),
    ("src", "tgt"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("nodea", "nodeb"),
    ("vertex1", "vertex2"),
    ("protein1", "protein2"),
    ("proteina", "proteinb"),
    ("gene1", "gene2"),
    ("genea", "geneb"),
)
WEIGHT_NAMES = (
    "weight",
    "weights",
    "edgeweight",
    "combinedscore",
    "score",
    "strength",
    "similarity",
)
NODE_NAMES = ("node", "nodeid", "id", "name", "nodename", "vertex", "vertexid")
LABEL_NAMES = (
    "label",
    "class",
    "category",
    "group",
    "labels",
    "classlabel",
    "community",
    "cluster",
)


def plain_name(name: Hashable) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def find_column(columns: Sequence[Hashable], names: Iterable[str]) -> int | None:
    """Position of the column that has the earliest of these names."""
    plain = [plain_name(column) for column in columns]
    return next((plain.index(name) for name in names if name in plain), None)
