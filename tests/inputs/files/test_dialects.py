"""Graph files as other programs really write them."""

import io
import json

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.io

from graphbayes import InputError, InputWarning, read_graph, read_labels
from graphbayes.inputs.labels import labelled_graph

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")

PATH = {("a", "b"): 2, ("b", "c"): 1}
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
EDGES = '<edge source="a" target="b"{}>{}</edge><edge source="b" target="c"/>'


def graphml(keys, mark="", data='<data key="w">2</data>'):
    return f"<graphml>{keys}<graph>{NODES}{EDGES.format(mark, data)}</graph></graphml>"


def edges(graph):
    return {(u, v): weight for u, v, weight in graph.edges(data="weight", default=1)}


KEY = '<key id="w" for="edge" attr.name="weight" attr.type="double"/>'
DIALECTS = {
    "mixed directions": graphml(KEY, ' directed="true"'),
    "key without a name": graphml(
        '<key id="weight" for="edge"/>', "", '<data key="weight">2</data>'
    ),
    "vector": graphml(KEY + '<key id="p" for="node" attr.name="pos" attr.type="vector_float"/>'),
    "hexadecimal": graphml(KEY, "", '<data key="w">0x1.0000000000000p+1</data>'),
    "gexf": f'<!-- by hand --><gexf><graph defaultedgetype="directed"><nodes>{NODES}</nodes><edges>'
    + EDGES.format(' type="undirected" weight="2.0"', "")
    + "</edges></graph></gexf>",
    "gml": "graph [ node [id a _x 1] node [id b] node [id c] # note\n"
    "edge [source a target b directed 1 value 2e+00] edge [source b target c]]",
    "pajek relations": '*Vertices 3\n1 a\n2 b\n3 c\n*Arcs :1 "likes"\n1: 1 2 2\n*Edges\n2:2 3\n',
    "pajek two modes": '*Vertices 3 1\n1 "b"\n2 "a"\n3 "c"\n*Matrix\n2 1\n',
    "d3": json.dumps(
        {
            "nodes": [{"name": name} for name in "abc"],
            "links": [{"source": 0, "target": 1, "value": 2}, {"source": 1, "target": 2}],
        }
    ),
    "graphology": json.dumps(
        {
            "nodes": [{"key": name} for name in "abc"],
            "edges": [
                {"source": "a", "target": "b", "attributes": {"weight": 2}},
                {"source": "b", "target": "c"},
            ],
        }
    ),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_every_dialect_gives_the_path(write, name):
    found = edges(read_graph(write(DIALECTS[name], "graph")))
    assert {tuple(sorted(pair)): weight for pair, weight in found.items()} == PATH


@pytest.mark.parametrize("scope", ['for="all"', ""])
def test_a_default_for_everything_applies(write, scope):
    keys = f'<key id="w" {scope} attr.name="weight" attr.type="int"><default>5</default></key>'
    graph = read_graph(write(graphml(keys)))
    assert edges(graph) == {("a", "b"): 2, ("b", "c"): 5}
    assert graph.nodes["a"] == {"weight": 5}


def test_yed_has_captions_and_empty_defaults(write):
    path = write(
        '<graphml xmlns:y="y"><key id="k" for="node" attr.name="club"><default/></key>'
        '<key id="g" for="node" yfiles.type="nodegraphics"/><graph><node id="n0"><data key="g">'
        "<y:ShapeNode><y:NodeLabel>Ann<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>"
        '<node id="n1"><data key="k">x</data></node></graph></graphml>'
    )
    assert dict(read_graph(path).nodes) == {"n0": {"label": "Ann"}, "n1": {"club": "x"}}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("format", ["graphml", "gml"])
@pytest.mark.parametrize("classes", [("x", "y"), (1.0, 2.0)])
def test_igraph_leaves_unlabelled_nodes_unlabelled(tmp_path, format, classes):
    graph = igraph.Graph.Famous("Zachary")
    graph.vs[0]["club"], graph.vs[33]["club"] = classes
    graph.write(str(path := tmp_path / "karate"), format)
    _, labels = labelled_graph(read_graph(path), "club")
    assert (labels.positions.tolist(), labels.classes) == ([0, 33], classes)


def test_a_gml_exponent_before_a_bracket(write):
    path = write("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight 1e-05] ]")
    assert edges(read_graph(path)) == {(1, 2): 1e-5}


def test_entities_in_pajek(write):
    path = write('*Vertices 3\n1 "Zo&#235;"\n2 "A &amp; B"\n3 "R&copy"\n*Edges\n1 2\n')
    assert list(read_graph(path)) == ["Zoë", "A & B", "R&copy"]


def test_unsigned_and_two_mode_matrix_market(write):
    banner = "%%MatrixMarket matrix coordinate unsigned-integer general\n"
    assert edges(read_graph(write(f"{banner}2 2 1\n1 2 3\n"))) == {(1, 2): 3}
    with pytest.warns(InputWarning, match="two kinds"):
        graph = read_graph(write(f"{banner}% kind: bipartite graph\n2 2 1\n1 2 3\n"))
    assert edges(graph) == {(1, 4): 3}


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("a pp b c d\nb pd c\nd pp a\ne\n", "net.sif"),
        ("a pp b c d\nb pp c\nd pp a\ne\n", "net.txt"),
        (
            "from\tinteraction\tto\n" + "a\tpp\tb\na\tpp\tc\na\tpp\td\nb\tpp\tc\ne\tpp\te\n",
            "net.sif",
        ),
        ("# made by networkx\na b c d\nb c\nc\nd\ne\n", "net.txt"),
        ("a,b,c,d\nb,c,,\nc,,,\nd,,,\ne,,,\n", "net.csv"),
        ("a: b, c, d\nb: a, c\nc: a, b\nd: a\ne:\n", "net.txt"),
        ("0 5 map name\na 3\nb c d\nb 2\na c\nc 2\na b\nd 1\na\ne 0\n\n", "net.txt"),
    ],
)
def test_lines_of_any_length(write, content, name):
    graph = read_graph(write(content, name))
    assert sorted(graph) == list("abcde")
    assert sorted(map("".join, map(sorted, graph.edges))) == ["ab", "ac", "ad", "bc"]


@pytest.mark.parametrize("n", [9, 9000])
def test_a_list_of_nearest_neighbours(write, n):
    rows = "".join(f"{i} {(i + 1) % n} {(i + 2) % n} {(i - 4) % n}\n" for i in range(n))
    assert nx.utils.graphs_equal(
        nx.Graph(read_graph(write(rows)).edges), nx.circulant_graph(n, [1, 2, 4])
    )


def test_short_lists_are_ambiguous(write):
    path = write("1 2 3\n2 3\n3 4\n4 1 2\n")
    with pytest.raises(InputError, match="format='adjlist'"):
        read_graph(path, weight=False)
    assert read_graph(path, format="adjlist").number_of_edges() == 6


def test_gwt_warns_that_its_numbers_may_be_distances(write):
    with pytest.warns(InputWarning, match="distances"):
        graph = read_graph(write("0 3 map code\na b 2\nb a 2\nb c 1\nc b 1\n"))
    assert edges(graph) == PATH


def test_matlab_variables(write):
    path, names = nx.to_numpy_array(nx.path_graph(3)), np.array(["x", "x", "y"], dtype=object)
    scipy.io.savemat(buffer := io.BytesIO(), {"P": {"one": path}, "two": 2 * path, "kind": names})
    file = write(buffer.getvalue())
    with pytest.raises(InputError, match=r"'P\.one', 'two'\. Pass weight="):
        read_graph(file)
    graph = read_graph(file, weight="two")
    assert edges(graph) == {(1, 2): 2, (2, 3): 2}
    assert nx.get_node_attributes(graph, "kind") == {1: "x", 2: "x", 3: "y"}


def test_overlapping_groups_in_matlab_are_sets(write):
    variables = {"network": 1 - np.eye(3), "group": np.ones((3, 2))}
    scipy.io.savemat(buffer := io.BytesIO(), variables)
    with pytest.raises(InputError, match="prioritize"):
        read_labels(write(buffer.getvalue()))


@pytest.mark.parametrize(
    ("content", "name", "called"),
    [
        ("digraph G {\n a -> b;\n}", "g.txt", "Graphviz"),
        ("dl n=3 format=edgelist1\ndata:\n1 2\n", "g.txt", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "g.csv", "GDF"),
        ("c note\np edge 2 1\ne 1 2\n", "g.col", "DIMACS"),
        ("3 2\n2\n1 3\n2\n", "g.graph", "METIS"),
        ("#x\n0 1\n1 {}\n1 0\n", "g.adjlist", "multiline"),
        ("1 a\n2 b\n#\n1 2\n", "g.tgf", "Trivial"),
        ('<?xml version="1.0"?>\n<graph label="x"/>', "g.xml", "XGMML"),
        ("<!DOCTYPE html>\n<html></html>", "g.gml", "web page"),
        (b"\x89HDF\r\n\x1a\n\0", "g.h5ad", "HDF5"),
        (b"MATLAB 7.3 MAT-file\0", "g.mat", "-v7"),
        (b"X\n\0\0\0\3", "g", "R data"),
        (b"ARROW1\0\0", "g", "Feather"),
        (b"PK\3\4", "g.cys", "Cytoscape session"),
    ],
    ids=range(14),
)
def test_other_formats_are_refused_by_name(write, content, name, called):
    with pytest.raises(InputError, match=called) as caught:
        read_graph(write(content, name))
    assert "format=" not in str(caught.value)
