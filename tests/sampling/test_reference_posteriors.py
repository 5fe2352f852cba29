"""The default run on the paper's examples, against long runs made by other code."""

import numpy as np
import pandas as pd
import pytest
from reference_cases import LIMIT, mean_and_error

import graphbayes as gb

#: The references are rounded to this.
ROUNDING = 1e-5


@pytest.mark.parametrize(
    ("case", "scale"),
    [
        ("yeast", "gamma"),
        ("path500", "gamma"),
        ("path500", "generalized_gamma"),
        ("smallworld", "gamma"),
        ("mnist01", "gamma"),
        ("mnist49", "gamma"),
    ],
)
def test_default_draws_converge_to_the_reference(case, scale, shared_data):
    row = pd.read_csv(shared_data / "posteriors.csv", index_col=[0, 1]).loc[case, scale]
    folder = shared_data / case
    if scale == "gamma":
        prior = gb.LaplacianPrior(q=row.q, scale=gb.GammaScale(row.a, row.b))
    else:
        prior = gb.LaplacianPrior(q=row.q, r=row.r, scale=gb.GeneralizedGammaScale())
    labels = pd.read_csv(folder / "observed.csv", index_col="node")["label"]
    edges = pd.read_csv(folder / "edges.csv")
    fit = gb.fit(edges, labels, prior=prior, cores=1, random_seed=1, progressbar=False)
    assert fit.converged

    def assert_matches(draws, expected, uncertainty):
        found, error = mean_and_error(draws)
        bound = LIMIT * np.hypot(error, uncertainty) + ROUNDING
        np.testing.assert_array_less(np.abs(found - np.asarray(expected)), bound)

    log_c = np.log(fit.idata["posterior"]["c"].to_numpy())[..., None]
    assert_matches(log_c, row.log_c_mean, row.log_c_mcse)
    # The variance of a normal sample has this standard error.
    uncertainty = np.sqrt(2) * row.log_c_sd * row.log_c_mcse
    assert_matches((log_c - row.log_c_mean) ** 2, row.log_c_sd**2, uncertainty)

    hidden = pd.read_csv(folder / f"posterior_{scale}.csv", index_col="node")
    draws = fit.idata["posterior"]["soft_label"].sel(node=hidden.index.to_numpy()).to_numpy()
    # A run that never visits a rare state cannot see it in its own error, so allow one visit.
    unseen = 1 / draws[..., 0].size
    assert_matches(draws, hidden["probability"], np.hypot(hidden["mcse"].to_numpy(), unseen))
    predicted = fit.predict().loc[hidden.index, "probability"]
    # Averaged conditional probabilities are held to the error of the plain mean.
    error = np.sqrt(mean_and_error(draws)[1] ** 2 + hidden["mcse"] ** 2 + unseen**2)
    np.testing.assert_array_less(
        (predicted - hidden["probability"]).abs(), LIMIT * error + ROUNDING
    )
    for end, share in (("lower", 0.025), ("upper", 0.975)):
        unrounded = hidden[end].between(100 * ROUNDING, 1 - 100 * ROUNDING).to_numpy()
        below = draws[..., unrounded] < hidden[end].to_numpy()[unrounded]
        assert_matches(below.mean(axis=-1, keepdims=True), share, 0)
