"""Round trips with the tools that users hold."""

import geopandas
import igraph
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import graphbayes as gb
from graphbayes.inputs.graph import as_graph

QUICK = {"sampler": "approximate", "cores": 1, "progressbar": False}
CLUB = nx.relabel_nodes(nx.karate_club_graph(), "m{}".format)


@pytest.fixture(scope="module")
def fit():
    return gb.fit(CLUB, dict(list(CLUB.nodes(data="club"))[4:]), **QUICK)


def test_a_table_gets_each_row_its_own_values(fit, tmp_path):
    table, expected = pd.DataFrame({"id": ["m7", "new", "m2", "m7"]}), fit.predict(calibrated=True)
    with pytest.warns(gb.InputWarning, match="'new'. They get no values"):
        fit.annotate(table, "club")
    assert list(table) == ["id", "club", *(f"club_{name}" for name in expected.columns[1:])]
    table.to_parquet(tmp_path / "table.parquet")
    assert table.iloc[1, 1:].isna().all()
    found, expected = table.drop(1), expected.loc[["m7", "m2", "m7"]]
    assert found["club"].tolist() == expected["label"].tolist()
    assert found["club_confidence"].tolist() == expected["confidence"].tolist()
    assert [tuple(x.split("|")) for x in found["club_plausible"]] == expected["plausible"].tolist()


def test_a_graph_can_be_saved_with_its_predictions(fit, tmp_path):
    graph, other = nx.Graph(list(CLUB.edges)[::-1]), igraph.Graph.from_networkx(CLUB)
    fit.annotate(graph), fit.annotate(other)
    nx.write_graphml(graph, path := tmp_path / "club.graphml")
    expected = fit.predict()["label"]
    assert gb.read_labels(path, label="predicted").to_dict() == expected.to_dict()
    assert other.vs["predicted"] == expected.tolist()


@pytest.mark.parametrize(
    ("target", "key", "cause"),
    [({}, "a", "not dict"), (nx.path_graph(3), "a", "not in the graph"), (CLUB, 3, "key must")],
)
def test_a_bad_target_is_named(fit, target, key, cause):
    with pytest.raises(gb.InputError, match=cause):
        fit.annotate(target, key)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_scanpy(tmp_path):
    import scanpy

    rng, kinds = np.random.default_rng(0), np.repeat(["B", "T", "NK"], 20)
    cells = scanpy.AnnData(rng.normal(size=(60, 9)) + 3 * np.repeat(np.eye(3, 9), 20, axis=0))
    cells.obs["cell_type"] = pd.Categorical(np.where(np.arange(60) % 2, kinds, None))
    scanpy.pp.pca(cells, n_comps=4)
    # UMAP's weights and layout take half a minute to compile.
    scanpy.pp.neighbors(cells, n_neighbors=6, method="gauss")
    cells.obsm["X_umap"] = rng.normal(size=(60, 2))
    fit = gb.fit(cells, "cell_type", features="X_pca", **QUICK)
    drawn = np.vstack([x.get_offsets() for x in gb.plots.graph(fit, pos="X_umap").collections[1:]])
    np.testing.assert_array_equal(np.sort(drawn, axis=0), np.sort(cells.obsm["X_umap"], axis=0))
    with pytest.raises(gb.InputError, match="'X_pca', 'X_umap'"):
        gb.plots.graph(fit, pos="X_tsne")
    fit.annotate(cells)
    cells.write_h5ad(tmp_path / "cells.h5ad")
    obs = scanpy.read_h5ad(tmp_path / "cells.h5ad").obs
    assert (obs["predicted"] == kinds).mean() > 0.9
    assert obs["predicted_observed"].sum() == 30


def test_a_map(tmp_path):
    boxes = [shapely.box(x, y, x + 1, y + 1) for x in range(6) for y in range(5)]
    names = [f"area {i}" for i in range(31)][::-1]
    areas = geopandas.GeoDataFrame(geometry=[*boxes, shapely.box(8, 0, 9, 1)], index=names)
    areas["side"] = ["west"] * 12 + [None] * 6 + ["east"] * 12 + [None]
    with pytest.raises(gb.InputError, match=r"libpysal\.graph\.Graph\.build_contiguity"):
        gb.fit(areas, areas["side"])
    graph = libpysal.graph.Graph.build_contiguity(areas)
    weights = libpysal.weights.Rook.from_dataframe(areas, use_index=True, silence_warnings=True)
    expected = np.pad(nx.to_numpy_array(nx.grid_2d_graph(6, 5)), (0, 1))
    for found in map(as_graph, (graph, weights)):
        order = found.locate(names, "areas")
        np.testing.assert_array_equal(found.adjacency.toarray()[np.ix_(order, order)], expected)
    fit = gb.fit(graph, areas["side"], **QUICK)
    for shapes in (areas[::-1], areas.geometry):
        filled, outlined = gb.plots.graph(fit, pos=shapes).collections
        bounds = [path.get_extents().extents for path in filled.get_paths()]
        np.testing.assert_array_equal(bounds, areas.bounds)
        assert len(outlined.get_paths()) == 24
    assert len(gb.plots.graph(fit, pos=areas.centroid).collections) == 3
    fit.annotate(areas)
    areas.to_file(tmp_path / "areas.gpkg")
    assert geopandas.read_file(tmp_path / "areas.gpkg")["predicted"][[12, 17]].tolist() == [
        "west",
        "east",
    ]
