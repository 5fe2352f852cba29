"""The labels worth asking for."""

import networkx as nx
import numpy as np
import pandas as pd
from reference_cases import quiet_fit
from scipy.special import ndtr, softmax

import graphbayes as gb
from graphbayes.inputs.graph import as_graph
from graphbayes.results.suggestions import most_informative


def test_suggestions_go_one_to_each_unknown_community():
    graph = nx.ring_of_cliques(6, 10)
    fit = quiet_fit(graph, {3: "a", 4: "a", 5: "a", 33: "b", 34: "b", 35: "b"})
    assert sorted(node // 10 for node in fit.suggest(4)) == [1, 2, 4, 5]
    assert sorted(fit.suggest(54)) == sorted(set(graph) - {3, 4, 5, 33, 34, 35})


def test_each_suggestion_is_the_best_given_the_ones_before():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(4, 25)) * rng.random(25)
    draws = softmax(np.einsum("sfk,fi->sik", rng.normal(size=(1300, 4, 3)), loadings), axis=-1)
    votes = 0.9 * np.eye(3)[draws.argmax(axis=-1)] + 0.1 * draws
    covariance = sum(np.cov(votes[..., k].T, ddof=0) for k in range(3))
    noise = (votes * (1 - votes)).mean(axis=0).sum(axis=-1)

    def explained(nodes):
        of_labels = covariance[np.ix_(nodes, nodes)] + np.diag(noise[nodes])
        return np.trace(covariance[:, nodes] @ np.linalg.solve(of_labels, covariance[nodes]))

    picks = most_informative(draws, np.arange(25), 12).tolist()
    for turn in range(1, 12):
        before = picks[:turn]
        gains = {i: explained([*before, i]) - explained(before) for i in {*range(25)} - {*before}}
        # The noise correction is of the order of 1 / draws.
        assert gains[picks[turn]] > 0.98 * max(gains.values())


def test_suggestions_beat_random_labels_on_cora(shared_data):
    graph = as_graph(gb.read_graph(shared_data / "cora" / "edges.csv"))
    truth = gb.read_labels(shared_data / "cora" / "labels.csv")
    start = truth.groupby(truth).sample(10, random_state=0).index
    rest, rng = truth.drop(start), np.random.default_rng(0)

    def brier(added):
        p = quiet_fit(graph, truth[[*start, *added]], chains=1, draws=200).predict_proba()
        test = rest.drop(added)
        return ((p.loc[test.index] - pd.get_dummies(test)) ** 2).sum(axis=1).mean()

    suggested = quiet_fit(graph, truth[start], draws=150).suggest(30)
    assert brier(suggested) < min(brier(rng.choice(rest.index, 30, False)) for _ in range(3))


def test_a_label_is_worth_what_it_tells_of_others_and_not_its_own_uncertainty():
    rng = np.random.default_rng(0)
    alone, small, large = rng.normal(size=(3, 1000, 1))
    draws = ndtr(np.hstack([5 * alone, np.tile(2 * small, 12), np.tile(2 * large, 20)]))
    first, second = most_informative(draws, np.arange(33), 2)
    assert first > 12 and 1 <= second <= 12


def test_nodes_whose_class_is_settled_are_still_ranked():
    rng = np.random.default_rng(0)
    alone, together = rng.uniform(0.6, 1, size=(2, 1000, 1))
    assert most_informative(np.hstack([alone, np.tile(together, 5)]), np.arange(6), 1)[0] > 0


def test_ten_are_suggested_or_all_that_are_left():
    assert len(quiet_fit(nx.path_graph(20), {0: "a", 19: "b"}, draws=50).suggest()) == 10
    assert sorted(quiet_fit(nx.path_graph(4), {0: "a", 3: "b"}, draws=50).suggest()) == [1, 2]
    assert quiet_fit(nx.path_graph(3), ["a", "a", "b"], draws=50).suggest() == []
