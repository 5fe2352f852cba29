import csv
import gzip
import io
import re
import sys
import warnings

import networkx as nx
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphbayes import InputError, InputWarning, read_graph, read_labels
from graphbayes.inputs.labels import labelled_graph

pytestmark = pytest.mark.filterwarnings("error::graphbayes.InputWarning")

CLEAN = "source,target,weight\nAnn,Zoë,1.5\nZoë,Cy,2\n"
EDGES = {("Ann", "Zoë"): 1.5, ("Zoë", "Cy"): 2}


def edges(graph):
    return {(u, v): weight for u, v, weight in graph.edges(data="weight")}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "  \t ").replace("Ann", '"Ann"').replace("  \t ", "   "),
    "pipes": CLEAN.replace(",", "|"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "decimal comma, no header": "Ann;Zoë;1,5\nZoë;Cy;2,0\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "padded": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "title": "Who knows whom\n\n" + CLEAN,
    "comments": "# a, b\n% c\n" + CLEAN.replace("1.5\n", "1.5\n# more\n"),
    "commented header": "#" + CLEAN,
    "inline comment": "Ann Zoë 1.5 # met once\nZoë Cy 2\n",
    "reordered": "Weight (kg),TO,From\n1.5,Zoë,Ann\n2,Cy,Zoë\n",
    "other names": "caller,callee,score\nAnn,Zoë,1.5\nZoë,Cy,2\n",
    "pandas index": ",a,b,weight\n0,Ann,Zoë,1.5\n1,Zoë,Cy,2\n",
    "networkx": "Ann Zoë {'weight': 1.5, 'x': 1}\nZoë Cy {'weight': np.float64(2.0)}\n",
    "xlsx": workbook(
        Notes=[["Collected in May"]],
        e=[["Title"], [], ["from", "to", "weight"], ["Ann", "Zoë", 1.5], ["Zoë", "Cy", 2]],
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_graph(write, name):
    assert edges(read_graph(write(SPELLINGS[name]))) == EDGES


AMBIGUOUS = [
    ("from,to\na,\xbd\n".encode("cp1252"), {"encoding": "cp1252"}, {("a", "\xbd"): None}),
    ('source,target,weight\na,b,"1,234"\n', {"decimal": "."}, {("a", "b"): 1234}),
    ("source;target;weight\na;b;1.234\n", {"decimal": ","}, {("a", "b"): 1234}),
    ("a b 0,5\nb c 1,5\n", {"sep": "space"}, {("a", "b"): 0.5, ("b", "c"): 1.5}),
    ("x, y;z\nz;p, q\n", {"sep": ";"}, {("x, y", "z"): None, ("z", "p, q"): None}),
    ("caller,callee\nann,bob\n", {"header": True}, {("ann", "bob"): None}),
    ("ann,bob\ncy,dee\n", {"header": False}, {("ann", "bob"): None, ("cy", "dee"): None}),
    ("4 3\n1 2\n2 3\n3 4\n", {"header": True}, dict.fromkeys([(1, 2), (2, 3), (3, 4)])),
    ("from,to\n#a,b\nb,c\n", {"comment": ""}, {("#a", "b"): None, ("b", "c"): None}),
    ("#a,#b\n#b,#c\n", {"comment": ""}, {("#a", "#b"): None, ("#b", "#c"): None}),
    ("from,to\na,b # new\n", {"comment": "#"}, {("a", "b"): None}),
    ("1 2 1600000000\n2 3 1600000007\n", {"weight": False}, {(1, 2): None, (2, 3): None}),
    ("1 2 5 9\n2 3 6 9\n", {"weight": 2}, {(1, 2): 5, (2, 3): 6}),
    (
        "".join(f"{i // 2} {i + 3} {i}\n" for i in range(1, 11)),
        {"weight": False},
        {(i // 2, i + 3): None for i in range(1, 11)},
    ),
    ("id,p,q\n1,a,b\n", {"source": "p", "target": "q"}, {("a", "b"): None}),
    (workbook(a=[[1, 2]], b=[[3, 4]]), {"sheet": "b"}, {(3, 4): None}),
]


@pytest.mark.parametrize(("content", "options", "expected"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_an_ambiguous_table_names_the_option_that_settles_it(write, content, options, expected):
    path = write(content)
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read_graph(path)
    assert edges(read_graph(path, **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Cy,,3\n", "Line 4 lacks a node id"),
        ("# note\n\n" + CLEAN + "Cy,Ann,-1\n", "Line 6 has the weight '-1'"),
        (CLEAN + "Cy,Ann,\n", "Line 4 has the weight ''"),
        (CLEAN + "Cy,Ann,1,5\n", "Line 4 has more cells"),
        (CLEAN + CLEAN, "Line 4 repeats the header"),
        (CLEAN + '"Cy,Ann,1\n', "quote"),
        (CLEAN + "#REF!,Ann,1\n", "spreadsheet error"),
        ("1,2\n" * 300 + "1,2,3,4,5\n", "Line 301 has 5 cells"),
        ("source,target\n", "no rows"),
        ("# nothing here\n", "no rows"),
        ("node,label\n1,a\n", "source="),
        (",a,b,c,d\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\n", "only one side has 'd'"),
    ],
    ids=lambda value: value[-14:],
)
def test_a_faulty_table_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_graph(write(content))


@pytest.mark.parametrize(
    "options",
    [{"sep": "ab"}, {"decimal": "x"}, {"header": 0}, {"encoding": "no"}, {"weight": "source"}],
    ids=str,
)
def test_a_bad_option_is_named(write, options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read_graph(write(CLEAN), **options)


def test_nodes_named_like_columns_stay_nodes(write):
    assert edges(read_graph(write("u,v\nv,w\n"))) == {("u", "v"): None, ("v", "w"): None}


def test_an_id_column_is_not_a_weight(write):
    with pytest.warns(InputWarning, match="'pmid' are not used"):
        assert edges(read_graph(write("source,target,pmid\na,b,17\n"))) == {("a", "b"): None}


def test_a_count_line_is_skipped(write):
    path = write("61 60\n" + "".join(f"{i} {i + 1}\n" for i in range(60)))
    with pytest.warns(InputWarning, match="counts of nodes and edges"):
        assert list(read_graph(path)) == list(range(61))
    assert read_graph(path, header=False).has_edge(61, 60)


def test_repeats_and_loops_follow_the_one_rule(write):
    with pytest.warns(InputWarning, match="1 repeated edges merged, 1 self loops"):
        graph = read_graph(write("a,b,1\nb,a,3\nc,c,1\n"))
    assert (list(graph), edges(graph)) == (["a", "b", "c"], {("a", "b"): 3})


def test_ids_stay_as_typed(write):
    texts = ["007", "1.5", "1e5", "NA", "null", "TRUE", "9" * 30, "+7", "-0", "\u0667"]
    graph = read_graph(write("source,target\n" + "".join(f"7,{text}\n" for text in texts)))
    assert list(graph) == [7, *texts]


def test_lookalike_ids_are_kept_apart_with_a_warning(write):
    with pytest.warns(InputWarning, match="look alike"):
        assert len(read_graph(write("from,to\nZo\xeb,a\nZoe\u0308,b\n"))) == 4


def test_ids_that_a_spreadsheet_rounded_get_a_warning(write):
    with pytest.warns(InputWarning, match="reformatted"):
        assert list(read_graph(write("from,to\n1.2E+15,7\n"))) == ["1.2E+15", 7]


@pytest.mark.parametrize("weight", ["1,250.5", "1.250,5", "1 250,5"])
def test_thousands_beside_decimals(write, weight):
    assert edges(read_graph(write(f"from\tto\tweight\na\tb\t{weight}\n"))) == {("a", "b"): 1250.5}


def test_labels_with_spaces_are_not_split_into_ids(write):
    path = write("Mr. Hi\nMr. Hi\nMr. Lo\n")
    with pytest.raises(InputError, match="sep='tab'"):
        read_labels(path)
    assert read_labels(path, sep="tab") == ["Mr. Hi", "Mr. Hi", "Mr. Lo"]


def test_worksheet_cells_read_as_they_are_shown(write):
    book = openpyxl.load_workbook(io.BytesIO(workbook(e=[["from", "to"], [7, 2.0], [True, "2"]])))
    book["e"]["A2"].number_format = "000"
    book.save(path := write(b"", "edges.xlsx"))
    assert edges(read_graph(path)) == {("007", 2): None, (2, "TRUE"): None}


def test_missing_openpyxl_is_explained(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=re.escape('pip install ".[excel]"')):
        read_graph(write(SPELLINGS["xlsx"]))


@pytest.mark.parametrize(
    "content",
    [
        "node,label\n1,a\n2,\n3,b\n",
        "1 a\n2\n3 b\n",
        "Class;Age;ID\na;30;1\n;31;2\nb;32;3\n",
        "Party members\nperson,party\n1,a\n2,\n3,b\n",
        ",club\n1,a\n2,\n3,b\n",
        "# id\tgroup\n1\ta\n2\t\n3\tb\n",
    ],
)
def test_label_tables(write, content):
    assert read_labels(write(content)).to_dict() == {1: "a", 2: None, 3: "b"}


def test_a_first_row_without_a_label_is_kept(write):
    assert read_labels(write("1,\n2,a\n3,b\n")).to_dict() == {1: None, 2: "a", 3: "b"}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("\n1\n\n# note\n0\n\n", [None, 1, None, 0]),
        ("label\na\n\nb\n", ["a", None, "b"]),
        ("10\n9.0\nNA\n+1\n", [10, 9, None, 1]),
        ("01\n1\n1.5\n", ["01", "1", "1.5"]),
    ],
)
def test_one_label_a_line(write, content, expected):
    assert list(map(repr, read_labels(write(content)))) == list(map(repr, expected))


@pytest.mark.parametrize("header", ["id,label,class", "id,age,party"])
def test_an_unclear_label_column_must_be_named(write, header):
    path = write(f"{header}\n1,x,a\n")
    with pytest.raises(InputError, match="label="):
        read_labels(path)
    assert read_labels(path, label=header.split(",")[2].upper()).to_dict() == {1: "a"}


def test_na_among_words_is_unlabelled_with_a_warning(write):
    path = write("node,label\n1,EU\n2,NA\n")
    with pytest.warns(InputWarning, match="missing=''"):
        assert read_labels(path).tolist() == ["EU", None]
    assert read_labels(path, missing="").tolist() == ["EU", "NA"]


@pytest.mark.parametrize("content", ["1,-1\n2,0\n3,1\n4,1\n", "-1\n0\n1\n1\n"])
def test_minus_one_beside_zero_must_be_explained(write, content):
    path, graph = write(content), nx.path_graph([1, 2, 3, 4])
    with pytest.raises(InputError, match="missing='-1'"):
        read_labels(path)
    assert labelled_graph(graph, read_labels(path, missing=-1))[1].positions.tolist() == [1, 2, 3]
    assert labelled_graph(graph, read_labels(path, missing=""))[1].codes.tolist() == [0, 1, 2, 2]


def test_ids_match_when_only_one_file_has_a_word(write):
    labels = read_labels(write("id,class\n1,a\n2,b\n"))
    _, matched = labelled_graph(read_graph(write("from,to\nx,2\n2,1\n")), labels)
    assert (matched.positions.tolist(), matched.codes.tolist()) == ([1, 2], [1, 0])
    labels = read_labels(write("id,class\n1,a\nx,b\n"))
    with pytest.warns(InputWarning, match="isolated"):
        graph, matched = labelled_graph(read_graph(write("2,1\n")), labels)
    assert graph.nodes[matched.positions].tolist() == [1, "x"]


IDS = st.one_of(
    st.integers(-5, 10**20).map(str),
    st.sampled_from(["007", "1.5", "1e5", "NA", "null", "TRUE", "nan"]),
    st.text("ab0,;|\"' é中.-", min_size=1, max_size=5).map(str.strip).filter(bool),
)


@given(
    ids=st.lists(IDS, min_size=2, max_size=8, unique=True),
    weight=st.floats(1e-9, 0.9),
    sep=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_is_written_is_read_back(tmp_path_factory, ids, weight, sep, encoding, quoting):
    def save(rows):
        path = tmp_path_factory.getbasetemp() / "round-trip.csv"
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=sep, quoting=quoting).writerows(rows)
        return path

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(look alike|marks a missing id)")
        rows = [(ids[0], other, weight) for other in ids[1:]]
        graph = read_graph(save([("source", "target", "weight"), *rows]))
    labels = read_labels(save([("node", "label"), *((node, "a") for node in ids)]))
    found = {(frozenset(map(str, pair)), w) for pair, w in edges(graph).items()}
    assert found == {(frozenset(row[:2]), weight) for row in rows}
    assert list(map(str, labels.index)) == ids
    assert set(labels.index) == set(graph)
