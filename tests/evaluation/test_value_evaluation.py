"""Cross-validation and the comparison of samplers, for numbers and counts."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_cases import LIMIT, quiet_fit
from reference_values import archipelago, simulate

import graphbayes as gb

QUIET = {"random_seed": 1, "progressbar": False}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_folds_are_predicted_from_the_other_folds(family):
    graph = nx.path_graph(40)
    y, options, _, _ = simulate(graph, family, np.random.default_rng(0), rho=0.95, size=40)
    y, sizes = pd.Series(y), pd.Series(options.get("exposure", np.ones(40)))
    result = gb.cross_validate(graph, y, folds=4, sampler="approximate", **options, **QUIET)
    held = result.held_out.index[result.held_out["fold"] == 2]
    refit = quiet_fit(graph, y.drop(held), sampler="approximate", **options)
    found = result.predictions.loc[held]
    np.testing.assert_allclose(found["graphbayes"], (refit.predict()["mean"] * sizes)[held])
    rates = (y / sizes).drop(held)
    np.testing.assert_allclose(found["harmonic"], np.interp(held, rates.index, rates) * sizes[held])
    near = [rates[abs(rates.index - node) <= 3].mean() for node in held]
    np.testing.assert_allclose(found["3-step vote"], near * sizes[held])
    errors = result.predictions.sub(y, axis=0)
    np.testing.assert_allclose(result.table["rmse"], (errors**2).mean() ** 0.5)
    assert list(result.table) == ["r2", "rmse", "converged"]
    with pytest.raises(gb.InputError, match="needs classes"):
        gb.plots.calibration(result)


@pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")
def test_nuts_on_the_declared_model_agrees():
    y, options, _, _ = simulate(archipelago(), "binomial", np.random.default_rng(0))
    race = gb.compare_samplers(
        archipelago(), pd.Series(y)[2:], chains=2, draws=500, tune=300, **options, **QUIET
    )
    assert race.table.index.tolist() == ["collapsed", "nuts"]
    assert race.table["disagreement"].iloc[1] < LIMIT and race.table["ess"].min() > 100
