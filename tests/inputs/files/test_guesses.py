"""Tables as they are saved, and what is said when their meaning is guessed."""

import io
import re
import zipfile

import networkx as nx
import openpyxl
import pandas as pd
import pytest

from graphbayes import InputError, InputWarning, read_graph, read_labels
from graphbayes.inputs.graph import as_graph

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")

PAIRS = list(nx.barbell_graph(3, 0).edges)
BARBELL = {frozenset(pair) for pair in PAIRS}


def rows(header, pattern):
    return header + "".join(pattern.format(*pair, i) + "\n" for i, pair in enumerate(PAIRS))


def pairs(graph):
    graph = as_graph(graph)
    return {
        frozenset(graph.nodes[list(pair)]) for pair in zip(*graph.adjacency.nonzero(), strict=True)
    }


@pytest.mark.parametrize(
    "content",
    [
        rows("a,kind,b\n", "{},pp,{}"),
        rows("kind,a,b\n", "pp,{},{}"),
        rows("year,a,b\n", "2001,{},{}"),
        rows("key,a,b\n", "e{2},{0},{1}"),
        rows("no,person1,person2\n", "{2},{0},{1}"),
        rows("GeneA_id,GeneA_name,GeneB_id\n", "{0},g{0},{1}"),
        rows("", "{},pp,{}"),
        rows("", "{},pp,{},0.5"),
    ],
    ids=range(8),
)
def test_a_kind_or_a_key_is_passed_over_in_files_and_dataframes(write, content):
    path = write(content)
    frame = pd.read_csv(path, header=0 if content[0].isalpha() else None)
    for load in (lambda: read_graph(path), lambda: frame):
        with pytest.warns(InputWarning, match="taken as the edges' ends"):
            assert pairs(load()) == BARBELL


@pytest.mark.parametrize("header", ["row,col,value\n", "index,variable,value\n"])
def test_a_melted_matrix_has_no_row_numbers(write, header):
    path = write(rows(header, "{},{},7"))
    assert pairs(read_graph(path)) == pairs(pd.read_csv(path)) == BARBELL


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("a,b\n", "{},9"), "9 is on nearly every edge"),
        (rows("a,b\n", "1{2},{0}"), "every row brings a new node"),
        (rows("a,b\n", "{},0.{}5"), "measurements"),
        (rows("from,to\n", "{},{}") + "1,-\n", "'-' is taken as one node"),
        (rows("userId,movieId\n", "{},{}"), "two kinds of node"),
        ("from,to\na,b c\nb,a c\nc,a b\n", "several nodes a cell"),
    ],
    ids=range(6),
)
def test_an_absurd_graph_is_warned_of(write, content, message):
    with pytest.warns(InputWarning, match=message):
        read_graph(path := write(content))
    with pytest.warns(InputWarning, match=message):
        as_graph(pd.read_csv(path, dtype=str if "-" in content else None))


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\na,,1,\nb,1,,1\nc,,1,\n",
        "Who met whom\nname;c;b;a\na;0;1,0;NA\nb;1;NA;1\nc;NA;1;0\n",
        "a b c\na FALSE TRUE FALSE\nb TRUE FALSE TRUE\nc FALSE TRUE FALSE\n",
        "a,b,c\n0,1,0\n1,0,1\n0,1,0\n",
        "a 0 1 0\nb 1 0 1\nc 0 1 0\n",
        ",V1,V2,V3\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
        ",a,b,c,Total\na,0,1,0,1\nb,1,0,1,2\nc,0,1,0,1\nTotal,1,2,1,4\n",
    ],
    ids=range(7),
)
def test_matrices_with_names(write, content):
    assert list(read_graph(write(content)).edges) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,c\na,0,yes,0\nb,1,0,1\nc,0,1,0\n", "it holds 'yes'"),
        ("id,a,b,c,club\na,0,1,0,x\nb,1,0,1,x\nc,0,1,0,y\n", "only one side has 'club'"),
        ("SUID,interaction,name\n1,pp,a (pp) b\n2,pp,b (pp) c\n3,pp,new", "'new' is not like"),
        ("SUID,interaction,selected\n1,pp,false\n", "with their names"),
    ],
    ids=range(4),
)
def test_a_flaw_does_not_turn_a_table_into_other_edges(write, content, message):
    for load in (read_graph, pd.read_csv):
        with pytest.raises(InputError, match=message):
            as_graph(load(write(content)))


def test_a_matrix_without_names_counts_from_zero(write):
    assert list(read_graph(write("0 1 0\n1 0 1\n0 1 0\n")).edges) == [(0, 1), (1, 2)]
    assert list(read_graph(write("1 1\n1 1\n"), format="matrix").edges) == [(0, 1)]


def test_a_matrix_that_names_only_its_columns(write):
    path = write("2,0,1,3\n0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n")
    expected = set(map(frozenset, [(2, 0), (0, 1), (1, 3)]))
    assert pairs(read_graph(path)) == pairs(pd.read_csv(path)) == expected


def test_a_two_mode_matrix(write):
    with pytest.raises(InputError, match="give each a name"):
        read_graph(write("1 0 0 1 0\n0 1 0 0 1\n1 1 0 0 0\n"), weight=False)
    path = write(",ball,fair,tea\nAnn,1,0,0\nBo,1,0,1\nCy,0,1,0\nDee,0,1,0\n")
    expected = [("Ann", "ball"), ("Bo", "ball"), ("Bo", "tea"), ("Cy", "fair"), ("Dee", "fair")]
    for load in (read_graph, pd.read_csv, lambda path: pd.read_csv(path, index_col=0)):
        with pytest.warns(InputWarning, match="two-mode"):
            assert pairs(load(path)) == set(map(frozenset, expected))


@pytest.mark.parametrize(
    "content",
    [
        '"club"\n"a" "x"\n"b" "x"\n"c" "y"\n',
        '"name" "club"\n"1" "a" "x"\n"2" "b" "x"\n"3" "c" "y"\n',
        "name\tclub\n1\ta\tx\n2\tb\tx\n3\tc\ty\n",
    ],
)
def test_labels_as_r_writes_them(write, content):
    assert read_labels(write(content)).to_dict() == {"a": "x", "b": "x", "c": "y"}


def test_ids_written_as_floats(write):
    assert list(read_graph(write("from,to\n1e+05,2.0\n2,3.00\n"))) == [2, 3, 100_000]
    assert read_labels(write("node,label\n1.0,1.000e+00\n2.0,0.000e+00\n")).to_dict() == {
        1: 1,
        2: 0,
    }
    assert list(read_graph(write("from,to\n1.0,1.1\n"))) == ["1.0", "1.1"]
    with pytest.warns(InputWarning, match="reformatted"):
        assert list(read_graph(write("from,to\n1.2346e+06,1\n"))) == ["1.2346e+06", 1]


@pytest.mark.parametrize(
    ("units", "total"),
    [
        (",,kg\n", "Total,,7\n"),
        ("(id),(id),[m/s]\n", ",SUM,7\n"),
        (",,-\n", ",,7\n"),
        ("from,to,km\n", "Total,12,7\n"),
    ],
)
def test_units_and_totals_are_skipped(write, units, total):
    with pytest.warns(InputWarning) as caught:
        graph = read_graph(write(rows(f"source,target,weight\n{units}", "{},{},1") + total))
    assert pairs(graph) == BARBELL
    assert [str(warning.message).split(":")[0] for warning in caught] == [
        "Line 10 is skipped as a row of totals",
        "Line 2 is skipped as a row of units",
    ]


@pytest.mark.parametrize("units", [",,kg", "(id),(id),(kg)"])
def test_units_below_unusual_names(write, units):
    with pytest.warns(InputWarning, match="Line 2 is skipped as a row of units"):
        graph = read_graph(write(rows(f"caller,callee,score\n{units}\n", "{},{},2")))
    assert (pairs(graph), graph[0][1]) == (BARBELL, {"weight": 2})


def test_a_node_may_be_called_total(write):
    assert "Total" in read_graph(write("from,to,weight\nBP,Eni,1\nEni,BP,1\nTotal,BP,2\n"))
    assert read_labels(write("node,label\nBP,1\nEni,0\nTotal,1\n"))["Total"] == 1


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Zoë Ann Bob"),
        (
            "cp1252",
            "José Müller François Søren García Åsa Núñez O\N{RIGHT SINGLE QUOTATION MARK}Neil",
        ),
        ("cp1252", "João Conceição Simões"),
        ("cp1250", "Łukasz Wałęsa Kraków Gdańsk Józef"),
        ("cp1250", "Dvořák Jiří Novák Černý Růžena"),
        ("cp1250", "Černý Malý"),
        ("cp1251", "Иван Мария Пётр Ольга Сергей"),
        ("cp1253", "Γιώργος Μαρία Νίκος Ελένη Αθήνα"),
        ("cp1254", "Çağla Işık Şahin Gül Yılmaz"),  # noqa: RUF001
        ("cp932", "田中 佐藤 鈴木 さくら 東京 山田"),
        ("gb18030", "张伟 王芳 李娜 刘洋 北京 上海"),
        ("cp949", "김민수 이영희 박철수 서울 부산"),
        ("mac-roman", "José Müller Zoë François Søren García"),
        ("cp850", "José Müller Zoë François Søren García"),
        ("cp1254", "Muğla Şahin Aydın"),  # noqa: RUF001
        ("cp949", "서울 부산 대구"),
        ("mac-roman", "Köln Zürich Gießen"),
        ("cp850", "Ålesund Tromsø Bærum"),
    ],
    ids=range(18),
)
def test_a_code_page_is_found_and_named(write, page, names):
    content = "node,label\n" + "".join(f"{name},1\n" for name in names.split())
    with pytest.warns(InputWarning, match=f"read as {page}"):
        assert list(read_labels(write(content.encode(page))).index) == names.split()


def test_two_encodings_in_one_file_are_refused(write):
    with pytest.raises(InputError, match="Line 3 is not utf-8"):
        read_graph(write("from,to\nZoë,a\n".encode() + "José,a\n".encode("cp1252")))


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def sheet_of(*lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    return book


def with_stored(data, cell):
    """The workbook, with this in place of each formula's empty cell."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"><f>B2</f><v ?(/>|></v>)", cell, old.read(name)))
    return buffer.getvalue()


def test_formulas_need_a_stored_value_where_they_are_used(write):
    data = saved(sheet_of(["node", "label", "copy"], ["a", 1, "=B2"], ["b", 2, 2]))
    assert read_labels(write(data)).tolist() == [1, 2]
    for content in (data, with_stored(data, b"><f>B2</f><v>0</v>")):
        with pytest.raises(InputError, match="no stored value"):
            read_labels(write(content), label="copy")
    for cell, value in (b"><f>B2</f><v>1</v>", 1), (b' t="str"><f>B2</f><v></v>', None):
        assert read_labels(write(with_stored(data, cell)), label="copy").tolist() == [value, 2]


def test_a_merged_cell_labels_all_its_rows(write):
    book = sheet_of(["Members"], ["node", "label"], ["a", "x"], ["b"], ["c"], ["d", "y"])
    book.active.merge_cells("A1:B1")
    book.active.merge_cells("B3:B4")
    with pytest.warns(InputWarning, match="merged cells 'B3:B4' give"):
        assert read_labels(write(saved(book))).tolist() == ["x", "x", None, "y"]
