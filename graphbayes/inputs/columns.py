"""A table's columns and their usual names, for DataFrames and files alike."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.support.arrays import Ints

BIOGRID_NAMES = (
    ("officialsymbolinteractora", "officialsymbolinteractorb"),
    ("officialsymbola", "officialsymbolb"),
)
SOURCE_TARGET_NAMES = (
    *BIOGRID_NAMES,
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
    ("subject", "object"),
    ("head", "tail"),
    ("row", "col"),
    ("row", "column"),
    ("startid", "endid"),
    ("interactora", "interactorb"),
    ("idsinteractora", "idsinteractorb"),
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
#: pandas and R write an index without a name, which pandas reads back as Unnamed: 0.
ID_NAMES = (*NODE_NAMES, "", "unnamed0")
MEMBER_NAMES = (
    *NODE_NAMES[:2],
    *("gene", "genes", "genesymbol", "symbol", "geneid", "genename", "protein", "proteinid"),
    *("entrez", "entrezid", "entrezgene", "seed", "seeds", "member", "members", "nodes", "ids"),
    *NODE_NAMES[2:],
)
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
TERM_NAMES = (
    *("term", "set", "geneset", "gsname", "setname", "terms", "termid", "goterm", "goid", "go"),
    *("disease", "diseasename", "diseaseid", "pathway", "phenotype", "function", "module"),
    *LABEL_NAMES,
)
#: Columns that number the rows, as pandas, R and Cytoscape call them.
ROW_NUMBERS = ("", "index", "row", "edge", "edgeid", "unnamed0", "suid", "indexlevel0")

#: The user's choice of a column, if any.
Column = str | int | None

NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
POSITION = re.compile(r"-?[0-9]{1,9}")
#: The rows that a guess rests on.
SAMPLE = 1000


def plain_name(name: Hashable) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def column_key(name: Hashable) -> str:
    """A plain name, without a unit or remark in brackets."""
    return plain_name(re.sub(r"(?<=\w)\s*[(\[\uff08](?!s\)).*", "", str(name)))


def are_twins(first: str, second: str) -> bool:
    """Whether two names differ as gene_a_id and gene_b_id do."""
    a, b = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name) for name in (first, second))
    differing = [(x.lower(), y.lower()) for x, y in zip(a, b, strict=False) if x != y]
    pairs = (("1", "2"), ("a", "b"), *SOURCE_TARGET_NAMES)
    return len(a) == len(b) and len(differing) == 1 and differing[0] in pairs


def find_column(columns: Sequence[Hashable], names: Iterable[str]) -> int | None:
    """Position of the column that has the earliest of these names."""
    plain = [plain_name(column) for column in columns]
    return next((plain.index(name) for name in names if name in plain), None)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of data as text, and the columns' names if there are any."""

    names: list[str] | None
    cells: np.ndarray
    lines: Ints
    sep: str = ""
    #: A DataFrame's first rows. It has no options, so a doubt is a warning and not an error.
    in_memory: bool = False
    #: The plain name of the column that the format itself marks as the rows' ids.
    key: str = ""
    #: The position of the first column that was dropped for being empty.
    empty: int | None = None

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def describe(self) -> str:
        if self.names is None:
            return f"The table has no header and {self.width} columns: {examples(self.cells[0], 6)}"
        return f"The table has the columns {examples(self.names, 15)}"

    def named(self, names: Sequence[str]) -> list[int]:
        """Positions of the columns with these plain names, best first."""
        plain = [column_key(name) for name in self.names or []]
        for name in names:
            if name and plain.count(name) > 1 and not self.in_memory:
                raise InputError(f"{self.describe()}, and {name!r} twice. Choose by position.")
        return [plain.index(name) for name in names if name in plain]

    def column(self, wanted: str | int, option: str) -> int:
        """Position of the column that the user chose, by name or by position from 0 or -1."""
        if isinstance(wanted, str):
            if self.names and self.names.count(wanted) == 1:
                return self.names.index(wanted)
            if found := self.named([column_key(wanted)]):
                return found[0]
        if POSITION.fullmatch(str(wanted)) and -self.width <= int(wanted) < self.width:
            if self.empty is not None and self.empty <= int(wanted):
                shown = examples(self.cells[:, int(wanted)], 1)
                warn(f"An empty column is not counted, so {option}={wanted} holds {shown}.")
            return int(wanted) % self.width
        raise InputError(
            f"{option}={wanted!r} is neither a column's name nor its position from 0. "
            f"{self.describe()}."
        )

    def chosen(self, **options: Column) -> list[int | None]:
        """Positions of the two columns that these options name, with None for one not given."""
        found = [None if x is None else self.column(x, option) for option, x in options.items()]
        if found[0] is not None and found[0] == found[1]:
            raise InputError(f"{'= and '.join(options)}= name the same column.")
        return found

    def distinct(self, column: int) -> set[str]:
        """The values in a column's first rows."""
        return set(self.cells[:SAMPLE, column]) - {""}

    def title(self, column: int) -> str | int:
        return self.names[column] if self.names else column


def frame_table(frame: pd.DataFrame) -> Table:
    """The first rows of a DataFrame, as a file would hold them."""
    head = frame.iloc[:SAMPLE]
    cells = np.frompyfunc(str, 1, 1)(head.astype(object).to_numpy())
    cells[head.isna().to_numpy(dtype=bool)] = ""
    names = [str(name) for name in frame.columns]
    unnamed = list(frame.columns) == list(range(len(names)))
    return Table(None if unnamed else names, cells, np.arange(len(head)), in_memory=True)
