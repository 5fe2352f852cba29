"""Expectation propagation and its one-label integrals, against quadrature."""

import numpy as np
import pytest
import reference
from scipy import integrate, special, stats

from graphbayes.inputs.labels import Labels
from graphbayes.likelihood import probit as outcomes
from graphbayes.likelihood.propagation import DenseGram, first_sites, propagate


def probit_of(codes, classes):
    return outcomes.probit_of(Labels(tuple(range(classes)), np.arange(len(codes)), np.array(codes)))


def log_probabilities(probit, means, variances):
    """The fields' variance adds to the noise's, in every class's score."""
    f, codes = probit.as_f(means.T / np.sqrt(1 + variances)), probit.labels.codes
    if f.ndim == 1:
        return special.log_ndtr((2 * codes - 1) * f)
    return np.log(reference.class_probabilities(f)[np.arange(len(codes)), codes])


@pytest.mark.parametrize("classes", [2, 3, 9])
def test_tilted_is_the_log_probability_with_its_slopes_and_mean_curvature(classes):
    rng, step = np.random.default_rng(0), 1e-3
    probit = probit_of(rng.permutation(np.arange(27) % classes), classes)
    variances = np.geomspace(1e-3, 1e3, 27)
    means = 1.5 * rng.normal(size=(27, classes - 1)) * np.sqrt(1 + variances)[:, None]
    found, middle = probit.tilted(means, variances), log_probabilities(probit, means, variances)
    spread = np.sqrt(1 + variances)[:, None]
    up, down = (
        np.transpose(
            [
                log_probabilities(probit, means + side * spread * axis, variances)
                for axis in np.eye(classes - 1)
            ]
        )
        for side in (step, -step)
    )
    np.testing.assert_allclose(found.log_probabilities, middle, atol=1e-3)
    np.testing.assert_allclose(found.slopes * spread, (up - down) / (2 * step), atol=2e-3)
    curvatures = (2 * middle[:, None] - up - down).mean(axis=1) / step**2
    np.testing.assert_allclose(found.curvatures * (1 + variances), curvatures, atol=3e-3)


def test_tilted_gives_the_moments_of_a_gaussian_times_the_likelihood():
    mean, variance = -1.3, 2.5
    density = stats.norm(mean, np.sqrt(variance)).pdf
    mass, first, second = (
        integrate.quad(lambda f, k=k: f**k * density(f) * special.ndtr(f), -20, 20)[0]
        for k in range(3)
    )
    found = probit_of([0, 1], 2).tilted(np.full((2, 1), mean), np.full(2, variance))
    log_p, slope, curvature = (values[1].item() for values in found)
    assert np.exp(log_p) == pytest.approx(mass)
    assert mean + variance * slope == pytest.approx(first / mass)
    assert variance - variance**2 * curvature == pytest.approx(second / mass - (first / mass) ** 2)


@pytest.mark.parametrize("classes", [2, 5])
def test_tilted_pulls_a_hopeless_label_back_and_leaves_a_sure_one(classes):
    probit = probit_of(range(classes), classes)
    for size in (15, 300):
        towards = probit.inside().T
        hopeless, sure = (probit.tilted(s * towards, np.zeros(classes)) for s in (-size, size))
        assert all(np.isfinite(values).all() for values in (*hopeless, *sure))
        assert ((hopeless.slopes * towards).sum(axis=1) > 1).all()
        assert (hopeless.curvatures > 0).all() and (sure.curvatures > 0).all()
        np.testing.assert_allclose(sure.slopes, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("codes", "error"), [([0, 1, 1, 0, 1], 0.03), ([1, 1, 1, 1, 0], 0.03), ([2, 0, 1, 2], 0.1)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_evidence_is_near_the_orthant_probability(codes, error, seed):
    root, classes = np.random.default_rng(seed).normal(size=(len(codes), 3)), max(codes) + 1
    gram, probit = DenseGram(root @ root.T), probit_of(codes, classes)
    sites = propagate(gram, probit, first_sites(probit, gram.matrix.diagonal()), 1e-4)
    expected = np.log(reference.orthant_probability(root @ root.T, codes, classes))
    assert sites.settled
    assert sites.log_evidence(gram.log_det) == pytest.approx(expected, abs=error)


def test_the_cavities_variances_are_those_without_the_own_site():
    rng = np.random.default_rng(0)
    root, precisions = rng.normal(size=(6, 4)), rng.lognormal(size=6)
    found = DenseGram(root @ root.T).condition(precisions)
    for i in range(6):
        others = np.where(np.arange(6) == i, 0, precisions)
        posterior = root @ np.linalg.solve(np.eye(4) + root.T * others @ root, root.T)
        assert found[i] == pytest.approx(posterior[i, i])
