"""Small invented files in the shape of real ones. Most hold two triangles joined by an edge."""

import warnings
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

from graphbayes import InputError, InputWarning, read_graph, read_labels
from graphbayes.cli.arguments import parser
from graphbayes.cli.inputs import fit_arguments
from graphbayes.inputs.files import read_sets
from graphbayes.inputs.graph import Graph, as_graph
from graphbayes.inputs.labels import labelled_graph

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")

CASES = Path(__file__).parent / "cases"
NAMES = ["kap", "lum", "mor", "nix", "oba", "pel"]
NUMBERS = [1, 2, 3, 4, 5, 6]
TABLES = {
    "adjacency-csv/matrix.csv": NAMES,
    "adjacency-csv-r-default-names/matrix.csv": NUMBERS,
    "biogrid-tab3/net.tab3.txt": NAMES,
    "cytoscape-edge-export/edges.csv": NAMES,
    "dataframe-index-column/edges.csv": NUMBERS,
    "triples-file/edges.tsv": NAMES,
}
GRAPHS = TABLES | {
    "float-ids-label-order/edges.txt": range(6),
    "gal/areas.gal": NUMBERS,
    "gexf/net.gexf": NAMES,
    "gml-bare-word-value/net.gml": NAMES,
    "graphml-keys-inside-graph/net.xml": [f"n{i}" for i in NUMBERS],
    "mat/net.mat": NUMBERS,
    "node-link-json/net.json": NAMES,
    "parquet/edges.parquet": NAMES,
    "sif/net.sif": NAMES,
}


def is_barbell(graph, nodes):
    graph, expected = as_graph(graph), nx.to_numpy_array(nx.barbell_graph(3, 0))
    return list(graph.nodes) == list(nodes) and ((graph.adjacency.toarray() > 0) == expected).all()


def known(graph, labels):
    graph, found = labelled_graph(graph, labels)
    names = [found.classes[code] for code in found.codes]
    return dict(zip(graph.nodes[found.positions], names, strict=True))


@pytest.mark.parametrize("weight", [None, False])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_graph_is_right_with_or_without_its_suffix(write, name, weight):
    for path in (CASES / name, write((CASES / name).read_bytes(), "graph.txt")):
        assert is_barbell(read_graph(path, weight=weight), GRAPHS[name])


@pytest.mark.parametrize("name", TABLES)
def test_a_dataframe_gives_what_its_file_gives(name):
    frame = pd.read_csv(CASES / name, sep="," if name.endswith("csv") else "\t")
    assert is_barbell(frame, TABLES[name])
    assert (as_graph(frame).adjacency != as_graph(read_graph(CASES / name)).adjacency).nnz == 0


@pytest.mark.parametrize("name", GRAPHS)
def test_the_command_gets_the_same_graph(write, name):
    line = ["predict", str(CASES / name), str(write("a\na\n\n\nb\nb\n"))]
    graph = fit_arguments(parser().parse_args(line))["graph"]
    assert is_barbell(graph, GRAPHS[name])
    assert isinstance(graph, Graph) or name not in TABLES


def test_an_adjacency_list_in_a_text_file():
    path = CASES / "adjacency-list-txt/net_adjlist.txt"
    with pytest.warns(InputWarning, match="a node and its neighbours"):
        assert nx.utils.graphs_equal(
            nx.Graph(read_graph(path).edges), nx.read_adjlist(path, nodetype=int)
        )


def test_the_two_sides_of_a_konect_file_stay_apart():
    with pytest.warns(InputWarning, match="theirs plus 5"):
        graph = read_graph(CASES / "konect-bipartite/out.toy")
    assert list(graph.edges) == [(1, 7), (2, 8), (3, 6), (4, 6), (4, 7), (5, 8)]


def test_missing_text_in_an_attribute_is_unlabelled():
    path = CASES / "attribute-na-as-class/net.graphml"
    for labels in ("kind", read_labels(path, label="kind")):
        assert known(read_graph(path), labels) == {"n1": "x", "n2": "x", "n5": "y", "n6": "y"}
    with warnings.catch_warnings(action="error"):
        kept = known(read_graph(path), read_labels(path, label="kind", missing=""))
    assert (kept["n3"], type(kept["n3"])) == ("NA", str)


@pytest.mark.parametrize(
    ("graph", "labels", "expected"),
    [
        ("float-ids-label-order/edges.txt", "labels.txt", {0: "x", 1: "x", 4: "y", 5: "y"}),
        ("gephi-label-column/edges.csv", "nodes.csv", {1: 0, 2: 0, 5: 1, 6: 1}),
        ("gephi-label-column/edges.csv", "nodes_repeated_caption.csv", {1: 0, 2: 0, 5: 1, 6: 1}),
        ("ogb-isolated-node/edge.csv", "node-label.csv", {0: 0, 1: 0, 5: 1, 6: 1}),
        ("mat/net.mat", "net.mat", {1: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 2}),
    ],
)
def test_labels_land_on_their_nodes(graph, labels, expected):
    path = (CASES / graph).with_name(labels)
    assert known(read_graph(CASES / graph), read_labels(path)) == expected
    if "gephi" in graph:
        assert known(read_graph(CASES / graph), pd.read_csv(path)) == expected


@pytest.mark.parametrize(
    ("case", "marker"), [("minus-one-among-text", "-1"), ("unknown-as-class", "unknown")]
)
def test_a_marker_is_named_once_with_the_way_out(case, marker):
    graph, path = read_graph(CASES / case / "edges.csv"), CASES / case / "labels.csv"
    with pytest.warns(InputWarning, match=f"missing='{marker}'") as caught:
        known(graph, read_labels(path))
    assert len(caught) == 1
    assert list(known(graph, read_labels(path, missing=marker))) == ["kap", "lum", "oba", "pel"]


def test_an_unused_weight_is_named():
    frame = pd.read_csv(CASES / "networkx-weight-name/edges.csv")
    with pytest.warns(InputWarning, match="'Weight' is not used"):
        assert (
            as_graph(nx.from_pandas_edgelist(frame, "Source", "Target", True)).adjacency.max() == 1
        )


def test_label_files():
    assert read_labels(CASES / "labels-comma-in-text/seeds.txt").to_dict() == {
        "kap": "Pump, outer part",
        "lum": "Pump, outer part",
        "oba": "Gate, inner part",
    }
    for last in (-1, "-1"):
        labels = read_labels(CASES / "content-last-column/toy.content", label=last)
        assert labels.to_dict() == dict(zip(NUMBERS, "xxxyyy", strict=True))


def test_labels_by_name_get_the_option_that_matches_them():
    path = CASES / "igraph-graphml-names/net.graphml"
    labels = read_labels(path.with_name("labels.csv"))
    with pytest.raises(InputError, match="node_id='name'"):
        known(read_graph(path), labels)
    assert known(read_graph(path, node_id="name"), labels) == labels.to_dict()


@pytest.mark.parametrize(
    ("name", "sets"),
    [
        ("seed-gene-list/seeds.txt", {"seeds": NAMES[:2]}),
        ("gmt/sets.gmt", {"SET_ONE": NAMES[:3], "SET_TWO": NAMES[3:]}),
    ],
)
def test_sets_are_no_labels(name, sets):
    assert read_sets(CASES / name) == sets
    with pytest.raises(InputError, match=r"gb\.prioritize.*gb\.read_sets"):
        read_labels(CASES / name)
