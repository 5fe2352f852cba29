"""The search must neither lose what rare labels show, nor find what no labels show."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference_cases import communities, quiet_fit
from scipy import sparse
from sklearn.metrics import roc_auc_score

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.inputs.labels import Labels
from graphbayes.priors.parts.factors import factor_of
from graphbayes.priors.parts.weights import FEATURE_PARTS
from graphbayes.priors.selection.subset import some_labels
from graphbayes.results.scores import brier

CLAIMS = ("the features matter", "share neighbours")


def approximate(graph, labels, **options):
    return quiet_fit(graph, labels, sampler="approximate", **options)


@given(st.lists(st.integers(1, 900), min_size=2, max_size=8), st.integers(40, 400))
def test_a_subset_keeps_every_class_and_all_of_a_rare_one(counts, most):
    codes = np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))
    kept = some_labels(Labels(tuple(range(len(counts))), np.arange(len(codes)), codes), most)
    assert len(kept.codes) == min(most, len(codes)) and (codes[kept.positions] == kept.codes).all()
    assert (np.bincount(kept.codes) >= np.minimum(counts, most // (4 * len(counts)))).all()


@pytest.mark.filterwarnings("ignore::graphbayes.AccuracyWarning")
@pytest.mark.parametrize("kind", ["indicator", "measurement"])
def test_a_feature_that_marks_ten_of_five_thousand_labels_is_kept(kind):
    rng, truth = np.random.default_rng(0), np.arange(6000) % 500 == 7
    features = rng.normal(size=(6000, 3))
    features[:, 0] = truth if kind == "indicator" else features[:, 0] + 8 * truth
    features[5000:][::100] = features[7]  # Ten more to find.
    truth[5000:][::100] = True
    graph = nx.gnm_random_graph(6000, 18_000, seed=0)
    fit = approximate(graph, pd.Series(truth[:5000]), features=features)
    assert roc_auc_score(truth[5000:], fit.predict_proba()[True][5000:]) > 0.95
    assert "the features matter" in fit.summary()


@pytest.mark.filterwarnings("ignore::graphbayes.AccuracyWarning")
@pytest.mark.parametrize("seed", range(6))
def test_shuffled_labels_show_nothing(seed):
    (graph, truth), rng = communities(400, 5, inside=3, between=1), np.random.default_rng(seed)
    words = sparse.csr_array(
        rng.poisson(np.where(truth.to_numpy()[:, None] == np.arange(300) % 5, 0.1, 0.02))
    )
    summary = approximate(graph, pd.Series(rng.permutation(truth[:150])), features=words).summary()
    assert not any(claim in summary for claim in CLAIMS)


def test_weights_that_the_user_states_are_no_finding():
    graph, truth = communities(100, 2, inside=6, between=1)
    prior = gb.LaplacianPrior(weights={"shared_neighbours": 1, "own_features": 1})
    summary = approximate(graph, truth[:30], prior=prior, features=np.sin(np.arange(100))).summary()
    assert "shared_neighbours 50%" in summary and not any(claim in summary for claim in CLAIMS)


@pytest.mark.parametrize("rare", ["gaps", "indicator", "many indicators"])
@pytest.mark.parametrize("part", FEATURE_PARTS)
def test_a_rare_column_leaves_its_nodes_as_like_the_others_as_they_were(rare, part):
    graph, features = (
        nx.gnm_random_graph(600, 2400, seed=0),
        np.random.default_rng(0).normal(size=(600, 6)),
    )
    marked, changed = np.arange(5), np.column_stack([features, np.zeros((600, 60))])
    if rare == "gaps":
        changed[marked, 5] = np.nan
    elif rare == "indicator":
        changed[marked, 6] = 1
    else:
        changed[marked, 6:] = np.arange(60) % 5 == marked[:, None]
    before, after = (
        factor_of(part, data.graph, data.features).block(np.arange(600))
        for data in (as_data(graph, {0: 0, 1: 1}, features=table) for table in (features, changed))
    )
    # Standardised, such a column would multiply these nodes' variance by about 20.
    assert after.diagonal()[marked].mean() < 2.5 * before.diagonal()[marked].mean()
    assert np.corrcoef(before[marked, 5:].ravel(), after[marked, 5:].ravel())[0, 1] > 0.8


def test_even_classes_do_not_favour_a_prior_of_short_range():
    graph, truth = communities(700, 7, inside=4, between=0.5)
    for first in (0, 14, 28):
        labels = truth[first : first + 14]
        found, of_paper = (
            brier(
                approximate(graph, labels, prior=prior).predict_proba().to_numpy(), truth.to_numpy()
            )
            for prior in ("auto", None)
        )
        assert found < of_paper + 0.01


def test_a_rare_class_without_structure_gets_its_share():
    labels = pd.Series(np.arange(400) % 20 == 0)
    with pytest.warns(gb.AccuracyWarning):
        fit = approximate(nx.gnm_random_graph(900, 4500, seed=0), labels, prior="auto")
    error = np.sqrt(0.05 * 0.95 / 400)
    assert fit.predict_proba()[True][400:].mean() == pytest.approx(0.05, abs=2 * error)


@pytest.mark.parametrize(("count", "released"), [(2, 0.713), (5, 0.473)])
def test_a_few_labels_on_cora_score_as_well_as_in_the_first_release(count, released, shared_data):
    truth = pd.read_csv(shared_data / "cora" / "labels.csv", index_col="node")["label"]
    edges, scores = pd.read_csv(shared_data / "cora" / "edges.csv"), []
    for seed in range(6):
        labels = truth.groupby(truth).sample(count, random_state=seed)
        table = approximate(edges, labels, prior="auto").predict_proba().drop(labels.index)
        scores.append(brier(table.to_numpy(), table.columns.get_indexer(truth[table.index])))
    assert np.mean(scores) < released + 2 * np.std(scores) / np.sqrt(len(scores))
