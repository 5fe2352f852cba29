"""The usual names of table columns, for DataFrames and files alike."""

import re
from collections.abc import Hashable, Iterable, Sequence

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
