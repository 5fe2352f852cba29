"""Seeds, processes, Ctrl-C, the memory budget and the compile cache."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import graphbayes as gb
from graphbayes.inputs.data import as_data
from graphbayes.likelihood.probit import TwoClasses
from graphbayes.model.route import choose_route
from graphbayes.sampling import plan
from graphbayes.sampling.collapsed.extension import Extension
from graphbayes.sampling.collapsed.kriging import Kriging
from graphbayes.sampling.step import Layout, Step
from graphbayes.support import memory, parallel

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")
GRAPH, LABELS = nx.grid_2d_graph(10, 10), {(0, 0): "a", (1, 3): "a", (9, 9): "b", (6, 8): "b"}


def fit(labels=LABELS, **options):
    return gb.fit(GRAPH, labels, **{"random_seed": 3, "progressbar": False, **options})


def draws_of(result):
    return result.idata["posterior"]["f"].values


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs", "single-site", "many-labels"])
def test_one_seed_gives_one_result_on_any_cores(sampler):
    prior = gb.LaplacianPrior(q=2, scale=gb.GeneralizedGammaScale())
    options = {"sampler": sampler, "prior": prior, "draws": 30, "tune": 40, "chains": 3}
    alone = draws_of(fit(cores=1, **options))
    np.testing.assert_array_equal(draws_of(fit(cores=2, **options)), alone)
    assert not np.array_equal(alone[0], alone[1])
    assert not np.array_equal(draws_of(fit(cores=1, random_seed=4, **options)), alone)


SPAWNED = """
import multiprocessing, sys, warnings
import networkx as nx, numpy as np
import graphbayes as gb

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    labels = {(0, 0): "a", (1, 3): "a", (9, 9): "b", (6, 8): "b"}
    options = {"sampler": "gibbs", "draws": 30, "tune": 20, "chains": 2, "random_seed": 3}
    fit = gb.fit(nx.grid_2d_graph(10, 10), labels, cores=2, **options)
    np.save(sys.argv[1], fit.idata["posterior"]["f"].values)
"""


def test_spawned_workers_give_the_same_draws(tmp_path):
    expected = draws_of(fit(sampler="gibbs", draws=30, tune=20, chains=2, cores=1))
    (tmp_path / "script.py").write_text(SPAWNED)
    subprocess.run([sys.executable, tmp_path / "script.py", tmp_path / "f.npy"], check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "f.npy"), expected)


@pytest.mark.parametrize(
    ("platform", "default", "chosen", "expected"),
    [
        ("darwin", "spawn", None, "spawn"),
        ("darwin", "spawn", "fork", "spawn"),
        ("darwin", "spawn", "forkserver", "forkserver"),
        ("linux", "fork", None, "fork"),
        ("linux", "fork", "spawn", "spawn"),
        ("linux", "forkserver", None, "forkserver"),
    ],
)
def test_pymc_is_told_how_to_start_processes(monkeypatch, platform, default, chosen, expected):
    monkeypatch.setattr(parallel, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: chosen)
    monkeypatch.setattr(multiprocessing, "get_all_start_methods", lambda: [default])

    def sample(**options):
        raise RuntimeError(f"by {options['mp_ctx']}.")

    monkeypatch.setattr(pm, "sample", sample)
    with pytest.raises(RuntimeError, match=rf"by {expected}\."):
        fit(sampler="gibbs", draws=5, tune=5, cores=2)


def interrupt_at(monkeypatch, owner, method, call, how):
    original, parent, calls = getattr(owner, method), os.getpid(), []

    def counted(*args):
        calls.append(None)
        if len(calls) == call and os.getpid() == parent:
            how()
        return original(*args)

    monkeypatch.setattr(owner, method, counted)


def press():
    signal.raise_signal(signal.SIGINT)


def raise_interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"])
@pytest.mark.parametrize("how", [press, raise_interrupt])
def test_ctrl_c_stops_every_chain_and_keeps_the_draws(monkeypatch, sampler, how):
    options = {"sampler": sampler, "draws": 100, "tune": 20, "cores": 1}
    whole = fit(**options).idata["posterior"]["c"].values
    steps_a_draw = 1 if sampler == "collapsed" else 3
    trial_draws = 0 if sampler == "collapsed" else 3
    interrupt_at(monkeypatch, Step, "step", steps_a_draw * (trial_draws + 120 + 20 + 79), how)
    with pytest.warns(gb.ConvergenceWarning, match="interrupted"):
        result = fit(**options)
    kept = result.idata["posterior"]["c"].values
    assert kept.shape[0] == 2 and 75 < kept.shape[1] <= 80
    np.testing.assert_array_equal(kept, whole[:2, : kept.shape[1]])
    assert result.predict()["probability"].between(0, 1).all() and not result.converged
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("sampler", ["collapsed", "gibbs"], ids=["threads", "processes"])
def test_ctrl_c_stops_parallel_chains(monkeypatch, sampler):
    interrupt_at(monkeypatch, Layout, "log_c", 300, press)
    with pytest.warns(gb.ConvergenceWarning, match="interrupted"):
        result = fit(sampler=sampler, draws=20_000, tune=20, chains=2, cores=2)
    assert 150 <= result.idata["posterior"]["c"].size <= 300


@pytest.mark.parametrize("late", [(Kriging, "at_nodes"), (TwoClasses, "log_likelihood")])
def test_ctrl_c_after_the_chains_loses_nothing(monkeypatch, late):
    whole = draws_of(fit(draws=50, cores=1))
    interrupt_at(monkeypatch, *late, 1, press)
    result = fit(draws=50, cores=1)
    assert result.interrupted
    np.testing.assert_array_equal(draws_of(result), whole)


def test_ctrl_c_keeps_the_thinned_draws_made_so_far(monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 2**10)
    interrupt_at(monkeypatch, Extension, "_mean", 3, press)
    result = fit(cores=1)
    assert result.interrupted and 0 < result.idata["thinned"].sizes["draw"] < 100
    assert result.predict()["probability"].between(0, 1).all()


def test_ctrl_c_in_warm_up_is_an_ordinary_interrupt(monkeypatch):
    interrupt_at(monkeypatch, Step, "step", 10, press)
    with pytest.raises(KeyboardInterrupt, match="warm-up"):
        fit(cores=1)


@pytest.mark.parametrize("route", ["dense", "sparse"])
@pytest.mark.parametrize("labels", [LABELS, {**LABELS, (0, 9): "c"}])
def test_past_the_budget_every_node_still_gets_its_mean_and_interval(monkeypatch, route, labels):
    prior = gb.LaplacianPrior(q=2, scale=gb.GammaScale(4, 1))
    whole = fit(labels, prior=prior)
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 2**10)
    monkeypatch.setattr("graphbayes.support.sizes.DENSE_NODES", 4000 if route == "dense" else 10)
    thin = fit(labels, prior=prior, keep=[(4, 5), (4, 6)])
    tracked = list(thin.idata["posterior"]["node"].values)
    assert {"(4, 5)", "(4, 6)", "(0, 0)"} <= set(tracked) and len(tracked) < 50
    assert thin.idata["thinned"]["soft_label"].shape[:3] == (4, 100, 100)
    assert thin.converged and "400 thinned draws" in thin.summary()
    spread = whole.idata["posterior"]["soft_label"].sel({"class": "b"} if len(labels) > 4 else {})
    error = spread.std(("chain", "draw")).values * np.sqrt(1 / 400 + 1 / 1000)
    first, second = whole.predict(0.5, of="b"), thin.predict(0.5, of="b")
    assert (abs(first["probability"] - second["probability"]) < 4.5 * error).all()
    covered = (spread >= second["lower"].values) & (spread <= second["upper"].values)
    assert (abs(covered.mean(("chain", "draw")) - 0.5) < 4.5 * 0.5 * np.sqrt(0.0035)).all()
    pd.testing.assert_frame_equal(
        fit(labels, prior=prior, keep=[(4, 5), (4, 6)], cores=1).predict(), thin.predict()
    )


def test_a_job_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**30)
    monkeypatch.setattr("graphbayes.fitting.pose", lambda *_: pytest.fail("the work began"))
    graph = nx.path_graph(20_000)
    with pytest.raises(
        gb.InputError, match=r"needs about \d+\.\d GiB.*1\.0 GiB is free.*many-labels"
    ):
        gb.fit(graph, [i % 2 for i in graph], sampler="collapsed")


def test_a_rank_among_several_parts_keeps_no_matrix_over_all_nodes():
    data = as_data(nx.path_graph(6000), {0: "a", 9: "b"})
    for weights, tracked in (
        ({"laplacian": 1}, 6000),
        ({"laplacian": 1, "shared_neighbours": 1}, 258),
    ):
        route = choose_route(data, gb.LaplacianPrior(rank=8, weights=weights), "auto")
        assert len(plan.make_plan(data, route, None, 1000, None, 4, None)[1].tracked) == tracked


def test_the_steps_of_a_fit_keep_to_its_cores(monkeypatch):
    seen = []
    monkeypatch.setattr(parallel, "usable_cores", lambda: 4)
    monkeypatch.setattr(Step, "prepare", lambda _: seen.append(parallel.cores()))
    fit(sampler="gibbs", draws=5, tune=5, cores=1)
    assert set(seen) == {1}


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    package = Path(gb.__file__).parent
    shutil.copytree(package, tmp_path / "graphbayes", ignore=shutil.ignore_patterns("__pycache__"))
    # Files stand where the folders would go, which stops root too.
    (tmp_path / "graphbayes" / "likelihood" / "__pycache__").touch()
    (tmp_path / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    script = (
        "import sys, numpy as np; from graphbayes.likelihood import latent_draws as probit\n"
        "z = probit.draw_binary(np.zeros(2), np.array([0, 1]), np.random.default_rng(0))\n"
        "print(np.sign(z), probit.draw_binary.stats.cache_path, 'pymc' in sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | homes,
        capture_output=True,
        text=True,
    )
    assert run.stdout.strip() == "[-1.  1.] None False", run.stderr
