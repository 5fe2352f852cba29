"""Labels, features and covariates reach their nodes by the same rules."""

import anndata
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from graphbayes import InputError, InputWarning, read_graph, read_labels
from graphbayes.inputs.data import as_data
from graphbayes.inputs.graph import as_graph
from graphbayes.ranking.seeds import as_sets

pytestmark = pytest.mark.filterwarnings("error::graphbayes.InputWarning")

ROLES = ["labels", "features", "covariates"]
VALUES = [30, 10, 10, 20, 30, 30, 20, 10]
N = len(VALUES)


def matched(role, graph, given_):
    """The value that each node gets."""
    if role == "labels":
        labels = as_data(graph, given_).labels
        return [labels.classes[code] for code in labels.codes]
    nodes = as_graph(graph).nodes
    found = getattr(as_data(graph, {nodes[0]: "a", nodes[1]: "b"}, **{role: given_}), role).values
    values = sparse.csr_array(found).toarray().ravel()
    return (values + (np.mean(VALUES) if role == "covariates" else 0)).tolist()


def columns(ids, values, name="node"):
    return {"x": list(values), name: list(ids)}


FORMS = {
    "dict": lambda ids, x: dict(zip(ids, x, strict=True)),
    "series": lambda ids, x: pd.Series(x, ids),
    "indexed": lambda ids, x: pd.DataFrame({"x": x}, ids),
    "id column": lambda ids, x: pd.DataFrame(columns(ids, x, "ID")),
    "after sorting": lambda ids, x: pd.DataFrame(columns(ids, x, "id")).sort_values("x"),
    "saved index": lambda ids, x: pd.DataFrame(columns(ids, x, "Unnamed: 0")),
    "records": lambda ids, x: pd.DataFrame(columns(ids, x)).to_dict("records"),
    "dict of columns": columns,
    "polars": lambda ids, x: polars.DataFrame(columns(ids, x, "name")),
    "lazy polars": lambda ids, x: polars.LazyFrame(columns(ids, x, "vertex")),
    "arrow": lambda ids, x: pyarrow.table(columns(ids, x)),
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=6)
@given(
    order=st.permutations(range(N)),
    name=st.sampled_from([int, lambda i: i + 1, lambda i: 2**62 + 7 * i, "n{}".format]),
)
def test_rows_in_any_order_reach_their_nodes(form, order, name):
    graph = nx.path_graph(map(name, range(N)))
    table = FORMS[form]([name(i) for i in order], [VALUES[i] for i in order])
    for role in ROLES:
        assert matched(role, graph, table) == VALUES


@pytest.mark.parametrize("role", ROLES)
class TestEveryRole:
    def test_an_attribute(self, role):
        graph = nx.path_graph(range(N)[::-1])
        nx.set_node_attributes(graph, dict(zip(graph, VALUES, strict=True)), "x")
        assert matched(role, graph, "x") == VALUES
        with pytest.raises(InputError, match=rf"attribute 'y' \('x'\).* {role} must"):
            matched(role, graph, "y")

    @pytest.mark.parametrize("name", [int, "n{}".format])
    def test_ids_under_an_unusual_name(self, role, name):
        table = pd.DataFrame({"account": [*map(name, range(N))], "x": VALUES})[::-1]
        graph, table = nx.path_graph(map(name, range(N))), table.reset_index(drop=True)
        with pytest.warns(InputWarning, match=f"'account' is taken as the nodes of {role}"):
            assert matched(role, graph, table) == VALUES
        assert matched(role, graph, table.rename(columns={"account": "node"})) == VALUES

    def test_numbered_rows_beside_nodes_from_one(self, role):
        graph = nx.path_graph(range(N, 0, -1))
        with pytest.warns(InputWarning, match=f"rows of {role} .* nodes 1 to 8"):
            assert matched(role, graph, pd.Series(VALUES)) == VALUES[::-1]

    @pytest.mark.parametrize("first", [0, 1])
    def test_ids_that_are_one_off(self, role, first):
        table = pd.DataFrame(columns(range(first, first + N), VALUES, "id"))
        with pytest.raises(InputError, match=f"{role} count from {first}"):
            matched(role, nx.path_graph(range(1 - first, 1 - first + N)), table)

    def test_numbered_rows_beside_names(self, role):
        graph, table = nx.path_graph("abcdefgh"), pd.DataFrame({"x": VALUES})
        with pytest.raises(InputError, match=r"set_axis\(list\(graph\)\)"):
            matched(role, graph, table)
        assert matched(role, graph, table.set_axis(list(graph))) == VALUES
        with pytest.warns(InputWarning, match="node order"):
            assert matched(role, graph, polars.DataFrame({"x": VALUES})) == VALUES

    def test_an_array_beside_unsorted_numbers(self, role):
        with pytest.warns(InputWarning, match=f"{role} are taken in the graph's node order"):
            assert matched(role, nx.path_graph(range(N, 0, -1)), np.array(VALUES)) == VALUES

    @pytest.mark.parametrize("name", [int, float, "{:02}".format])
    def test_codes_match_with_or_without_their_zeros(self, role, name):
        # As a file gives them.
        graph = nx.path_graph(["06", "07", "08", "09", 10, 11, 12, 13])
        with pytest.warns(InputWarning, match=f"ids in {role} match"):
            assert matched(role, graph, pd.Series(VALUES, map(name, range(6, 14)))) == VALUES

    def test_integers_of_128_bits(self, role):
        table = polars.DataFrame(columns(range(N), VALUES)).cast(polars.Int128)
        assert matched(role, nx.path_graph(N), table) == VALUES


@pytest.mark.parametrize("kind", [int, float])
def test_ids_outrank_saved_row_numbers(kind):
    table = pd.DataFrame({"Unnamed: 0": range(N), "user": map(kind, range(N)[::-1]), "x": VALUES})
    with pytest.warns(InputWarning, match=r"'user' is taken|no row is matched"):
        assert matched("features", nx.path_graph(N), table) == VALUES[::-1]


@pytest.mark.parametrize("role", ROLES)
def test_xarray_and_the_views_of_networkx_keep_their_ids(role):
    graph, other = nx.path_graph(N), nx.Graph()
    other.add_weighted_edges_from((i, i, VALUES[i] / 2) for i in range(N)[::-1])
    nx.set_node_attributes(other, dict(enumerate(VALUES)), "x")
    array = xarray.DataArray(VALUES, {"cell": range(N)})[::-1]
    for form in (array, other.nodes(data="x"), other.degree(weight="weight")):
        assert matched(role, graph, form) == VALUES


def test_ids_in_an_array_are_pointed_out():
    graph, array = nx.path_graph(N), np.column_stack([range(N), VALUES])[::-1]
    with pytest.warns(InputWarning, match="first column holds the nodes' ids"):
        matched("features", graph, array)
    assert matched("features", graph, pd.DataFrame(array, columns=["node", "x"])) == VALUES


def test_several_attributes():
    cells = anndata.AnnData(sparse.eye_array(N, format="csr"))
    cells.obsp["connectivities"] = nx.to_scipy_sparse_array(nx.path_graph(N))
    cells.obsm["a"], cells.obsm["b"] = np.arange(2.0 * N).reshape(2, N, 1)
    assert as_data(cells, VALUES, covariates=("a", "b")).covariates.names == ("a", "b")
    with pytest.raises(InputError, match="No node has the attribute 'c'"):
        as_data(cells, VALUES, features=["c", "a"])
    with pytest.raises(InputError, match=r"'X' is sparse\. Pass it alone: features='X'"):
        as_data(cells, VALUES, features=["X", "a"])


def test_long_ids_as_floats_are_refused():
    with pytest.raises(InputError, match="lost digits"):
        as_data(nx.path_graph([2**60, 2**60 + 1, 5]), {float(2**60 + 1): "a", 5.0: "b"})


def test_lists_of_names_at_the_nodes():
    words = {0: ["a", "b"], 1: [], 2: ["b"]}
    found = as_data(nx.path_graph(3), {0: "x", 2: "y"}, features=words).features.values
    assert found.toarray().tolist() == [[1, 1], [0, 0], [0, 1]]


def test_twin_codes_are_not_matched_by_value():
    with pytest.raises(InputError, match="spelling"):
        as_data(nx.path_graph(["07", "007", "a"]), {7: 0, "a": 1})


def test_other_ids_beside_row_numbers():
    graph, table = nx.path_graph(N), pd.DataFrame({"id": range(500, 500 + N), "label": VALUES})
    with pytest.warns(InputWarning, match="'id' holds ids"):
        assert matched("features", graph, table) == VALUES
    for labels in (table, table[:5]):
        with pytest.raises(InputError, match="not in the graph: 500"):
            as_data(graph, labels)


def test_an_indexed_table_of_labels_needs_no_column_of_ids():
    table = pd.DataFrame({"age": range(N), "label": VALUES}, list("abcdefgh"))[::-1]
    assert matched("labels", nx.path_graph("abcdefgh"), table) == VALUES


def test_vectors_at_the_nodes():
    graph, vectors = nx.path_graph(N), np.arange(2.0 * N).reshape(N, 2) ** 2
    nx.set_node_attributes(graph, dict(enumerate(vectors.tolist())), "place")
    nx.set_node_attributes(graph, dict(enumerate(VALUES)), "x")
    records = {i: {"a": a, "b": b} for i, (a, b) in enumerate(vectors)}
    for form in (
        "place",
        dict(enumerate(vectors)),
        records,
        {"a": vectors[:, 0], "b": vectors[:, 1]},
    ):
        assert (
            as_data(graph, {0: "a", 1: "b"}, features=form).features.values.tolist()
            == vectors.tolist()
        )
    both = as_data(graph, {0: "a", 1: "b"}, covariates=["x", "place"]).covariates
    assert both.names == ("x", "place_0", "place_1")


def test_anndata_as_features_and_lazily(tmp_path):
    obs = pd.DataFrame({"type": pd.Categorical(VALUES)}, list("abcdefgh"))
    cells = anndata.AnnData(sparse.csr_matrix(np.diag(np.arange(1.0, N + 1))), obs)
    cells.obsp["connectivities"] = sparse.csr_matrix(nx.to_numpy_array(nx.path_graph(N)))
    cells.obsm["X_pca"] = cells.X.toarray()
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    forms = [cells, anndata.read_h5ad(path, backed="r")]
    if hasattr(anndata.experimental, "read_lazy"):
        forms.append(anndata.experimental.read_lazy(str(path)))
    for graph in forms:
        for features in ("X", "X_pca", graph, cells[::-1]):
            data = as_data(graph, "type", features=features)
            assert abs(data.features.values - cells.X.toarray()).max() == 0
            assert (data.graph.adjacency.nnz, data.labels.classes) == (14, (10, 20, 30))


def test_tensors():
    torch = pytest.importorskip("torch", reason="torch is large, and not in the test extra")
    geometric = pytest.importorskip("torch_geometric.data", reason="it needs torch")
    x = torch.tensor(VALUES, dtype=torch.float32)[:, None]
    adjacency = torch.tensor(nx.to_numpy_array(nx.path_graph(N))).to_sparse()
    graph = geometric.Data(x=x, adj_t=adjacency)
    assert as_graph(graph).adjacency.nnz == 14
    for form in ("x", x.clone().requires_grad_(), x.to_sparse(), x.bfloat16()):
        assert matched("features", graph, form) == VALUES
    assert as_sets(torch.tensor([5, 2]), as_graph(graph), graph)[0].seeds.tolist() == [2, 5]


def test_igraph_keeps_the_ids_that_it_was_given(tmp_path):
    graph = nx.path_graph([7, 3, 5])
    assert list(as_graph(igraph.Graph.from_networkx(graph)).nodes) == [7, 3, 5]
    nx.write_graphml(nx.path_graph("cab"), path := str(tmp_path / "a.graphml"))
    assert list(as_graph(igraph.Graph.Read_GraphML(path)).nodes) == list("cab")
    igraph.Graph.Ring(3).write_graphml(path)
    assert list(as_graph(igraph.Graph.Read_GraphML(path)).nodes) == [0, 1, 2]


@pytest.mark.parametrize("name", [None, "gene"])
@pytest.mark.parametrize("index", [range(1, 5), range(9, 1, -2), [4, 1, 9, 2], list("dcab")])
def test_parquet_keeps_the_index_of_pandas(tmp_path, index, name):
    labels = pd.Series(list("xyyx"), pd.Index(index, name=name), name="kind")
    labels.to_frame().to_parquet(path := tmp_path / "labels.parquet")
    assert read_labels(path).to_dict() == labels.to_dict()


def test_an_index_leaves_the_columns_of_edges_in_their_places(tmp_path):
    pd.DataFrame({"a": [5, 6, 7], "b": [6, 7, 8]})[1:].to_parquet(path := tmp_path / "e.parquet")
    assert list(read_graph(path, source=0, target=1).edges) == [(6, 7), (7, 8)]
