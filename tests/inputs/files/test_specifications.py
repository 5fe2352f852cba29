"""Files that follow their format's own documentation, and the advice that their messages give."""

import io
import json
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io

from graphbayes import InputError, InputWarning, read_graph, read_labels, read_sets
from graphbayes.inputs.data import as_data
from graphbayes.inputs.files.encodings import one_job

pytestmark = pytest.mark.filterwarnings("error::graphbayes.InputWarning")


def edges(graph):
    return {tuple(sorted((u, v))): w for u, v, w in graph.edges(data="weight", default=1)}


def node_link(ids, ends, key="id"):
    links = [{"source": u, "target": v} for u, v in ends]
    return json.dumps({"nodes": [{key: node} for node in ids], "links": links})


@pytest.mark.parametrize("ids", [[2, 0, 3, 1], ["2", "0", "3", "1"]])
def test_links_that_are_positions(write, ids):
    path = write(node_link(ids, [(0, 1), (1, 2), (2, 3)]))
    assert set(edges(read_graph(path))) == {(0, 2), (0, 3), (1, 3)}


def test_links_that_are_ids(write):
    graph = nx.path_graph([2, 0, 3, 1])
    assert edges(read_graph(write(node_link(graph, graph.edges)))) == edges(graph)


def test_numbers_as_links_can_name_ids_that_are_text(write):
    path = write(node_link(["3", "1", "2", "4"], [(3, 1), (1, 2)]))
    assert set(edges(read_graph(path))) == {(1, 3), (1, 2)}


def test_annotations_are_edges_if_their_columns_are_named(write):
    path = write("DB\tP1\tkap\tenables\tGO:1\nDB\tP2\tlum\tenables\tGO:1\n", "genes.gaf")
    with pytest.raises(InputError, match="lists sets"):
        read_graph(path)
    assert read_graph(path, source=2, target=4, weight=False).degree["GO:1"] == 2


def test_links_that_may_be_either(write):
    ids, ends = [2, 0, 3, 1], [(3, 1), (0, 1), (2, 3)]
    with pytest.warns(InputWarning, match="another name.*node_id="):
        assert set(edges(read_graph(write(node_link(ids, ends))))) == {(1, 3), (0, 1), (2, 3)}
    graph = read_graph(write(node_link(ids, ends, "code")), node_id="code")
    assert set(edges(graph)) == {(0, 1), (0, 2), (1, 3)}


def test_the_key_of_graphology_outranks_an_attribute(write):
    nodes = [{"key": key, "attributes": {"id": 7 - i}} for i, key in enumerate("ab")]
    graph = read_graph(
        write(json.dumps({"nodes": nodes, "edges": [{"source": "a", "target": "b"}]}))
    )
    assert dict(graph.nodes) == {"a": {"id": 7}, "b": {"id": 6}}


def test_gwt_keeps_its_order_and_its_islands(write):
    assert list(read_graph(write("0 3 map id\n9 5 1\n2 5 1\n5 9 1\n5 2 1\n"))) == [9, 2, 5]
    with pytest.warns(InputWarning, match="declares 4 nodes but lists 2"):
        graph = read_graph(write("4\n1 3 1\n3 1 1\n", "a.gwt"))
    assert (list(graph), list(graph.edges)) == ([1, 2, 3, 4], [(1, 3)])
    with pytest.raises(InputError, match="declares 1 nodes"):
        read_graph(write("1\n1 3 1\n3 1 1\n", "a.gwt"))


def gexf(kind, node_values, weights=()):
    def values(key, texts):
        listed = "".join(
            f'<attvalue for="{key}" value="{x}" start="{i}"/>' for i, x in enumerate(texts)
        )
        return f"<attvalues>{listed}</attvalues>"

    return (
        f'<gexf><graph><attributes class="node"><attribute id="0" title="class" type="{kind}"/>'
        '</attributes><attributes class="edge"><attribute id="w" title="weight" type="float"/>'
        f'</attributes><nodes><node id="a">{values(0, node_values)}</node><node id="b"/></nodes>'
        f'<edges><edge source="a" target="b">{values("w", weights)}</edge></edges></graph></gexf>'
    )


@pytest.mark.parametrize(
    ("kind", "one", "several"),
    [("string", "xx", "xy"), ("liststring", ["[x]"], ["[x, y]"]), ("liststring", "x", ["x|y"])],
)
def test_gexf_with_several_values(write, kind, one, several):
    assert read_labels(write(gexf(kind, one)))["a"] == "x"
    with pytest.raises(InputError, match="several values of 'class'"):
        read_labels(write(gexf(kind, several)))


def test_gexf_with_weights_that_change(write):
    with pytest.raises(InputError, match=r"changes over time.*weight=False"):
        read_graph(path := write(gexf("string", "x", [1, 5])))
    assert edges(read_graph(path, weight=False)) == {("a", "b"): 1}


@pytest.mark.parametrize("weight", [None, False])
def test_konect_removes_edges(write, weight):
    path = write("% sym dynamic\n1 2 +1 1\n2 3 +1 9\n2 1 -1 2\n2 3 -1 5\n2 3 +1 3\n3 4 +1 4\n")
    with pytest.warns(InputWarning, match="the 2 that remain"):
        graph = read_graph(path, weight=weight)
    assert (list(graph), edges(graph)) == ([1, 2, 3, 4], {(2, 3): 1, (3, 4): 1})


def test_lgl_is_known_without_its_suffix(write):
    with pytest.raises(InputError, match="LGL"):
        read_graph(write("# 1\n2 3\n3 1\n# 2\n3 4\n", "net.txt"))
    assert len(read_graph(write("# first\n1 2\n2 3\n# second\n3 4\n")).edges) == 3


def test_repeated_entries_of_matrix_market_add_up(write):
    banner = "%%MatrixMarket matrix coordinate real symmetric\n"
    with pytest.warns(InputWarning, match="added up"):
        assert edges(read_graph(write(f"{banner}2 2 2\n2 1 3\n2 1 4\n"))) == {(1, 2): 7}
    with pytest.warns(InputWarning, match="merged"):
        assert edges(read_graph(write(f"{banner}2 2 2\n2 1 3\n1 2 3\n"))) == {(1, 2): 3}


def test_biogrid_keeps_organisms_apart(write):
    names = [f"{name} Interactor {x}" for name in ("Official Symbol", "Organism ID") for x in "AB"]
    rows = [["#BioGRID Interaction ID", *names], "1KL99", "2LM99", "3KN77"]
    with pytest.warns(InputWarning, match="organisms"):
        graph = read_graph(write("\n".join(map("\t".join, rows))))
    assert set(edges(graph)) == {("K", "L"), ("L", "M"), ("K (7)", "N")}


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csc_array])
def test_matlab_4_is_named(write, convert):
    scipy.io.savemat(buffer := io.BytesIO(), {"A": convert(1 - np.eye(3))}, format="4")
    with pytest.raises(InputError, match=r"version 4.*-v7"):
        read_graph(write(buffer.getvalue()))


def test_strict_open_xml_is_named(write):
    openpyxl.Workbook().save(plain := io.BytesIO())
    spaces = ("spreadsheetml/2006/main", "officeDocument/2006/relationships")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(strict := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for space in spaces:
                other = f"purl.oclc.org/ooxml/{space.replace('/2006', '')}"
                text = text.replace(f"schemas.openxmlformats.org/{space}", other)
            new.writestr(name, text)
    with pytest.raises(InputError, match="Strict Open XML"):
        read_graph(write(strict.getvalue()))


@pytest.mark.parametrize("names", ["Ås Bø", "Þórður Guðrún", "Mjøndalen Tromsø", "Città Forlì"])
def test_western_letters_are_read_as_western(write, names):
    content = f"{names.replace(' ', ';')};9,5\n".encode("cp1252")
    with pytest.warns(InputWarning, match="read as cp1252"):
        assert list(read_graph(write(content), header=False)) == names.split()


@pytest.mark.usefixtures("unwarned")
def test_the_files_of_one_job_are_read_alike(write):
    graph = write("from,to\nŁódź,Gdańsk\nGdańsk,Ab\n".encode("cp1250"), "edges.csv")
    labels = write("node,label\nGdańsk,1\nAb,0\n".encode("cp1250"))
    with pytest.raises(InputError, match="one encoding="):
        as_data(read_graph(graph), read_labels(labels))
    with one_job():
        assert as_data(read_graph(graph), read_labels(labels)).graph.n == 3


@pytest.mark.usefixtures("unwarned")
@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("up\tA1\tB2\tC3\ndown\tB2\tD4\n", "sets.gmt"),
        ("up\tA1\tB2\tC3\ndown\tB2\tD4\n", "sets.tsv"),
        ("up\tna\tA1\tB2\tC3\ndown\tna\tB2\tD4\n", "sets.tsv"),
        ("up\tGO:1\tA1\tB2\tC3\ndown\tGO:2\tB2\tD4\n", "sets.tsv"),
        (">up\nA1\nB2\nC3\n\n>down\nB2\nD4\n", "sets.txt"),
        ('set,genes\nup,"A1, B2, C3"\ndown,"B2, D4"\n', "sets.csv"),
        ("gene,term\nA1,up\nB2,up|down\nC3,up\nD4,down\n", "sets.csv"),
    ],
)
def test_sets_in_many_layouts(write, content, name):
    assert read_sets(write(content, name)) == {"up": ["A1", "B2", "C3"], "down": ["B2", "D4"]}


def test_a_description_that_looks_like_a_member(write):
    path = write("up\tX1\tB2\tC3\ndown\tY2\tD4\n", "sets.txt")
    with pytest.warns(InputWarning, match="from 'X1' on.*format='gmt'"):
        assert read_sets(path)["down"] == ["Y2", "D4"]
    assert read_sets(path, format="gmt")["down"] == ["D4"]


def test_a_description_may_name_a_member(write):
    path = write("up\tB2\tA1\tB2\ndown\tsee D4\tD4\n", "sets.gmt")
    assert read_sets(path) == {"up": ["A1", "B2"], "down": ["D4"]}


def test_a_comma_in_a_name_splits_nothing(write):
    path = write('gene,term\nA1,"pain, acute"\nB2,"pain, acute"\nA1,"pain, chronic"\n')
    assert list(read_sets(path)) == ["pain, acute", "pain, chronic"]


def test_a_position_past_an_empty_column_is_warned_of(write):
    with pytest.warns(InputWarning, match="not counted, so term=2 holds 'x'"):
        assert read_sets(write("1,,up,x\n2,,up,x\n"), node=0, term=2) == {"x": [1, 2]}
