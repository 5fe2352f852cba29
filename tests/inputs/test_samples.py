"""Small invented files in the shape of real ones that were once misread.

A folder without edges.csv or labels.csv of its own uses the pair beside it.
"""

import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import scipy.io
from scipy import sparse

from graphbayes import InputError, InputWarning, read_graph, read_labels, read_sets
from graphbayes.cli.arguments import parser
from graphbayes.cli.inputs import fit_arguments
from graphbayes.inputs.data import as_data
from graphbayes.inputs.graph import as_graph
from graphbayes.ranking.seeds import as_sets

pytestmark = pytest.mark.filterwarnings("error::graphbayes.InputWarning")

SAMPLES = Path(__file__).parent / "samples"
FILES = "edges.csv labels.csv --features features.csv"


@pytest.fixture
def enter(tmp_path, monkeypatch):
    def enter(name=None):
        for path in [*SAMPLES.glob("*.csv"), *(SAMPLES.glob(f"{name}/*") if name else ())]:
            shutil.copy(path, tmp_path)
        monkeypatch.chdir(tmp_path)

    return enter


def data(**arguments):
    return as_data(read_graph("edges.csv"), read_labels("labels.csv"), **arguments)


def dense(features):
    return sparse.csr_array(features.values).toarray()


def command(line):
    """The features that a command line gives to the fit."""
    arguments = fit_arguments(parser().parse_args(["predict", *line.split()]))
    return dense(
        as_data(*map(arguments.get, ("graph", "labels")), features=arguments["features"]).features
    )


def table(name="features.csv", **options):
    return pd.read_csv(name, index_col=0, **options).sort_index()


def test_an_array_of_labels_is_warned_of_where_the_nodes_are_out_of_order(enter):
    enter()
    graph = nx.from_pandas_edgelist(pd.read_csv("edges.csv"))
    labels = read_labels("labels.csv").reindex(range(len(graph)))
    with pytest.warns(InputWarning, match="node order.*with their ids"):
        as_data(graph, labels.to_numpy())
    found = as_data(graph, labels)
    assert set(found.graph.nodes[found.labels.positions]) == set(labels.dropna().index)


def test_covariates_in_polars(enter):
    enter("covariates-polars-node")
    found = data(covariates=polars.read_csv("table.csv")).covariates
    np.testing.assert_allclose(found.values, table("table.csv") - table("table.csv").mean())


@pytest.mark.parametrize(
    ("name", "load"), [("features-id-column", pd.read_csv), ("features-lazyframe", polars.scan_csv)]
)
def test_features_with_a_column_of_ids(enter, name, load):
    enter(name)
    np.testing.assert_allclose(dense(data(features=load("features.csv")).features), table())


def test_numbered_rows_beside_nodes_from_one(enter):
    enter("features-off-by-one")
    frame = pd.read_csv("features.csv")
    with pytest.warns(InputWarning, match="nodes 1 to 120"):
        np.testing.assert_allclose(dense(data(features=frame).features), frame)


def test_a_question_mark_is_a_gap(enter):
    enter("features-question-mark")
    with pytest.warns(InputWarning, match=r"'size' holds '\?'"):
        np.testing.assert_allclose(dense(data(features=table()).features), table(na_values="?"))


def test_the_label_column_is_left_out(enter):
    enter("label-among-features")
    nodes = table("nodes.csv")
    with pytest.warns(InputWarning, match="'flagged' of features holds the labels"):
        found = as_data(read_graph("edges.csv"), nodes.flagged[nodes.flagged >= 0], features=nodes)
    np.testing.assert_allclose(dense(found.features), nodes[["size", "age"]])


def test_ids_of_19_digits_match_as_numbers_and_as_text(enter):
    enter("ids-19-digits")
    graph, labels = read_graph("edges.csv"), table("labels.csv").label
    positions = as_data(graph, labels).labels.positions
    assert as_graph(graph).nodes[positions].tolist() == labels.index.tolist()
    with pytest.warns(InputWarning, match="only as numbers"):
        assert (as_data(graph, labels.rename(str)).labels.positions == positions).all()


def test_minus_100_is_warned_of(enter):
    enter()
    with pytest.warns(InputWarning, match="-100 is taken as a class"):
        as_data(read_graph("edges.csv"), np.resize([0, 1, -100], 120))


@pytest.mark.parametrize(
    ("name", "said", "expected"),
    [
        ("features-name-column", "'town' is text", lambda: table().drop(columns="town")),
        ("features-no-header", "--header features=yes", lambda: table(header=None)),
        ("features-no-id-column", "If 'age' or another", lambda: pd.read_csv("features.csv")),
        ("features-thousands-advice", "--decimal features=,.", lambda: table(thousands=",")),
    ],
)
def test_a_file_of_features(enter, capsys, name, said, expected):
    enter(name)
    np.testing.assert_allclose(command(FILES), expected())
    assert said in capsys.readouterr().err


def test_lost_leading_zeros(enter):
    enter("features-leading-zeros")
    order = [int(node) for node in read_graph("edges.csv")]
    with pytest.warns(InputWarning, match="leading zeros: 9700 is '09700'"):
        np.testing.assert_allclose(command(FILES), table().loc[order])


def test_the_labels_file_as_features_keeps_its_id_column(enter):
    enter("features-node-flag")
    with pytest.warns(InputWarning, match="'label' of features holds the labels"):
        found = command("edges.csv nodes.csv --node row --label label --features nodes.csv")
    np.testing.assert_allclose(found, table("nodes.csv")[["size", "age"]])


@pytest.mark.usefixtures("unwarned")
@pytest.mark.parametrize("name", ["features-long-table", "features-json-lists"])
def test_features_that_are_listed_by_node(enter, name):
    enter(name)
    if "json" in name:
        lists = json.loads(Path("features.json").read_text())
    else:
        lists = table().groupby("node_id")["feature_id"].agg(list).to_dict()
    sets = [set(lists[node]) for node in sorted(lists, key=int)]
    found = command(FILES.replace("features.csv", "features.json") if "json" in name else FILES)
    assert (found @ found.T).tolist() == [[len(a & b) for a in sets] for b in sets]


def test_one_of_several_arrays(enter):
    enter("features-npz-bundle")
    line, expected = "edges.csv labels.csv --features bundle.npz", np.load("bundle.npz")["features"]
    np.testing.assert_allclose(command(line), expected)
    with pytest.raises(InputError, match=r"'features', 'year'\. Pass --columns"):
        command(f"{line} --columns size")
    np.testing.assert_allclose(command(f"{line} --columns features"), expected)
    enter("features-in-mat")
    words = scipy.io.loadmat("data.mat", spmatrix=False)["words"].toarray()
    np.testing.assert_allclose(command("data.mat labels.csv --features data.mat"), words)


def test_seeds_in_arrow_and_in_an_index(enter):
    enter("seeds-scored-series")
    graph = as_graph(read_graph("edges.csv"))
    assert as_sets(pyarrow.array([3, 14, 15]), graph, None)[0].seeds.tolist() == [3, 14, 15]
    with pytest.warns(InputWarning, match="index of seeds"):
        assert as_sets(table("seeds.csv").hits, graph, None)[0].seeds.tolist() == [64, 87, 101, 113]


@pytest.mark.usefixtures("unwarned")
@pytest.mark.parametrize(
    ("path", "options", "name", "members"),
    [
        ("gaf-empty-column/genes.gaf", {"node": 2, "term": 4}, "GO:9000001", "GEN1 GEN3 GEN5 GEN7"),
        ("gaf-not-qualifier/genes.gaf", {}, "GO:9000000", "GEN0 GEN4 GEN6"),
        ("gmt-repeated-name/sets.gmt", {}, "alpha", "KRA1 LMB2 MOX3 NUP4"),
        ("seeds-heading-lines/set.txt", {}, "COLD_RESPONSE_UP", "KRA1 LMB2 MOX3 NUP4"),
        ("sets-joined-cell/terms.tsv", {"node": 0, "term": 1}, "T:02", "KRA1 LMB2 NUP4"),
        ("sets-no-description/sets.txt", {}, "Night cough", "KRA1 LMB2 MOX3 NUP4"),
    ],
)
def test_sets_keep_their_members(path, options, name, members):
    assert read_sets(SAMPLES / path, **options)[name] == members.split()


def test_a_node_and_then_its_sets(tmp_path):
    lines = ["1 7 8", *(f"{i} {i % 5}" for i in range(2, 1500)), "1500 5 6 7 8"]
    (path := tmp_path / "groups.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match="format='adjlist'"):
        read_sets(path)
    assert read_sets(path, format="adjlist")[8] == [1, 1500]


def test_a_wide_table_is_no_gmt_file(tmp_path):
    lines = (f"{i}\t" + "0\t" * 600 + "ab"[i % 2] for i in range(130))
    (path := tmp_path / "pages.content").write_text("\n".join(lines))
    with pytest.raises(InputError, match="label="):
        read_labels(path)
    assert read_labels(path, label=-1).tolist() == ["a", "b"] * 65


@pytest.mark.usefixtures("unwarned")
@pytest.mark.parametrize(
    ("path", "options", "nodes", "size"),
    [
        ("edges-transaction-id/payments.csv", {"weight": False}, range(1, 7), None),
        ("hash-header-unusual-names/links.txt", {}, range(1, 5), 21),
        ("sif-commas/net.sif", {}, ["KRA1", "LMB2", "MOX3", "NUP4"], 4),
        (
            "neighbours-blank-source/areas.txt",
            {"source": 1, "target": 3, "weight": False, "header": False},
            range(101, 105),
            4,
        ),
    ],
)
def test_graphs(path, options, nodes, size):
    graph = read_graph(SAMPLES / path, **options)
    assert list(graph) == list(nodes)
    assert size in (None, graph.size(weight="weight"))


def test_half_a_matrix_market_file():
    assert nx.is_isomorphic(read_graph(SAMPLES / "mtx-banner-only/ring.mtx"), nx.cycle_graph(5))
    with pytest.raises(InputError, match=r"size line.*format='table'"):
        read_graph(path := SAMPLES / "mtx-no-size-line/ring.mtx")
    assert nx.is_isomorphic(read_graph(path, format="table"), nx.cycle_graph(5))
