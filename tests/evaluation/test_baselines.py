import networkx as nx
import numpy as np
import pandas as pd
import pytest

from graphbayes.evaluation import baselines
from graphbayes.evaluation.baselines import harmonic, neighbour_vote
from graphbayes.inputs.labels import labelled_graph
from graphbayes.results.scores import reliability, scores


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_the_vote_counts_each_label_in_reach_once(steps, monkeypatch):
    monkeypatch.setattr(baselines, "_BATCH_PAIRS", 100)
    karate, given = nx.karate_club_graph(), {node: node % 3 for node in range(0, 34, 2)}
    nodes = np.arange(1, 34, 2)
    votes = neighbour_vote(*labelled_graph(karate, given), nodes, steps)
    for node, shares in zip(nodes, votes, strict=True):
        near = nx.single_source_shortest_path_length(karate, node, steps)
        voters = [given[other] for other in near if other in given] or list(given.values())
        assert shares == pytest.approx(np.bincount(voters, minlength=3) / len(voters))


@pytest.mark.parametrize("n", [6, 3000])
def test_the_harmonic_function_is_linear_on_a_path(n):
    nodes = np.arange(1, n - 1)
    values = harmonic(*labelled_graph(nx.path_graph(n), {0: "a", n - 1: "b"}), nodes)
    assert values[:, 1] == pytest.approx(nodes / (n - 1), abs=1e-8)


def test_the_harmonic_function_follows_weights_of_any_size():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 1), (1, 2, 3), (0, 3, 1e-30), (3, 2, 4e-30)])
    values = harmonic(*labelled_graph(graph, {0: "a", 2: "b"}), np.array([1, 3]))
    assert values[:, 1] == pytest.approx([0.75, 0.8])


@pytest.mark.parametrize("method", [harmonic, lambda *given: neighbour_vote(*given, 3)])
def test_nodes_out_of_reach_get_the_class_shares(method):
    graph = nx.disjoint_union_all([nx.path_graph(3), nx.path_graph(2), nx.empty_graph(1)])
    values = method(*labelled_graph(graph, {0: "a", 1: "a", 2: "b"}), np.array([3, 4, 5]))
    assert values == pytest.approx(np.tile([2 / 3, 1 / 3], (3, 1)))


def test_the_harmonic_function_has_its_known_scores_on_cora(shared_data):
    edges, truth, split = (
        pd.read_csv(shared_data / "cora" / f"{name}.csv") for name in ("edges", "labels", "split")
    )
    train, test = (split["node"][split["split"] == part].to_numpy() for part in ("train", "test"))
    parts = nx.connected_components(nx.from_pandas_edgelist(edges))
    test = np.intersect1d(test, [node for part in parts if part & set(train) for node in part])
    values = harmonic(*labelled_graph(edges, truth.iloc[train]), test)
    found = scores(values, truth["label"].to_numpy()[test])
    assert (found["accuracy"], found["brier"]) == pytest.approx((0.760, 0.432), abs=1e-3)


def test_scores_of_a_worked_example():
    probabilities = np.array([[0.8, 0.2], [0.15, 0.85], [0.5, 0.5], [1.0, 0.0]])
    codes = np.array([0, 0, 1, 1])
    assert scores(probabilities, codes) == pytest.approx(
        {
            "accuracy": 1.5 / 4,
            "log_loss": -np.log(0.8 * 0.15 * 0.5 * 1e-6) / 4,
            "brier": 2 * (0.2**2 + 0.85**2 + 0.5**2 + 1) / 4,
            "calibration_error": (2 * 0.325 + 0 + 1) / 4,
            "balanced_accuracy": (1 / 2 + 0.5 / 2) / 2,
            "auc": 1 / 4,
            "average_precision": (1 / 2 + 2 / 4) / 2,
        }
    )
    assert reliability(probabilities, codes).nodes.tolist() == [1, 2, 1]


@pytest.mark.parametrize("trouble", ["size", "memory"])
def test_the_harmonic_function_iterates_where_superlu_cannot(trouble, monkeypatch):
    calls = []

    def splu(*_, **__):
        calls.append(None)
        raise MemoryError

    monkeypatch.setattr(baselines, "splu", splu)
    monkeypatch.setattr(baselines, "_ITERATIONS", 5)
    if trouble == "size":
        monkeypatch.setattr(baselines.solvers, "MOST_SUPERLU_ENTRIES", 100)
    nodes = np.arange(1, 199)
    values = harmonic(*labelled_graph(nx.path_graph(200), {0: "a", 199: "b"}), nodes)
    assert values[:, 1] == pytest.approx(nodes / 199, abs=1e-8)
    assert len(calls) == (trouble == "memory")
