"""Every format as one entry: how it is recognised, and what parses it or what to export."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from graphbayes.errors import InputError
from graphbayes.inputs.classes import TO_PRIORITIZE
from graphbayes.inputs.files import dialects, tables
from graphbayes.inputs.files.binary_tables import read_parquet, read_sheet
from graphbayes.inputs.files.delimited import split_table
from graphbayes.inputs.files.encodings import decode
from graphbayes.inputs.files.gml import parse_gml
from graphbayes.inputs.files.grid import Grid
from graphbayes.inputs.files.markup import parse_gexf, parse_graphml
from graphbayes.inputs.files.matrices import parse_mat, parse_mtx, parse_npz
from graphbayes.inputs.files.node_link import parse_json
from graphbayes.inputs.files.pajek import parse_pajek
from graphbayes.inputs.files.source import Options, Source, unpack
from graphbayes.inputs.network import Network


@dataclass(frozen=True)
class Format:
    """A format is known by its `opening`, else by a suffix, else by the `shape` of its lines."""

    suffixes: str = ""
    opening: str = ""
    shape: Callable[[str], bool] | None = None
    #: The kinds of table have `cells`, from which their graph follows unless they have `parse`.
    cells: Callable[[Source, Options], Grid] | None = None
    parse: Callable[[Source, Options], Network] | None = None
    #: The options, of those that choose the graph, which the format has a use for.
    takes: tuple[str, ...] = ()
    binary: bool = False


_COLUMNS = ("source", "target", "weight")
_ATTRIBUTES = ("node_id", "weight")
_COMMENTS = r"(?:\s|[#%].*)*+"
_XML = r"\s*(?:<[?!](?:--(?s:.*?)--|[^>\[]*(?:\[(?s:.*?)\])?)>\s*)*+<(?:\w+:)?"

#: A binary format's opening is matched with its first bytes, or with the names in its zip archive.
FORMATS = {
    "table": Format(cells=split_table, parse=tables.parse_table, takes=_COLUMNS),
    "excel": Format(".xlsx", r"(?s)PK.*\nxl/workbook\.xml", None, read_sheet, None, _COLUMNS, True),
    "parquet": Format("", r"PAR1[\0-\x1f]", cells=read_parquet, takes=_COLUMNS, binary=True),
    "biogrid": Format(
        "", r"#BioGRID Interaction ID\t", cells=dialects.split_biogrid, takes=_COLUMNS
    ),
    "matrix": Format(parse=tables.parse_matrix),
    "graphml": Format(".graphml", _XML + "graphml", parse=parse_graphml, takes=_ATTRIBUTES),
    "gexf": Format(".gexf", _XML + "gexf", parse=parse_gexf, takes=_ATTRIBUTES),
    "gml": Format(
        ".gml",
        _COMMENTS + r"(?i:((Creator|Version)\s.*\s*)*+graph\s*\[)",
        parse=parse_gml,
        takes=_ATTRIBUTES,
    ),
    "json": Format(".json .cyjs", r'\s*\{\s*"', parse=parse_json, takes=_ATTRIBUTES),
    "pajek": Format(
        ".clu",
        _COMMENTS + r"\*(?i:network|vertices|partition)\b",
        parse=parse_pajek,
        takes=("node_id",),
    ),
    "mtx": Format(".mtx", r"\s*%+(?i:MatrixMarket)", parse=parse_mtx),
    "npz": Format(".npz", r"(?s)PK.*\.npy\n", parse=parse_npz, binary=True),
    "npy": Format("", r"\x93NUMPY", binary=True),
    "mat": Format("", r"MATLAB 5\.0 MAT", parse=parse_mat, takes=("weight",), binary=True),
    "konect": Format("", r"% ?(a?sym|bip)\b", parse=dialects.parse_konect, takes=_COLUMNS),
    "gal": Format(".gal", shape=dialects.like_gal, parse=dialects.parse_gal),
    "gwt": Format(".gwt .kwt", shape=dialects.like_gwt, parse=dialects.parse_gwt),
    "sif": Format(".sif", shape=dialects.like_sif, parse=dialects.parse_sif),
    "adjlist": Format(".adjlist", shape=dialects.like_adjlist, parse=dialects.parse_adjlist),
    "gmt": Format(".gmt"),
    "gaf": Format(".gaf", "!gaf-version"),
}

#: No signature, but five small integers in either byte order, and a variable's name.
_MATLAB_4 = r"(?s)(.[\0-\x13]\0\0.{8}[\0\1]\0{3}.\0{3}|\0\0[\0-\x13].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]"
_EXPORT = "Export it as GraphML, or its edges as CSV."
_UNPACK = "Unpack it, or use gzip or zip."
#: What is not read: its name, suffixes, opening, and what to do.
_REFUSED_BINARY = (
    ("a pickle, which could run code and is never loaded", "", r"\x80[\x02-\x05]", _EXPORT),
    ("a PyTorch file, a pickle that is never loaded", "", r"(?s)PK.*\.pkl\n", "Pass fit the Data."),
    ("an old or encrypted Excel workbook", "", r"\xd0\xcf\x11\xe0", "Save it as xlsx or CSV."),
    ("a binary Excel workbook", "", r"(?s)PK.*\nxl/workbook\.bin", "Save it as xlsx or CSV."),
    ("an OpenDocument file", "", r"(?s)PK.*\nmimetype\n", "Save it as xlsx or CSV."),
    ("a MATLAB version 4 file", "", _MATLAB_4, "Save it with the option -v7."),
    ("a MATLAB 7.3 file", "", r"MATLAB 7\.3", "Save it with the option -v7."),
    ("HDF5, such as h5ad", "", r"\x89HDF", "Pass fit the AnnData, or export the edges as CSV."),
    ("Feather or Arrow", "", r"ARROW1|FEA1\0", "Save it as Parquet or CSV."),
    (
        "R data",
        ".rds .rda .rdata",
        r"RD[XA][23]\n|X\n\0\0",
        "Save it with write.csv or write_graph.",
    ),
    ("a graph-tool file", "", r"\xe2\x9b\xbe gt", _EXPORT),
    ("a Gephi project", ".gephi", "", "Export the graph as GEXF."),
    ("a Cytoscape session", ".cys", "", "Export the network as GraphML or SIF."),
    ("a shapefile", ".shp", "", "Export its neighbours as GAL."),
    ("an SQLite database", "", "SQLite format 3", "Export the edges as CSV."),
    ("a tar archive", "", r"(?s).{257}ustar[\0 ]", _UNPACK),
    ("compressed with bzip2", "", r"BZh\d1AY", _UNPACK),
    (
        "compressed with xz, Zstandard, 7z or RAR",
        "",
        r"\xfd7zXZ|\(\xb5/\xfd|7z\xbc|Rar!\x1a",
        _UNPACK,
    ),
)
_REFUSED_TEXT = (
    ("Graphviz DOT", ".dot .gv", r"(\s|//.*)*+(strict +)?(di)?graph\b[^\n,;]*\s*\{", _EXPORT),
    ("UCINET DL", ".dl", r"\s*(?i:dl[\s,]+n[rm]? *=)", "Export it as Pajek or CSV."),
    ("GUESS GDF", ".gdf", "(?i:nodedef>)", _EXPORT),
    ("NetDraw VNA", ".vna", r"(?i:\*(node|tie) data)", "Export it as Pajek or CSV."),
    ("Trivial Graph Format", ".tgf", "", _EXPORT),
    ("DIMACS", ".dimacs", r"(c\b.*\n)*+p [a-z]+ +\d+ +\d+", _EXPORT),
    ("METIS", ".graph .metis", "", _EXPORT),
    ("LEDA", ".gw .lgr", _COMMENTS + r"LEDA\.GRAPH", _EXPORT),
    ("a multiline adjacency list", "", _COMMENTS + r"\S+ \d+\n\S+ \{", _EXPORT),
    ("LGL", ".lgl", "", _EXPORT),
    ("Tulip TLP", ".tlp", r"\(tlp ", _EXPORT),
    ("graph6 or sparse6", ".g6 .s6", ">>(graph|sparse)6<<", _EXPORT),
    ("RDF", ".ttl .nt .rdf .owl", "@prefix ", "Export subject and object as CSV."),
    ("Cytoscape CX", ".cx .cx2", "", "Export the network as GraphML or SIF."),
    ("XGMML", ".xgmml", _XML + r"graph\b", "Export the network as GraphML or SIF."),
    ("a web page", "", _XML + "(?i:html)", "Download the raw file instead."),
    ("XML, but neither GraphML nor GEXF", "", r"\s*<\?xml", _EXPORT),
    ("JSON Lines or a JSON list", ".jsonl .ndjson", r'\s*\[\s*(\[|\{\s*")', _EXPORT),
)


def open_source(
    path: Path, format: str | None, encoding: str | None, *, by_shape: bool = False
) -> Source:
    """The content and its format. `by_shape` tries the graph formats that could pass for tables."""
    if format is not None and format not in tuple(FORMATS):
        raise InputError(f"format= must be one of {', '.join(FORMATS)}, not {format!r}.")
    _refuse(_REFUSED_BINARY, "", path.suffix)
    source = unpack(path)
    start = source.data[:512].decode("latin-1")
    if source.members:
        start = "\n".join(["PK", *source.members, ""])
    if found := _by_opening(start, binary=True):
        if format not in (None, found):
            raise InputError(f"The file's format is {found}, and not format={format!r}.")
        return replace(source, format=found)
    suffix = Path(source.name).suffix.lower()
    _refuse(_REFUSED_BINARY, start, suffix)
    text = decode(source.data, encoding)
    if not text or text.isspace():
        raise InputError("The file is empty.")
    format = format or _text_format(text, suffix, by_shape)
    if FORMATS[format].binary:
        raise InputError(f"The file is text and not {format}. For a table, pass format='table'.")
    return replace(source, data=b"", text=text, format=format)


def _by_opening(start: str, *, binary: bool) -> str | None:
    kinds = {name: x.opening for name, x in FORMATS.items() if x.opening and x.binary == binary}
    return next((name for name, opening in kinds.items() if re.match(opening, start)), None)


def _refuse(kinds: tuple[tuple[str, str, str, str], ...], start: str, suffix: str) -> None:
    for name, suffixes, opening, advice in kinds:
        if suffix.lower() in suffixes.split() or (opening and re.match(opening, start)):
            raise InputError(f"The file is {name}. It cannot be read. {advice}")


def _text_format(text: str, suffix: str, by_shape: bool) -> str:
    start = text[:65536]
    if suffix not in (".jsonl", ".ndjson") and (found := _by_opening(start, binary=False)):
        return found
    _refuse(_REFUSED_TEXT, start, ".lgl" if by_shape and dialects.like_lgl(start) else suffix)
    for name, entry in FORMATS.items():
        if suffix in entry.suffixes.split():
            return name
    shapes = ((name, entry.shape) for name, entry in FORMATS.items() if by_shape)
    return next((name for name, shape in shapes if shape and shape(text)), "table")


def read_cells(source: Source, options: Options) -> Grid:
    cells = FORMATS[source.format].cells
    if cells is None:
        raise InputError(f"The file must be a table, not {source.format}.")
    return cells(source, options)


def parse(source: Source, options: Options) -> Network:
    entry = FORMATS[source.format]
    for name in (*_COLUMNS, "node_id"):
        value = getattr(options, name)
        if value is not None and value is not False and name not in entry.takes:
            instead = " Pass source= and target=." if entry.cells else ""
            raise InputError(f"{name}= has no use in the format {source.format}.{instead}")
    if entry.parse:
        network = entry.parse(source, options)
    elif entry.cells:
        network = tables.table_network(entry.cells(source, options), options)
    elif source.format == "npy":
        raise InputError(
            "The file is a NumPy array. Pass numpy.load(path) to fit, or save it as CSV."
        )
    else:
        raise InputError(f"A {source.format.upper()} file lists sets of nodes. {TO_PRIORITIZE}")
    return replace(network, weights=None) if options.weight is False else network
