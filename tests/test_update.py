"""`Fit.update` gives what a fresh fit gives under the same prior."""

import gc
import pickle
import weakref
from pathlib import Path

import arviz as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import graphbayes as gb
from graphbayes.cli.entry import main
from graphbayes.priors.algebra.solvers import Solver
from graphbayes.priors.parts.embedding import embedding
from graphbayes.sampling.approximate.posterior import approximate
from graphbayes.support import recent, sizes

QUIET = {"progressbar": False}
QUICK = {"sampler": "approximate", **QUIET}
N, OLD = 150, 120
pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.AccuracyWarning")


def world(classes=3, n=N):
    rng, truth = np.random.default_rng(0), pd.Series(np.arange(n) % classes)
    chance = np.where(np.equal.outer(*[truth.to_numpy()] * 2), 15, 2) / n
    graph = nx.from_numpy_array(np.triu(rng.random((n, n)) < chance, 1), edge_attr=None)
    features = pd.DataFrame(np.eye(classes)[truth] + 0.7 * rng.standard_normal((n, classes)))
    return graph, truth, features


GRAPH, TRUTH, FEATURES = world()
EARLY = GRAPH.subgraph(range(OLD))


def apart(first, second):
    return (first.predict_proba() - second.predict_proba()).abs().max(axis=None)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("prior", [None, "auto"])
@pytest.mark.parametrize("route", ["explicit", "solves", "iteration"])
def test_an_approximate_update_is_a_fresh_fit(classes, prior, route, monkeypatch):
    if route != "explicit":
        monkeypatch.setattr(sizes, "DENSE_NODES", 50)
    if route == "iteration":
        monkeypatch.setattr(sizes, "DENSE_LABELS", 5)
    graph, truth, _ = world(classes)
    wrong = truth[:30].copy()
    wrong[0] = 1
    old = gb.fit(graph.subgraph(range(OLD)), wrong, prior=prior, **QUICK)
    before = old.predict()
    more = old.update(truth[[0, *range(30, 40)]], **QUIET)
    grown = more.update(truth[[140]], graph, **QUIET)
    # c is found to 0.05 in its log, or to 0.15 where its slope is estimated.
    tolerance = 0.06 if route == "iteration" else 0.015
    fresh = gb.fit(graph.subgraph(range(OLD)), truth[:40], prior=old.prior, **QUICK)
    assert apart(more, fresh) < tolerance and more.converged and not more.exact
    fresh = gb.fit(graph, truth[[*range(40), 140]], prior=old.prior, **QUICK)
    assert apart(grown, fresh) < tolerance and grown.prior == old.prior
    assert old.predict().equals(before) and old.labels[0] == 1


def test_an_exact_update_is_a_fresh_fit_within_monte_carlo_error():
    graph, truth, _ = world(2, 60)
    old = gb.fit(graph.subgraph(range(50)), truth[:10], draws=600, random_seed=0, **QUIET)
    new = old.update(truth[10:16], graph, random_seed=1, **QUIET)
    fresh = gb.fit(graph, truth[:16], prior=old.prior, random_seed=2, **QUIET)
    draws = [fit.idata["posterior"]["soft_label"] for fit in (new, fresh)]
    errors = [az.mcse(x.to_dataset())["soft_label"].to_numpy() for x in draws]
    gaps = (draws[0].mean(("chain", "draw")) - draws[1].mean(("chain", "draw"))).to_numpy()
    assert np.abs(gaps / np.hypot(*errors)).max() < 4.5
    assert draws[0].sizes["draw"] == 600 and new.exact


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_numbers_and_counts_are_updated_with_their_sizes_and_covariates(family):
    rng, size = np.random.default_rng(1), pd.Series(np.arange(N) % 7 + 20)
    values = pd.Series(rng.binomial(size, 0.2 + 0.2 * TRUTH))
    option = {"poisson": "exposure", "binomial": "trials"}.get(family)

    def sized(part):
        return {option: size[part]} if option else {}

    given = {"family": family, **QUICK}
    old = gb.fit(EARLY, values[:80], covariates=FEATURES[:OLD], **sized(slice(OLD)), **given)
    new = old.update(values[110:], GRAPH, None, FEATURES, **sized(slice(OLD, N)), **QUIET)
    known = values.drop(range(80, 110))
    fresh = gb.fit(GRAPH, known, prior=old.prior, covariates=FEATURES, **sized(slice(N)), **given)
    gaps = (new.predict()["mean"] - fresh.predict()["mean"]) / fresh.predict()["sd"]
    assert gaps.abs().max() < 0.1 and new.labels.equals(fresh.labels)
    if option:
        with pytest.raises(gb.InputError, match=f"a count but no {option}"):
            old.update(values[110:], GRAPH, None, FEATURES)


def test_an_exact_fit_of_counts_stays_exact():
    old = gb.fit(nx.path_graph(8), {0: 1, 3: 4, 7: 9}, family="poisson", random_seed=0, **QUIET)
    new = old.update({5: 60}, random_seed=0, **QUIET)
    assert new.exact and new.converged and 45 < new.predict().loc[5, "mean"] < 65


@pytest.mark.parametrize("words", [False, True])
def test_new_nodes_do_not_move_the_embedding_of_the_old(words):
    rng = np.random.default_rng(0)
    values = sparse.csr_array(rng.poisson(0.1, (N, 80)) * 1.0) if words else rng.random((N, 4))
    embed = embedding(values[:OLD])
    assert embed(values)[:OLD] == pytest.approx(embed(values[:OLD]), abs=1e-5)
    assert (embed(values[:OLD]) ** 2).sum(axis=1).mean() == pytest.approx(1, abs=0.01)
    assert np.abs(embed(values)[:OLD] - embedding(values)(values)[:OLD]).max() > 0.01


def test_a_loaded_fit_is_updated_as_the_one_in_memory_and_saved_again(tmp_path):
    old = gb.fit(EARLY, TRUTH[:60], features=FEATURES[:OLD], **QUICK)
    assert "own_features" in old.prior.weights or "smoothed_features" in old.prior.weights
    old.save(tmp_path / "old.nc")
    shuffled = nx.Graph()
    shuffled.add_nodes_from(range(N)[::-1])
    shuffled.add_edges_from(GRAPH.edges)
    new, loaded = (
        fit.update(TRUTH[60:65], shuffled, FEATURES, **QUIET)
        for fit in (old, gb.load(tmp_path / "old.nc"))
    )
    assert apart(new, loaded) < 1e-4
    assert (new.predict()["label"][TRUTH.index[OLD:]] == TRUTH[OLD:]).mean() > 0.9
    new.save(tmp_path / "new.nc")
    for again in gb.load(tmp_path / "new.nc"), pickle.loads(pickle.dumps(new)):
        # Rebuilt from the file, the covariance must be the one that was used.
        amounts = [fit.explain(145)["amount"].to_numpy() for fit in (new, again)]
        assert amounts[1] == pytest.approx(amounts[0], abs=1e-4)
        assert "This is an update" in again.summary() and "features matter" in again.summary()


@pytest.mark.parametrize("name", ["format1-pymc5", "format2-approximate", "format2-exact"])
@pytest.mark.filterwarnings("ignore")
def test_older_files_are_updated_under_the_prior_of_their_writer(name):
    old = gb.load(Path(__file__).parent / "fixtures" / f"{name}.nc")
    new = old.update(**QUICK)
    assert new.prior == old.prior and new._record.old_scaling
    problem = old._view.problem("approximate")
    found = approximate(problem)
    expected = problem.outcome.probabilities(found.f, found.variances)
    assert new.predict_proba().to_numpy() == pytest.approx(expected, abs=0.015)


def test_a_further_label_costs_one_solve(monkeypatch):
    monkeypatch.setattr(sizes, "DENSE_NODES", 50)
    old, columns, solve = gb.fit(GRAPH, TRUTH[:40], prior="auto", **QUICK), [], Solver.__call__

    def counted(self, rhs, *rest):
        columns.append(rhs.shape[1])
        return solve(self, rhs, *rest)

    monkeypatch.setattr(Solver, "__call__", counted)
    old.update(TRUTH[40:43], **QUIET)
    assert sum(columns) == 3


def test_what_is_kept_for_updates_is_bounded_and_goes_with_the_fit(monkeypatch):
    monkeypatch.setattr(sizes, "DENSE_NODES", 50)
    monkeypatch.setattr(sizes, "ARRAY_BYTES", 500_000)
    fits = [gb.fit(GRAPH, TRUTH[:40], **QUICK) for _ in range(4)]
    assert [recent.recall(fit._record) is not None for fit in fits] == [False, False, True, True]
    kept = weakref.ref(recent.recall(fits[-1]._record).covariance)
    del fits
    gc.collect()
    assert kept() is None


def test_the_summary_says_when_to_fit_afresh():
    old = gb.fit(EARLY, TRUTH[:20], prior="auto", **QUICK)
    assert "afresh" not in (some := old.update(TRUTH[:35], **QUIET)).summary()
    assert "50 labels where there were 20. Fit afresh" in some.update(TRUTH[:50], **QUIET).summary()
    small = gb.fit(GRAPH.subgraph(range(60)), TRUTH[:20], **QUICK)
    assert "150 nodes where there were 60" in small.update(graph=GRAPH, **QUIET).summary()
    with pytest.warns(gb.InputWarning, match="a class that the fit did not have: 7"):
        assert "4 classes where there were 3" in old.update({50: 7}, **QUIET).summary()


def test_gaps_keep_old_labels_and_the_positive_class_stays():
    old = gb.fit(nx.path_graph(6), {0: "a", 5: "b"}, positive="a", **QUICK)
    new = old.update([None, "a", None, None, np.nan, None], **QUIET)
    assert new.labels.to_dict() == {0: "a", 1: "a", 5: "b"}
    assert new.predict().loc[0, "probability"] > 0.5


def test_an_edge_table_keeps_isolated_nodes_and_the_direction():
    table = pd.DataFrame([(0, 1), (2, 1), (2, 3), (3, 4)], columns=["source", "target"])
    with pytest.warns(gb.InputWarning, match="isolated"):
        old = gb.fit(table[:3], {0: "a", 3: "b", 9: "b"}, directed=True, prior="auto", **QUICK)
    new = old.update(graph=table, **QUIET)
    assert new.labels.index.tolist() == [0, 3, 9] and "from 4 arcs" in new.summary()


def test_one_of_several_networks_does_not_lose_its_direction_unnoticed():
    table = pd.DataFrame([(0, 1), (2, 1), (2, 3)], columns=["source", "target"])
    networks = {"arcs": table, "path": nx.path_graph(4)}
    old = gb.fit(networks, {0: "a", 3: "b"}, directed=True, prior="auto", **QUICK)
    with pytest.raises(gb.InputError, match="'arcs' had a direction"):
        old.update(graph=networks)
    assert "from 3 arcs" in old.update(graph=networks, directed=True, **QUIET).summary()


@pytest.mark.parametrize("options", [QUICK, {"draws": 300, "random_seed": 1, **QUIET}])
@pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")
def test_a_covariate_that_varied_only_at_removed_nodes_is_left_out(options):
    table = pd.DataFrame({"late": np.arange(N) >= OLD, "size": FEATURES[0]})
    old = gb.fit(GRAPH, TRUTH[:60] == 0, covariates=table, **options)
    with pytest.warns(gb.InputWarning, match="Constant covariates are left out: 'late'"):
        new = old.update(graph=EARLY, **QUIET)
    fresh = gb.fit(EARLY, old.labels, prior=old.prior, covariates=table[["size"]][:OLD], **options)
    assert "covariates 'size'\n" in new.summary()
    assert (new.predict_proba() - fresh.predict_proba()).abs().mean(axis=None) < 0.02


def test_labels_of_removed_nodes_are_left_out_with_a_warning():
    old = gb.fit(GRAPH, TRUTH[:30], features=FEATURES, **QUICK)
    with pytest.warns(gb.InputWarning, match="2 labelled nodes are no longer in the graph"):
        assert len(old.update(graph=GRAPH.subgraph(range(2, N)), **QUIET).labels) == 28


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graph": GRAPH}, "new nodes have none: 120"),
        ({"graph": GRAPH, "features": FEATURES[OLD:]}, "no row for most nodes"),
        ({"features": FEATURES.iloc[:OLD, :2]}, "had 3 columns of features, and now have 2"),
        ({"graph": GRAPH.subgraph(range(100, N))}, "Pass the old edges too"),
        ({"graph": {"a": EARLY, "b": EARLY}}, "The fit had one graph"),
        ({"labels": {999: 0}}, "not in the graph"),
        ({"labels": {50: "0"}}, "differ only in type"),
        ({"prior": "auto"}, "no option prior="),
        ({"exposure": 2}, 'belongs to family="poisson"'),
    ],
)
@pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")
def test_bad_updates_are_named(arguments, message):
    old = gb.fit(EARLY, TRUTH[:30], features=FEATURES[:OLD], **QUICK)
    with pytest.raises(gb.InputError, match=message):
        old.update(**arguments, **QUIET)


def test_features_cannot_join_a_prior_that_has_none():
    with pytest.raises(gb.InputError, match="Fit afresh"):
        gb.fit(EARLY, TRUTH[:30], **QUICK).update(features=FEATURES[:OLD])


def test_the_command_updates_a_saved_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    old = gb.fit(EARLY, TRUTH[:30], features=FEATURES[:OLD], **QUICK)
    old.save("fit.nc")
    nx.to_pandas_edgelist(GRAPH).to_csv("edges.csv", index=False)
    FEATURES.add_prefix("x").to_csv("features.csv", index_label="node")
    TRUTH[[141]].rename("label").to_csv("more.csv", index_label="node")
    assert main(["update", "fit.nc", "more.csv", "-o", "fit.nc"]) == 2
    assert "would overwrite FIT" in capsys.readouterr().err
    flags = ["--graph", "edges.csv", "--features", "features.csv", "--save", "fit.nc"]
    assert main(["update", "fit.nc", *flags, "more.csv", "-o", "out.csv"]) == 0
    assert len(pd.read_csv("out.csv")) == N
    assert apart(gb.load("fit.nc"), old.update(TRUTH[[141]], GRAPH, FEATURES, **QUIET)) < 1e-3


def test_the_command_updates_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gb.fit(nx.path_graph(6), {0: 1, 3: 4}, family="poisson", exposure=2, **QUICK).save("fit.nc")
    Path("more.csv").write_text("node,cases,expected\n5,300,10\n")
    assert main(["update", "fit.nc", "more.csv", "--exposure", "expected", "-o", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["mean"].iloc[-1] == pytest.approx(30, rel=0.05)
