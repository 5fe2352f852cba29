import networkx as nx
import pytest
import scipy.io
from scipy import sparse

from graphbayes import InputError, InputWarning, read_graph, read_labels
from graphbayes.inputs.labels import labelled_graph

WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "net": nx.write_pajek,
    "gml.gz": nx.write_gml,
    "mtx": lambda graph, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph, [1, 2, 3])),
    "npz": lambda graph, path: sparse.save_npz(path, nx.to_scipy_sparse_array(graph, [1, 2, 3])),
}


@pytest.fixture
def original():
    graph = nx.Graph()
    graph.add_nodes_from([(3, {"club": "b"}), (1, {"club": "a"}), (2, {})])
    graph.add_weighted_edges_from([(1, 2, 2.5), (2, 3, 1e-5)])
    return graph


def saved(tmp_path, text, name="graph.txt"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_matches_a_label_table(tmp_path, original, suffix):
    WRITERS[suffix](original, path := tmp_path / f"graph.{suffix}")
    # The content tells the format.
    path = path.rename(tmp_path / "GRAPH")
    first = 0 if suffix == "npz" else 1
    graph = read_graph(path)
    assert {(min(u, v), max(u, v), w) for u, v, w in graph.edges(data="weight")} == {
        (first, first + 1, 2.5),
        (first + 1, first + 2, 1e-5),
    }
    labels = read_labels(saved(tmp_path, f"node,label\n{first},a\n{first + 2},b\n"))
    converted, matched = labelled_graph(graph, labels)
    strength = converted.adjacency.sum(axis=1)[matched.positions]
    assert dict(zip(matched.codes, strength, strict=True)) == {0: 2.5, 1: 1e-5}
    assert not nx.get_edge_attributes(read_graph(path, weight=False), "weight")


@pytest.mark.parametrize("suffix", ["graphml", "gml", "net"])
def test_labels_from_a_node_attribute(tmp_path, original, suffix):
    WRITERS[suffix](original, path := tmp_path / f"graph.{suffix}")
    assert nx.get_node_attributes(read_graph(path), "club") == {3: "b", 1: "a"}
    assert read_labels(path, label="club").to_dict() == {3: "b", 1: "a", 2: None}
    with pytest.raises(InputError, match=r"'club'.*label="):
        read_labels(path)


def test_gml_with_repeated_arcs_and_exponents(tmp_path):
    path = saved(
        tmp_path,
        'graph [ directed 1 node [ id 5 label "a 1e5 b" ] node [ id 6 label "y" ]\n'
        "edge [ source 5 target 6 value 1e-2 ] edge [ source 5 target 6 value 2e-2 ] ]",
    )
    with pytest.warns(InputWarning, match="1 repeated"):
        assert list(read_graph(path).edges(data="weight")) == [("a 1e5 b", "y", 0.02)]
        assert list(read_graph(path, node_id="id")) == [5, 6]


def test_gml_labels_that_repeat_are_classes(tmp_path):
    nodes = "".join(f'node [ id {i} label "{label}" ] ' for i, label in enumerate("aab"))
    assert read_labels(saved(tmp_path, f"graph [ {nodes} ]")).to_dict() == {0: "a", 1: "a", 2: "b"}


def test_graphml_defaults_apply(tmp_path):
    path = saved(
        tmp_path,
        '<graphml><key id="c" for="node" attr.name="class"><default>x</default></key>'
        '<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>4</default></key>'
        '<graph><node id="007"/><node id="7"><data key="c">y</data></node>'
        '<edge source="007" target="7"/></graph></graphml>',
    )
    assert list(read_graph(path).edges(data="weight")) == [("007", 7, 4)]
    assert read_labels(path).to_dict() == {"007": "x", 7: "y"}


@pytest.mark.filterwarnings("ignore:The graph was made simple")
@pytest.mark.parametrize(
    "body",
    [
        '1 "a"\n2 "a"\n3 "b"\n*Arcs\n1 2\n*Edges\n2 3\n',
        "*Edgeslist\n2 1 3\n",
        "% note\n*Matrix\n0 1 0\n0 0 1\n0 0 0\n",
    ],
)
def test_pajek_sections(tmp_path, body):
    assert list(read_graph(saved(tmp_path, "*Vertices 3\n" + body)).edges) == [(1, 2), (2, 3)]


def test_a_partition_follows_the_vertex_numbers(tmp_path):
    graph = read_graph(saved(tmp_path, '*Vertices 3\n3 "x"\n1 "z"\n2 "y"\n*Edges\n3 2\n'))
    labels = read_labels(saved(tmp_path, "*Vertices 3\n1\n999999998\n2\n"))
    converted, matched = labelled_graph(graph, labels)
    assert converted.nodes[matched.positions].tolist() == ["z", "x"]
    assert matched.codes.tolist() == [0, 1]
    with pytest.raises(InputError, match="has 2 values"):
        read_labels(saved(tmp_path, "*Vertices 3\n1\n2\n"))


@pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")
@pytest.mark.parametrize(
    ("name", "nodes", "edges", "labels", "classes"),
    [
        ("karate_club.graphml", 34, 78, "club", 2),
        ("polbooks.gml", 105, 441, "value", 3),
        ("polblogs.gml", 1490, 16714, "value", 2),
        ("email-Eu-core.txt", 1005, 16064, "email-Eu-core-department-labels.txt", 42),
        ("MONK.NET", 18, 41, "MONK.CLU", 2),
        ("CA-GrQc_countline.txt", 5242, 14484, None, None),
        ("string_interactions.tsv", 101, 3561, None, None),
        ("soc-dolphins.mtx", 62, 159, None, None),
        ("galFiltered.sif", 330, 358, None, None),
        ("cytoscape_default_edge.csv", 330, 358, None, None),
        ("biogrid_tab3.txt", 99, 50, None, None),
        ("out.moreno_crime_crime", 1380, 1476, None, None),
        ("lesmis.gexf", 77, 254, "modularity_class", 9),
        ("columbus.gal", 49, 115, None, None),
        ("karate.adjlist", 34, 78, None, None),
        ("worm_adjacency.csv", 125, 972, None, None),
        ("diamond_PPI.txt", 322, 1644, None, None),
    ],
)
def test_public_files(shared_files, write, name, nodes, edges, labels, classes):
    # The suffix is not needed.
    graph = read_graph(write((shared_files / name).read_bytes(), "graph.txt"))
    assert nx.utils.graphs_equal(graph, read_graph(shared_files / name))
    assert (len(graph), graph.number_of_edges()) == (nodes, edges)
    if labels:
        labels = read_labels(shared_files / labels) if "." in labels else labels
        _, matched = labelled_graph(graph, labels)
        assert (len(matched.positions), len(matched.classes)) == (nodes, classes)
    if name.startswith("string"):
        assert graph["ANKRD26"]["SMC4"]["weight"] == 0.899
