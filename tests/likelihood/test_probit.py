"""The probit layer's kernels against SciPy and quadrature."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference_cases import assert_mean
from scipy import special, stats

from graphbayes.likelihood.class_probabilities import class_probabilities, log_class_probability
from graphbayes.likelihood.latent_draws import draw_binary, draw_scores, log_likelihood
from graphbayes.sampling.slices import slice_sampler

#: As unlikely as 4.5 standard errors.
LEAST_P = 1e-5


@pytest.mark.parametrize("code", [0, 1])
@pytest.mark.parametrize("f", [-40, -6, -1, -0.31, -0.29, 0, 0.31, 2, 40])
def test_truncated_normals(f, code):
    count = 20_000
    z = draw_binary(np.full(count, float(f)), np.full(count, code), np.random.default_rng(1))
    bounds = (-f, np.inf) if code else (-np.inf, -f)
    assert ((z > 0) == code).all()
    assert stats.kstest(z, stats.truncnorm(*bounds, loc=f).cdf).pvalue > LEAST_P


@given(arrays(float, 8, elements=st.floats(-1e150, 1e150)), st.integers(0, 1))
def test_truncated_normals_are_finite_and_on_their_side(f, code):
    z = draw_binary(f, np.full(8, code), np.random.default_rng(1))
    assert np.isfinite(z).all()
    assert ((2 * code - 1) * z > 0).all()


def _top_score(means, winner):
    """A grid for the winner's score, and the log of its joint density with winning."""
    top = np.linspace(means[winner] - 8, means.max() + 8, 20_001)
    behind = special.log_ndtr(top[:, None] - np.delete(means, winner)).sum(axis=1)
    return top, behind + stats.norm.logpdf(top - means[winner]) + np.log(top[1] - top[0])


@pytest.mark.parametrize(
    "means", [[0, 0, 0], [1.5, -1, 0.3], [-40, 40, 0], [40, -40, 0], [-3] + [0] * 30], ids=str
)
def test_scores_given_the_winner(means):
    means, count = np.array(means, dtype=float), 10_000
    scores = draw_scores(np.tile(means, (count, 1)), np.zeros(count, int), np.random.default_rng(1))
    assert not scores.argmax(axis=1).any()
    top, log_density = _top_score(means, 0)
    mass = special.softmax(log_density)
    own = np.interp(scores[:, 0], top, mass.cumsum() - mass / 2)
    rival = np.exp(np.diff(special.log_ndtr(scores[:, :2] - means[1]), axis=1)[:, 0])
    for uniform in (own, rival):
        assert stats.kstest(uniform, "uniform").pvalue > LEAST_P


@given(arrays(float, st.integers(1, 400), elements=st.floats(-60, 60)), st.floats(0.01, 10))
def test_log_likelihood(margins, stretch):
    offsets = np.sin(np.arange(len(margins)))
    expected = special.log_ndtr(stretch * margins + offsets).sum()
    assert log_likelihood(margins, offsets, stretch) == pytest.approx(expected, 1e-10, 1e-10)


def _awkward_scores(classes):
    """Random rows, and a few leaders ahead of a tied crowd, whose maximum is sharply peaked."""
    spreads = np.geomspace(0.05, 30, 25)[:, None]
    random = spreads * np.random.default_rng(classes).standard_normal((25, classes))
    leads = np.r_[np.linspace(-3, 7, 41), 11, 40, 1e6][:, None]
    return np.vstack([random, *(leads * (np.arange(classes) < few) for few in (1, 2, 20))])


@pytest.mark.parametrize("classes", [3, 4, 7, 16, 64, 65, 256])
def test_class_probabilities_are_within_their_stated_error(classes):
    scores = _awkward_scores(classes)
    found = class_probabilities(scores)
    np.testing.assert_allclose(found, reference.class_probabilities(scores, 0.1), 0, 1e-4)
    np.testing.assert_allclose(found.sum(axis=1), 1)


@given(st.floats(-50, 50), st.floats(-1e6, 1e6))
def test_two_scores_give_the_normal_distribution_function(gap, level):
    found = class_probabilities(np.array([level + gap, level]))[0]
    assert found == pytest.approx(special.ndtr(gap / np.sqrt(2)), abs=1e-4)


@pytest.mark.parametrize("classes", [3, 7, 40, 256])
def test_log_class_probability_in_the_tails(classes):
    scores = np.random.default_rng(1).standard_normal((8, classes))
    scores *= np.array([0, 0.3, 1, 1, 3, 3, 10, 30])[:, None]
    scores[:4, 0] -= [5, 2, 0, 20]
    expected = [special.logsumexp(_top_score(row, 0)[1]) for row in scores]
    found = log_class_probability(scores[None], np.zeros(8, int))[0]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=0.01)


@pytest.mark.parametrize("width", [0.05, 1, 30])
def test_slice_sampling_keeps_its_target(width):
    rng = np.random.default_rng(1)
    starts = np.log(rng.gamma(2, size=3000))
    update = slice_sampler(lambda t: 2 * t - np.exp(t))
    steps = [update(t, width, rng) - t for t in starts]
    assert np.std(steps) > 0.1
    assert_mean(np.column_stack([steps, (starts + steps) ** 2 - starts**2]), 0)
