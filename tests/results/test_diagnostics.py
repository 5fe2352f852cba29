import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from graphbayes.results.diagnostics import check_variable, rhat_limit
from graphbayes.sampling.tuning import autocorrelation_time


def autoregressive(correlation, shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=1)


def test_thousands_of_converged_series_pass():
    check = check_variable("x", autoregressive(0.5, (4, 1000, 3000)))
    assert check.passed and check.count == 3000


@pytest.mark.parametrize("fault", ["slow", "one chain apart", "drift", "not finite"])
def test_one_bad_series_among_thousands_fails(fault):
    series = autoregressive(0.3, (4, 1000, 3000))
    if fault == "slow":
        series[:, :, 1234] = autoregressive(0.92, (4, 1000), seed=1)
    elif fault == "one chain apart":
        series[2, :, 1234] += 0.6
    elif fault == "drift":
        series[:, :, 1234] += np.linspace(0, 1.2, 1000)
    else:
        series[0, 5, 1234] = np.nan
    assert not check_variable("x", series).passed


def test_a_stuck_variable_fails_but_a_saturated_soft_label_does_not():
    assert not check_variable("c", np.ones((4, 1000))).passed
    series = autoregressive(0.0, (4, 1000, 3))
    series[:, :, 0] = 1
    assert check_variable("soft_label", series).passed


def test_a_single_chain_is_compared_with_itself():
    series = autoregressive(0.0, (1, 2000))
    assert check_variable("c", series).passed
    assert check_variable("c", series + np.linspace(0, 2, 2000)).rhat > 1.1


@given(st.integers(1, 10**6), st.floats(1, 1e5), st.integers(1, 8))
def test_the_allowance_is_small_and_only_for_many_series(count, ess, chains):
    (limit,) = rhat_limit(count, np.array([ess]), chains)
    assert 1.01 <= limit < 1.1
    assert count > 1 or limit == 1.01


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_the_autocorrelation_time_of_a_known_process(correlation):
    found = autocorrelation_time(autoregressive(correlation, (1, 100_000)).T)
    assert found == pytest.approx((1 + correlation) / (1 - correlation), rel=0.15)
