"""What a fit built is freed with it, or a loop over fits runs out of memory."""

import gc
import weakref

import cloudpickle
import networkx as nx
import numpy as np
import pymc as pm
import pytest
from reference_cases import quiet_fit, uncompiled, use_sparse_route

import graphbayes as gb
from graphbayes.model.recognition import problem_of
from graphbayes.priors.algebra.power import LaplacianPower

GRAPH = nx.karate_club_graph()
TWO, THREE = {0: "a", 1: "a", 32: "b", 33: "b"}, {0: "a", 16: "c", 33: "b"}
SHORT = {"draws": 10, "tune": 10, "chains": 1}
GENERALIZED = gb.LaplacianPrior(q=2, scale=gb.GeneralizedGammaScale())


def collect():
    # Each pass can leave the next cycle unreachable.
    while gc.collect():
        pass


def own_model():
    with pm.Model() as model:
        gb.LaplacianField("f", GRAPH, c=pm.Gamma("c", 1, 1), q=2)
    return model.logp()


def checks():
    fit = quiet_fit(GRAPH, THREE, **SHORT)
    options = {"model": fit.model, "progressbar": False}
    with uncompiled():
        pm.compute_log_likelihood(fit.idata, extend_inferencedata=False, **options)
        pm.sample_posterior_predictive(fit.idata, **options)


USES = {
    "default": lambda: quiet_fit(GRAPH, TWO, **SHORT),
    "three classes": lambda: quiet_fit(GRAPH, THREE, prior="auto", **SHORT),
    "gibbs": lambda: quiet_fit(GRAPH, TWO, prior=GENERALIZED, sampler="gibbs", **SHORT),
    "many-labels": lambda: quiet_fit(GRAPH, TWO, prior=GENERALIZED, sampler="many-labels", **SHORT),
    "nuts": lambda: quiet_fit(GRAPH, TWO, prior=GENERALIZED, sampler="nuts", **SHORT),
    "folds": lambda: gb.cross_validate(GRAPH, TWO, folds=2, progressbar=False, **SHORT),
    "own model": own_model,
    "checks": checks,
}


@pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "sparse"), [*((name, False) for name in USES), ("default", True), ("own model", True)]
)
def test_nothing_outlives_its_result(name, sparse, monkeypatch):
    if sparse:
        use_sparse_route(monkeypatch, "factorised")
    made, build = [], LaplacianPower.__init__

    def watched(self, laplacian, *arguments):
        made.extend([weakref.ref(self), weakref.ref(laplacian)])
        build(self, laplacian, *arguments)

    monkeypatch.setattr(LaplacianPower, "__init__", watched)
    USES[name]()
    collect()
    assert made and not any(reference() for reference in made)


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize(
    "copy",
    [lambda model: cloudpickle.loads(cloudpickle.dumps(model)), pm.Model.copy],
    ids=["pickled", "cloned"],
)
def test_a_copy_of_a_model_outlives_the_original(copy, sparse, monkeypatch):
    if sparse:
        use_sparse_route(monkeypatch, "factorised")
    with uncompiled():
        model = gb.build_model(GRAPH, TWO, prior=GENERALIZED)
        point = model.initial_point() | {"f": np.linspace(1, -1, len(GRAPH))}
        expected, drawn = model.compile_logp()(point), pm.draw(model["f"], random_seed=1)
        model = copy(model)
        collect()
        np.testing.assert_allclose(pm.draw(model["f"], random_seed=1), drawn)
        logp = model.compile_logp()
        del model
        collect()
        assert logp(point) == pytest.approx(expected)


def test_finished_fits_are_freed_once_they_add_up(monkeypatch):
    monkeypatch.setattr("graphbayes.support.memory._BYTES_TO_A_COLLECTION", 1)
    gc.disable()
    try:
        problem = weakref.ref(problem_of(USES["default"]().model))
        assert problem() is not None
        USES["default"]()
        assert problem() is None
    finally:
        gc.enable()
