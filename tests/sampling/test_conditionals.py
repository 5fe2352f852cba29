"""Each of the paper's steps draws from the conditional of the declared log-density."""

import numpy as np
import pytest
import reference
from reference_cases import (
    CASES,
    PLAIN,
    SPLIT,
    assert_gaussian,
    assert_mean,
    contrast_basis,
    point_names,
    uncompiled,
)
from scipy import special, stats

import graphbayes as gb

COUNT = 2000
LEAST_P = 1e-5
THREE = CASES["three classes and all else"]


class Conditional:
    """The declared log-density in some variables, with the others held at a plausible point."""

    def __init__(self, case, *roles):
        self.model, self.rng = case.model(), np.random.default_rng(1)
        self.names = [point_names(self.model)[role] for role in roles]
        with uncompiled():
            self._logp, self.point = self.model.compile_logp(), self.model.initial_point()
        for step in gb.step_methods(self.model, "gibbs") * 3:
            step.rng = self.rng
            self.point = step.step(self.point)[0]
        self.start = self.read(self.point)

    def read(self, point):
        return np.concatenate([point[name].ravel() for name in self.names])

    def at(self, x):
        point, x = dict(self.point), np.atleast_1d(x)
        for name in self.names:
            size = point[name].size
            point[name], x = x[:size].reshape(point[name].shape).copy(), x[size:]
        return point

    def logp(self, x):
        return float(self._logp(self.at(x)))

    def gaussian(self):
        """Finite differences of a quadratic are exact."""
        units, start = np.eye(len(self.start)), self.start
        ahead, behind = (np.array([self.logp(start + s * u) for u in units]) for s in (1, -1))
        both = np.array([[self.logp(start + u + v) for u in units] for v in units])
        covariance = np.linalg.inv(np.add.outer(ahead, ahead) - both - self.logp(start))
        return start + covariance @ (ahead - behind) / 2, covariance

    def moved(self, kind, starts=None):
        step = kind(model=self.model, rng=self.rng)
        step.stop_tuning()
        points = [self.point] * COUNT if starts is None else map(self.at, starts)
        return np.array([self.read(step.step(point)[0]) for point in points])


@pytest.mark.parametrize("case", [PLAIN, SPLIT.but(q=1.4, columns=2), THREE])
def test_spectral_field(case):
    conditional = Conditional(case, "f")
    assert_gaussian(conditional.moved(gb.steps.SpectralFieldStep), *conditional.gaussian())


def test_truncated_spectral_field_with_covariates():
    case = CASES["few modes"]
    conditional = Conditional(case, "f")
    point, (x, _) = conditional.point, reference.linear_term(case.covariates, 6)
    linear, prior = x @ point["coefficients"], case.dense.whole / np.exp(point["c_log__"])
    gain = prior @ np.linalg.inv(prior + np.eye(6))
    moved = conditional.moved(gb.steps.SpectralFieldStep)
    assert_gaussian(moved, linear + gain @ (point["z"] - linear), gain)


def test_spectral_field_matches_the_papers_direct_solve():
    conditional = Conditional(PLAIN, "f")
    precision = np.linalg.matrix_power(reference.laplacian(PLAIN.graph) + np.eye(6) / 36, 2)
    z, c = conditional.point["z"], np.exp(conditional.point["c_log__"])
    expected = reference.field_conditional(precision, z, c)
    assert_gaussian(conditional.moved(gb.steps.SpectralFieldStep), *expected)


@pytest.mark.parametrize("case", [PLAIN, SPLIT.but(q=3, normalized=True, columns=1), THREE])
def test_single_site_is_a_scan_of_the_coordinates_conditionals(case):
    conditional = Conditional(case, "f")
    mean, covariance = conditional.gaussian()
    precision = np.linalg.inv(covariance)
    # A scan is a Gauss-Seidel step with noise.
    solve = np.linalg.inv(np.tril(precision))
    expected = mean - solve @ np.triu(precision, 1) @ (conditional.start - mean)
    spread = solve * np.diag(precision) @ solve.T
    assert_gaussian(conditional.moved(gb.steps.SingleSiteStep), expected, spread)


def test_coefficients_keep_their_joint_conditional_with_f():
    conditional = Conditional(SPLIT.but(columns=2), "coefficients", "f")
    mean, covariance = conditional.gaussian()
    starts = conditional.rng.multivariate_normal(mean, covariance, COUNT)
    moved = conditional.moved(gb.steps.CoefficientStep, starts)
    assert_gaussian(moved, mean, covariance)
    assert (moved != starts).all()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("gamma", "GammaScaleStep"),
        ("few modes", "GammaScaleStep"),
        ("three classes", "GammaScaleStep"),
        ("covariates", "MetropolisScaleStep"),
        ("rank", "MetropolisScaleStep"),
        ("three classes and all else", "MetropolisScaleStep"),
    ],
)
def test_scale(name, kind):
    conditional = Conditional(CASES[name], "c")
    coarse = conditional.start + np.linspace(-7, 7, 141)
    grid = np.linspace(coarse[0], coarse[-1], 5000)
    mass = special.softmax(np.interp(grid, coarse, [conditional.logp(t) for t in coarse]))
    cdf = mass.cumsum() - mass / 2
    moved = starts = np.interp(conditional.rng.random(COUNT), cdf, grid)
    for _ in range(3 if kind == "MetropolisScaleStep" else 1):
        moved = conditional.moved(getattr(gb.steps, kind), moved)[:, 0]
    assert stats.kstest(np.interp(moved, grid, cdf), "uniform").pvalue > LEAST_P
    assert np.corrcoef(starts, moved)[0, 1] < 0.8


@pytest.mark.parametrize("case", [PLAIN, SPLIT, THREE])
def test_latent_against_rejection_sampling(case):
    conditional = Conditional(case, "z")
    f = conditional.point[point_names(conditional.model)["f"]]
    f[...] = conditional.rng.normal(size=f.shape) / 2
    moved = conditional.moved(gb.steps.TruncatedNormalStep).reshape(COUNT, *f.shape)
    assert all(np.isfinite(conditional.logp(z.ravel())) for z in moved[:50])
    # Given f, the declared z is N(f, I), so keeping the draws that give each label is exact.
    proposals = f + conditional.rng.normal(size=(30 * COUNT, *f.shape))
    basis = contrast_basis(conditional.model)
    labels = proposals > 0 if f.ndim == 1 else (basis @ proposals).argmax(axis=1)
    for node in case.graph:
        kept = proposals[labels[:, node] == case.labels[node]] if node in case.labels else proposals
        expected, found = kept[:COUNT, ..., node], moved[..., node]
        assert_mean(found - expected, 0)
        assert_mean(found**2 - expected**2, 0)


@pytest.mark.parametrize("case", [PLAIN, SPLIT], ids=["first label 1", "first label 0"])
def test_latent_forty_deviations_on_the_wrong_side(case):
    conditional = Conditional(case, "z")
    nodes, signs = list(case.labels), 2 * np.array(list(case.labels.values())) - 1
    conditional.point["f"][nodes] = -40.0 * signs
    margins = signs * conditional.moved(gb.steps.TruncatedNormalStep)[:, nodes]
    assert stats.kstest(margins.ravel(), stats.truncnorm(40, np.inf, -40).cdf).pvalue > LEAST_P
