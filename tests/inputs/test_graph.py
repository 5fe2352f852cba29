import copy
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from graphbayes import InputError, InputWarning
from graphbayes.inputs.graph import as_graph, undirected_graph

pytestmark = pytest.mark.filterwarnings("error")

PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
ARCS = st.lists(
    st.tuples(st.integers(0, 5), st.integers(0, 5), st.sampled_from([0, 0.5, 1, 3])), min_size=1
)


def table(rows):
    return pd.DataFrame(rows, columns=["source", "target", "weight"][: len(rows[0])])


def network(rows, kind=nx.MultiDiGraph):
    graph = kind()
    graph.add_nodes_from(sorted({node for row in rows for node in row[:2]}))
    graph.add_weighted_edges_from(rows)
    return graph


def dense(graph):
    return as_graph(graph).adjacency.toarray().tolist()


def entries(graph):
    return graph.data if sparse.issparse(graph) else graph


@given(ARCS)
def test_every_kind_gives_one_adjacency_and_is_left_unchanged(rows):
    nodes = list(network(rows))
    arcs = np.zeros((len(nodes), len(nodes)))
    for source, target, weight in rows:
        at = nodes.index(source), nodes.index(target)
        arcs[at] = max(arcs[at], weight)
    expected = np.maximum(arcs, arcs.T) * (1 - np.eye(len(nodes)))
    matrices = [form(arcs) for form in (np.array, sparse.csr_matrix, sparse.coo_array)]
    graphs = [network(rows), network(rows, nx.MultiGraph)]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        for graph in [table(rows), arcs.tolist(), *matrices]:
            before = copy.deepcopy(graph)
            np.testing.assert_array_equal(dense(graph), expected)
            np.testing.assert_array_equal(entries(graph), entries(before))
        for graph in graphs:
            np.testing.assert_array_equal(dense(graph), expected)
            assert graph.number_of_edges() == len(rows)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_sparse_formats(form, dtype):
    assert dense(sparse.csr_array(np.array(PATH, dtype=dtype)).asformat(form)) == PATH


def test_repeated_sparse_entries_add_up_as_in_scipy():
    matrix = sparse.coo_array(([1.0, 2.0, 3.0], ([0, 0, 1], [1, 1, 0])))
    assert dense(matrix) == [[0, 3], [3, 0]]
    assert matrix.nnz == 3


def test_cleaning_reports_its_counts_at_the_callers_line():
    rows = [(0, 1, 1), (0, 1, 4), (0, 1, 2), (1, 0, 4), (1, 2, 1), (2, 1, 2), (0, 2, 1), (2, 2, 1)]
    counts = "2 arcs without an equal reverse symmetrised, 2 repeated edges merged, 1 self loops"
    with pytest.warns(InputWarning, match=counts) as caught:
        assert dense(undirected_graph(network(rows))) == [[0, 4, 1], [4, 0, 2], [1, 2, 0]]
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(InputWarning, match=": 4 repeated edges merged, 1 self loops dropped"):
        as_graph(table(rows))


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_a_view_of_a_networkx_graph(kind):
    assert dense(nx.path_graph(9, kind).subgraph([4, 2, 3])) == PATH


def test_a_zero_weight_is_no_edge_and_an_absent_one_is_one():
    graph = nx.Graph([(0, 1), (1, 2, {"weight": 0})])
    assert as_graph(graph).adjacency.data.tolist() == [1, 1]
    assert as_graph(graph).n == 3


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, None, pd.NA, "heavy", [1, 2]])
@pytest.mark.parametrize("form", [table, network])
def test_bad_weights_name_the_edge(form, weight):
    with pytest.raises(InputError, match="1 are not: the edge between 'b' and 'c'"):
        as_graph(form([("a", "b", 1), ("b", "c", weight)]))


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "category", object, str, "float16"])
def test_weight_dtypes(dtype):
    assert dense(table([(0, 1, 2)]).astype({"weight": dtype})) == [[0, 2], [2, 0]]


@pytest.mark.parametrize("dtype", ["int64", "uint8", "Int64", "category", object, float, "Float64"])
@pytest.mark.parametrize("columns", [["source"], ["source", "target"]])
def test_whole_number_ids_are_sorted_whatever_their_dtype(dtype, columns):
    graph = as_graph(table([(2, 1), (1, 0)]).astype(dict.fromkeys(columns, dtype)))
    assert repr(list(graph.nodes)) == "[0, 1, 2]"
    assert dense(graph) == PATH


def test_large_ids_are_kept_exactly():
    edges = pd.DataFrame({"source": np.array([2**63 + 1], dtype=np.uint64), "target": [5]})
    assert list(as_graph(edges).nodes) == [5, 2**63 + 1]


@pytest.mark.parametrize(
    "ids", [["c", "a", "b"], [(1, 0), (0, 0), (0, 1)], [(1,), "a", 2], [3, 2.5, 1]]
)
def test_other_ids_keep_their_type_and_order(ids):
    edges = [ids[:2], ids[1:]]
    frame = pd.DataFrame(edges, columns=["source", "target"], dtype=object)
    for graph in map(as_graph, (nx.Graph(edges), frame)):
        assert repr(list(graph.nodes)) == repr(ids)
        assert dense(graph) == PATH
        assert graph.locate(ids[::-1], "nodes").tolist() == [2, 1, 0]


def test_edge_columns_are_found_by_name():
    edges = pd.DataFrame({"Combined Score": [7], "TO": ["b"], "kind": ["x"], "From": ["a"]})
    assert list(as_graph(edges).nodes) == ["a", "b"]
    assert dense(edges) == [[0, 7], [7, 0]]
    with pytest.warns(InputWarning) as caught:
        assert dense(pd.DataFrame({"a": [0], "b": [1], "year": [1999]})) == [[0, 1], [1, 0]]
    assert "'a', 'b' are taken" in str(caught[0].message)
    assert "'year' are not used" in str(caught[1].message)


@pytest.mark.parametrize("ids", [list("dbca"), [3, 1, 2, 0], [(0, 1), (0, 0), (1, 1), (1, 0)]])
def test_adjacency_frames_match_columns_to_rows(ids):
    graph = nx.path_graph(ids)
    frame = pd.DataFrame(nx.to_numpy_array(graph), index=ids, columns=ids).iloc[:, ::-1]
    # A CSV file gives back its column names as text.
    for given_frame in (frame, frame.set_axis([str(name) for name in frame], axis=1)):
        assert list(as_graph(given_frame).nodes) == ids
        assert dense(given_frame) == dense(graph)


def test_an_adjacency_frame_without_row_names_is_not_an_edge_table():
    frame = pd.DataFrame(PATH, columns=list("abc"))
    assert (list(as_graph(frame).nodes), dense(frame)) == (list("abc"), PATH)
    assert dense(frame.set_axis(frame.columns)) == PATH


def test_small_frames_without_column_names():
    assert dense(pd.DataFrame([(0, 1), (1, 2)])) == PATH
    assert dense(pd.DataFrame(PATH)) == PATH
    assert as_graph(pd.DataFrame([(0, 1, 5), (1, 2, 6), (2, 3, 7)])).adjacency.sum() == 36
    with pytest.warns(InputWarning, match="2 arcs"):
        assert dense(pd.DataFrame(np.triu(PATH))) == PATH


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("edges.csv", "read_graph"),
        ({0: "a"}, "swapped"),
        (None, "not NoneType"),
        ([1, 2], "rows of a matrix"),
        (np.ones(3), "square"),
        ({"source": [1, 2], "target": [3]}, "differ in length"),
        (nx.Graph(), "no nodes"),
        (pd.DataFrame(columns=["source", "target"]), "no nodes"),
        (np.ones((5, 4)), "square"),
        (np.linspace(0, 1, 10).reshape(5, 2), "knn_graph"),
        (np.array(PATH) * 1j, "real numbers"),
        (table([(0, 1, 1j)]).astype(object), "real numbers"),
        (-np.array(PATH), "not negative"),
        (np.ma.masked_equal(PATH, 1), "finite"),
        (sparse.coo_array((10**8, 10**8)), "limit"),
        (pd.DataFrame({"source": [1]}), "two columns"),
        (pd.DataFrame({"weight": [1], "a": [2]}), "two columns"),
        (table([("a", "b"), ("b", None)]), "lacks a node id in rows 1"),
        (table([("a", "b"), ("b", " ")]), "lacks a node id in rows 1"),
        (table([(1, "2"), (2, "3")]), "differ only in type: '2', 2"),
        (table([([1], [2])]), "such as a number"),
    ],
)
def test_unusable_graphs(graph, message):
    with pytest.raises(InputError, match=message):
        as_graph(graph)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [(["1"], "not in the graph: '1'"), (1, "list of node ids"), ([[0, 1]], "such as a number")],
)
def test_locate_names_what_it_cannot_find(nodes, message):
    with pytest.raises(InputError, match=message):
        as_graph(PATH).locate(nodes, "nodes")
