"""The collapsed sampler's moves for smooth fields, against its Hamiltonian moves."""

import arviz as az
import numpy as np
import pytest

import graphbayes as gb
from graphbayes.sampling.collapsed import chain as collapsed


def moments(fit):
    posterior = fit.idata["posterior"]
    parts = [np.log(posterior["c"].values)[..., None], posterior["f"].values[..., ::10]]
    if "coefficients" in posterior:
        parts.append(posterior["coefficients"].values)
    series = np.concatenate(parts, axis=2)
    # Differences between nodes show the rough modes.
    series = np.concatenate([series, np.diff(posterior["f"].values[..., :6])], axis=2)
    series = np.moveaxis(np.dstack([series, (series - series.mean((0, 1))) ** 2]), 2, 0)
    varying = [x for x in series if np.ptp(x) > 1e-20]
    return np.array([(x.mean(), np.ravel(az.mcse(x))[0]) for x in varying], dtype=float).T


@pytest.mark.parametrize(
    ("prior", "covariates", "remaining_signal"),
    [
        (gb.LaplacianPrior(), False, 0.5),
        # Far more of f in the rough field, so that a fault in its move would show.
        (gb.LaplacianPrior(q=1), True, 5.0),
        (gb.LaplacianPrior(scale=gb.GeneralizedGammaScale(), rank=60), False, 2.0),
    ],
)
def test_both_kinds_of_move_give_one_posterior(monkeypatch, prior, covariates, remaining_signal):
    data = gb.datasets.path(300, random_seed=2)
    table = np.random.default_rng(0).normal(size=(300, 2)) if covariates else None
    options = {"prior": prior, "covariates": table, "draws": 2500, "cores": 1, "progressbar": False}
    monkeypatch.setattr(collapsed, "_REMAINING_SIGNAL", remaining_signal)
    smooth = gb.fit(data.graph, data.labels, random_seed=1, **options)
    monkeypatch.setattr(collapsed, "_SMOOTH_LEAST_LABELS", 10**9)
    bouncing = gb.fit(data.graph, data.labels, random_seed=2, **options)
    assert (smooth.idata["sample_stats"]["bounces"].sum("draw") == 0).sum() >= 3
    assert bouncing.idata["sample_stats"]["bounces"].min() > 0
    (first, first_error), (second, second_error) = moments(smooth), moments(bouncing)
    assert (np.abs(first - second) < 4.5 * np.hypot(first_error, second_error)).all()
