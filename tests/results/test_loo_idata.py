import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp

from graphbayes.inputs.data import as_data
from graphbayes.results.inference_data import loo_groups
from graphbayes.support.compat import inference_data


def test_arviz_takes_a_label_that_is_certain_in_every_draw():
    values = -np.random.default_rng(0).random((4, 250, 2))
    values[..., 0] = 0
    groups = loo_groups(values, as_data([[0, 1], [1, 0]], [0, 1]))
    found = az.loo(inference_data(groups), pointwise=True)
    pointwise = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    expected = np.log(1000) - logsumexp(-values, axis=(0, 1))
    assert pointwise.to_numpy() == pytest.approx(expected, abs=1e-3) and not found.warning
