"""Which inputs state a direction, and which dicts hold several networks."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import graphbayes as gb
from graphbayes.cli.entry import main
from graphbayes.inputs.data import as_data
from graphbayes.inputs.files.readers import read_for_fit
from graphbayes.inputs.graph import as_graph

ARCS = [(0, 1), (2, 1), (2, 3)]
MATRIX = nx.to_numpy_array(nx.DiGraph(ARCS), range(4))
TABLE = pd.DataFrame(ARCS, columns=["source", "target"])
FILES = {
    "gephi.csv": "Source,Target,Type\n0,1,Directed\n2,1,Directed\n2,3,Directed\n",
    "snap.txt": "# Directed graph: a.txt\n# FromNodeId\tToNodeId\n0\t1\n2\t1\n2\t3\n",
    "out.konect": "% asym unweighted\n0 1\n2 1\n2 3\n",
    "a.net": '*Vertices 4\n1 "0"\n2 "1"\n3 "2"\n4 "3"\n*Arcs\n1 2\n3 2\n3 4\n',
    "a.graphml": "\n".join(nx.generate_graphml(nx.DiGraph(ARCS))),
    "a.gexf": "\n".join(nx.generate_gexf(nx.DiGraph(ARCS))),
    "a.gml": "\n".join(nx.generate_gml(nx.DiGraph(ARCS))),
}


def arcs_of(graph, directed=None):
    graph = as_graph(graph, directed)
    if graph.arcs is None:
        return None
    return sorted(zip(*(graph.nodes[ends].tolist() for ends in graph.arcs.nonzero()), strict=True))


@pytest.mark.parametrize(
    "graph", [nx.DiGraph(ARCS), igraph.Graph(ARCS, directed=True), MATRIX, sparse.csr_array(MATRIX)]
)
@pytest.mark.filterwarnings("error")
def test_a_stated_direction_is_kept_without_a_warning(graph):
    assert arcs_of(graph) == ARCS
    assert arcs_of(graph, directed=False) is None


def test_a_directed_graph_without_cycles_keeps_its_direction():
    assert arcs_of(nx.path_graph(3, nx.DiGraph)) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    "graph", [TABLE, ARCS, np.array(ARCS).T, {0: [1], 2: [1, 3], 3: [], 1: []}]
)
@pytest.mark.filterwarnings("ignore:.*(symmetrised|2 by 3)")
def test_the_order_of_two_columns_is_no_direction_unless_asked(graph):
    assert arcs_of(graph) is None
    assert arcs_of(graph, directed=True) == ARCS


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_a_triangle_is_an_undirected_matrix(half):
    with pytest.warns(gb.InputWarning, match="symmetrised"):
        assert arcs_of(half(MATRIX + MATRIX.T)) is None
    assert len(arcs_of(half(MATRIX + MATRIX.T), directed=True)) == 3


def test_an_undirected_graph_cannot_be_given_a_direction():
    with pytest.raises(gb.InputError, match="this graph is undirected"):
        as_graph(nx.Graph(ARCS), directed=True)
    with pytest.raises(gb.InputError, match="directed must be True or False"):
        as_graph(TABLE, directed="yes")


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_says_so_is_directed_for_the_command_and_for_those_who_ask(name, tmp_path):
    (path := tmp_path / name).write_text(FILES[name])
    assert arcs_of(read_for_fit(str(path))) == ARCS
    assert sorted(gb.read_graph(path, directed=True).edges) == ARCS
    with pytest.warns(gb.InputWarning, match="directed=True keeps the direction"):
        assert not gb.read_graph(path).is_directed()


def test_other_files_are_directed_only_if_asked_or_by_their_matrix(tmp_path):
    TABLE.to_csv(table := tmp_path / "edges.csv", index=False)
    assert arcs_of(read_for_fit(str(table))) is None
    assert arcs_of(gb.read_graph(table, directed=True)) == ARCS
    io.mmwrite(matrix := tmp_path / "a.mtx", sparse.coo_array(MATRIX), symmetry="general")
    assert arcs_of(read_for_fit(str(matrix))) == [(u + 1, v + 1) for u, v in ARCS]


def test_nodes_that_the_labels_add_leave_the_direction():
    with pytest.warns(gb.InputWarning, match="isolated"):
        graph = as_data(TABLE, {0: "a", 9: "b"}, directed=True).graph
    assert arcs_of(graph) == ARCS and graph.arcs.shape == (5, 5)


def test_negative_weights_are_pointed_to_a_second_network():
    with pytest.raises(gb.InputError, match="negative edges as a second network"):
        as_graph(TABLE.assign(weight=[1, -1, 1]))


@pytest.mark.parametrize("second", [nx.Graph, list, lambda x: pd.DataFrame(x, columns=["u", "v"])])
def test_networks_are_matched_by_id_and_may_differ_in_nodes(second):
    first = [("a", "b"), ("b", "c")]
    graph = as_graph({"x": first, "y": second([("d", "c"), ("c", "b")])})
    assert graph.nodes.tolist() == list("abcd")
    assert np.diag(graph.adjacency.toarray(), 1).tolist() == [1, 2, 1]


def test_labels_can_be_an_attribute_in_any_of_the_networks():
    one, two = nx.path_graph("abc"), nx.path_graph("dcb")
    one.nodes["a"]["kind"], two.nodes["d"]["kind"] = "x", "y"
    data = as_data({"one": one, "two": two}, "kind")
    assert data.graph.nodes[data.labels.positions].tolist() == ["a", "d"]


def test_a_dict_of_neighbours_that_are_pairs_is_one_graph():
    assert not as_graph(nx.to_dict_of_lists(nx.grid_2d_graph(3, 3))).networks


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"a": nx.path_graph(3), "b": nx.path_graph("012")}, "one type and spelling"),
        ({"a": nx.path_graph(3), "b": nx.empty_graph(3)}, "network 'b'.*at least one edge"),
        ({"a": nx.path_graph(3), "b": "edges.csv"}, "network 'b'.*read_graph"),
        ({1: nx.path_graph(3), "1": nx.path_graph(3)}, "names must differ"),
        ([nx.path_graph(3), nx.path_graph(3)], "Give several networks names"),
    ],
)
def test_faulty_networks_are_named(graph, message):
    with pytest.raises(gb.InputError, match=message):
        as_graph(graph)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"a": nx.path_graph(3), "b": nx.path_graph("xyz")}, "shares no node"),
        ({"a": MATRIX, "b": MATRIX[:3, :3]}, "differ in size"),
        ({"a": nx.path_graph(3), "b": nx.Graph([(0, 0), (0, 1)])}, "network 'b'.*self loops"),
    ],
)
def test_doubtful_networks_get_a_warning(graph, message):
    with pytest.warns(gb.InputWarning, match=message) as caught:
        as_graph(graph)
    assert {warning.filename for warning in caught} == {__file__}


def test_the_command_takes_several_graphs_and_a_direction(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("binding.csv", index=False)
    (TABLE + 2).to_csv("coexpression.csv", index=False)
    (tmp_path / "labels.csv").write_text("node,label\n0,a\n5,b\n")
    (tmp_path / "seeds.txt").write_text("0\n1\n")
    graphs, quick = ["binding.csv", "coexpression.csv"], ["--sampler=approximate", "--directed"]
    weights = "--networks=binding=3,coexpression=1"
    assert main(["predict", *graphs, *quick, "labels.csv", weights]) == 0
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 7
    assert "binding 75%, coexpression 25%" in err and "--no-directed drops it" in err
    assert main(["prioritize", *graphs, "seeds.txt"]) == 0
    assert "binding 50%" in capsys.readouterr().err
    assert main(["predict", *graphs, "labels.csv", "-o", "coexpression.csv"]) == 2
    assert "would overwrite GRAPH" in capsys.readouterr().err
