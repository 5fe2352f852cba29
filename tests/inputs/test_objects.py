"""Graphs and labels in other libraries' objects, and in plain lists."""

import subprocess
import sys

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from scipy import sparse

from graphbayes import InputError, InputWarning
from graphbayes.inputs.graph import as_graph
from graphbayes.inputs.labels import labelled_graph

pytestmark = pytest.mark.filterwarnings("error::graphbayes.InputWarning")

GRAPH = nx.barbell_graph(3, 0)
MATRIX = nx.to_numpy_array(GRAPH)
EDGES = list(GRAPH.edges)
CLASSES = ["x", "x", None, None, "y", "y"]


def dense(graph):
    return as_graph(graph).adjacency.toarray()


def known(graph, labels):
    graph, found = labelled_graph(graph, labels)
    names = [found.classes[code] for code in found.codes]
    return dict(zip(graph.nodes[found.positions], names, strict=True))


FORMS = {
    "tuples": lambda edges: edges,
    "lists": lambda edges: [list(edge) for edge in edges],
    "set": set,
    "iterator": iter,
    "rows": np.array,
    "columns": lambda edges: np.array(edges).T,
    "tuple of columns": lambda edges: tuple(zip(*edges, strict=True)),
    "records": lambda edges: table(edges).to_dict("records"),
    "dict of columns": lambda edges: table(edges).to_dict("list"),
    "polars": lambda edges: polars.DataFrame(table(edges).to_dict("list")),
    "lazy polars": lambda edges: polars.LazyFrame(table(edges).to_dict("list")),
    "arrow": lambda edges: pyarrow.table(table(edges)),
}


def table(edges):
    return pd.DataFrame(edges, columns=["source", "target", "weight"][: len(edges[0])])


@pytest.mark.parametrize("form", FORMS)
def test_edges_in_every_form(form):
    np.testing.assert_array_equal(dense(FORMS[form](EDGES)), MATRIX)
    np.testing.assert_array_equal(dense(FORMS[form]([(*e, 0.5) for e in EDGES])), MATRIX / 2)
    named = as_graph(FORMS[form]([(f"n{u}", f"n{v}") for u, v in EDGES]))
    order = named.locate([f"n{i}" for i in GRAPH], "nodes")
    np.testing.assert_array_equal(named.adjacency.toarray()[np.ix_(order, order)], MATRIX)


def test_what_networkx_hands_out():
    heavy = nx.from_numpy_array(2 * MATRIX)
    for graph in (heavy.edges, heavy.edges(data=True), nx.to_dict_of_dicts(heavy)):
        np.testing.assert_array_equal(dense(graph), 2 * MATRIX)
    np.testing.assert_array_equal(dense(nx.to_dict_of_lists(heavy)), MATRIX)
    assert list(as_graph({"u": ["v"], "v": ["u"], "w": []}).nodes) == ["u", "v", "w"]


def test_a_square_of_numbers_stays_a_matrix():
    with pytest.warns(InputWarning) as caught:
        assert dense([(0, 1), (2, 0)]).tolist() == [[0, 2], [2, 0]]
    assert "If it lists edges" in str(caught[0].message)
    assert as_graph([("a", "b"), ("b", "c")]).n == 3


def test_two_rows_of_three_are_a_stated_guess():
    assert as_graph([(0, 1, 5), (1, 2, 5)]).adjacency.max() == 5
    with pytest.warns(InputWarning) as caught:
        assert as_graph(np.array([[0, 1, 2], [1, 2, 3]])).adjacency.nnz == 6
    assert "taken as three edges" in str(caught[0].message)


@pytest.mark.parametrize("error", [1e-16, 1e-7])
def test_a_matrix_that_is_symmetric_up_to_rounding_draws_no_warning(error):
    np.testing.assert_allclose(dense(MATRIX + 3 * error * np.triu(MATRIX)), MATRIX, rtol=1e-6)


def test_labels_in_polars_and_arrow():
    columns = {"label": CLASSES, "node": list(range(6))}
    forms = [polars.DataFrame(columns), pyarrow.table(columns), pyarrow.array(CLASSES)]
    for labels in [*forms, polars.Series(CLASSES, dtype=polars.Categorical)]:
        assert known(GRAPH, labels) == {0: "x", 1: "x", 4: "y", 5: "y"}


def test_igraph():
    graph = igraph.Graph(7, EDGES, vertex_attrs={"kind": [*CLASSES, None]})
    np.testing.assert_array_equal(dense(graph), np.pad(MATRIX, (0, 1)))
    graph.es["Weight"] = 2
    with pytest.warns(InputWarning, match="'Weight' is not used"):
        assert dense(graph).max() == 1
    graph.vs["name"], graph.es["weight"] = list("abcdefg"), 2
    assert dense(graph).max() == 2
    assert known(graph, "kind") == {"a": "x", "b": "x", "e": "y", "f": "y"}


def test_anndata():
    obs = pd.DataFrame({"type": pd.Categorical(CLASSES)}, index=list("abcdef"))
    data = anndata.AnnData(obs=obs, obsp={"distances": sparse.csr_matrix(9 * MATRIX)})
    with pytest.raises(InputError, match="connectivities"):
        as_graph(data)
    data.obsp["connectivities"] = sparse.csr_matrix(MATRIX)
    np.testing.assert_array_equal(dense(data), MATRIX)
    for labels in ("type", data.obs["type"]):
        assert known(data, labels) == {"a": "x", "b": "x", "e": "y", "f": "y"}


def test_pytorch_geometric():
    reason = "torch and torch_geometric are large, and not in the test extra"
    geometric = pytest.importorskip("torch_geometric.data", reason=reason)
    torch = pytest.importorskip("torch", reason=reason)
    ends = torch.tensor(np.array(MATRIX.nonzero()))
    data = geometric.Data(edge_index=ends, y=torch.tensor([[0]] * 3 + [[1]] * 4), num_nodes=7)
    np.testing.assert_array_equal(dense(data), np.pad(MATRIX, (0, 1)))
    for graph in (ends, torch.tensor(MATRIX), torch.tensor(MATRIX).to_sparse()):
        np.testing.assert_array_equal(dense(graph), MATRIX)
    assert known(data, "y") == known(data, data.y) == {i: int(i > 2) for i in range(7)}
    data.edge_attr = torch.full((14, 1), 2.0, requires_grad=True)
    with pytest.warns(InputWarning, match="edge_attr is not used"):
        as_graph(data)
    data.edge_weight = data.edge_attr
    assert dense(data).max() == 2
    with pytest.raises(InputError, match="names the node 3"):
        as_graph(geometric.Data(edge_index=ends, num_nodes=3))
    with pytest.raises(InputError, match="to_homogeneous"):
        as_graph(geometric.HeteroData())


def test_none_of_them_is_imported():
    script = (
        "import sys, graphbayes.inputs.labels, graphbayes.inputs.files;"
        "print(*{'igraph', 'polars', 'anndata', 'torch', 'openpyxl'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b""
