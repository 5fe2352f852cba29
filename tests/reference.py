"""Slow, dense references, written from the model's definition. Nothing here imports graphbayes."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import linalg, special, stats


@dataclass(frozen=True, eq=False)
class DensePrior:
    """The covariance at c = 1 is `covariance`, plus `level_variance` along the unit `level`."""

    root: np.ndarray
    level: np.ndarray
    level_variance: float
    typical_variance: float

    @property
    def covariance(self):
        return self.root @ self.root.T

    @property
    def whole(self):
        return self.covariance + self.level_variance * np.outer(self.level, self.level)


def laplacian(graph, normalized=False):
    adjacency = nx.to_numpy_array(graph)
    degree = adjacency.sum(axis=1)
    scaling = np.where(degree > 0, degree, 1) ** -0.5 if normalized else np.ones(len(graph))
    return (np.diag(degree) - adjacency) * np.outer(scaling, scaling)


def median_difference(root, level, graph, nodes):
    """Among connected pairs of the nodes, the variance of the unit contrast that has no level."""
    variances = [
        np.sum((level[j] * root[i] - level[i] * root[j]) ** 2) / (level[i] ** 2 + level[j] ** 2)
        for i, j in combinations(nodes, 2)
        if nx.has_path(graph, i, j)
    ]
    return np.median([variance for variance in variances if variance > 1e-20] or [0])


def dense_prior(graph, q, shift=None, normalized=False, rank=None, labelled=()):
    adjacency, n = nx.to_numpy_array(graph), len(graph)
    degree, mean_weight = adjacency.sum(axis=1), adjacency[adjacency > 0].mean()
    shift = shift or (1 if normalized else mean_weight) / n**2
    member = np.array([[v in part for part in nx.connected_components(graph)] for v in graph])
    values, vectors = np.linalg.eigh(laplacian(graph, normalized))
    kept = slice(member.shape[1], None if rank is None else member.shape[1] + rank - 1)
    body = vectors[:, kept] * (values[kept] + shift) ** (-q / 2)
    typical_variance = (body**2).sum() / np.count_nonzero(degree)

    level = np.sqrt(np.where(degree > 0, degree, mean_weight)) if normalized else np.ones(n)
    level /= np.linalg.norm(level)
    typical_variance = median_difference(body, level, graph, labelled) or typical_variance
    null = member * level[:, None]
    null /= np.linalg.norm(null, axis=0)
    shares = null.T @ level
    variances = np.minimum(typical_variance * member.sum(axis=0), shift**-q)
    offsets = null @ (np.eye(len(shares)) - np.outer(shares, shares)) * np.sqrt(variances)
    root = np.hstack([body, offsets]) if len(shares) > 1 else body
    return DensePrior(root, level, shift**-q, typical_variance)


def path_prior(n, q):
    """From the path's known spectrum, which is accurate where an eigensolver's is not."""
    k = np.arange(1, n)
    vectors = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(n) + 0.5, k) / n)
    root = vectors * (4 * np.sin(np.pi * k / (2 * n)) ** 2 + n**-2.0) ** (-q / 2)
    return DensePrior(root, np.full(n, n**-0.5), float(n) ** (2 * q), (root**2).sum() / n)


def _standard(columns):
    return stats.zscore(columns) / np.sqrt(columns.shape[1])


def parts(graph, features=None):
    """Covariances with a mean variance of 1, for a few columns of features without gaps."""
    adjacency = nx.to_numpy_array(graph)
    lengths = np.linalg.norm(adjacency, axis=1, keepdims=True)
    factors = {"shared_neighbours": adjacency / np.where(lengths > 0, lengths, 1)}
    if features is not None:
        own = _standard(stats.rankdata(features, axis=0))
        degree = adjacency.sum(axis=1) / adjacency[adjacency > 0].mean()
        totals = adjacency.sum(axis=1, keepdims=True)
        walk = adjacency / np.where(totals > 0, totals, 1)
        near = np.column_stack([walk @ own, walk @ walk @ own, np.log1p(degree)])
        factors |= {"own_features": own, "neighbour_features": _standard(near)}
    return {name: rows @ rows.T / (rows**2).sum(axis=1).mean() for name, rows in factors.items()}


def mixture_prior(covariances, weights, nugget, level_variance):
    """The weighted sum and a nugget, less their mean over the nodes; and a level at each node."""
    total = sum(weight * covariances[name] for name, weight in weights.items())
    n = len(total)
    contrasts = linalg.helmert(n).T
    inner = contrasts.T @ (total / sum(weights.values()) + nugget * np.eye(n)) @ contrasts
    root = contrasts @ np.linalg.cholesky(inner)
    return DensePrior(root, np.full(n, n**-0.5), level_variance * n, 1.0)


def generalized_gamma(n, r, q):
    """p(c) is proportional to c^(-p - 1) exp(-n c^-p), with p = r / 2q."""
    return stats.invweibull(r / (2 * q), scale=n ** (2 * q / r))


def linear_term(covariates, n):
    """The centred covariates, and their coefficients' prior deviations."""
    x = np.empty((n, 0)) if covariates is None else covariates - covariates.mean(axis=0)
    return x, 2 / (x.std(axis=0) * np.sqrt(x.shape[1]))


def class_probabilities(scores, step=0.05):
    """P(k has the largest of scores + N(0, I)), by the trapezoid rule over the largest."""
    scores = scores - scores.max(axis=-1, keepdims=True)
    total = np.zeros(scores.shape)
    for top in np.arange(-6, 8, step):
        below = special.log_ndtr(top - scores)
        total += np.exp(below.sum(axis=-1, keepdims=True) - below - (top - scores) ** 2 / 2)
    return total * step / np.sqrt(2 * np.pi)


def win_probability(scores, k, points=16):
    """One class's probability, by Gauss-Hermite quadrature over its own noise."""
    gaps = scores[..., [k]] - np.delete(scores, k, axis=-1)
    noise, weights = np.polynomial.hermite_e.hermegauss(points)
    return special.ndtr(gaps[..., None] + noise).prod(axis=-2) @ weights / weights.sum()


class Propagated(NamedTuple):
    """Each node's mean scores (or f) and variance, and each label's probability from the others."""

    means: np.ndarray
    variances: np.ndarray
    left_out: np.ndarray


def propagation(covariance, labels):
    """Expectation propagation as in the textbook, with one site variance for all the fields."""
    nodes, codes = list(labels), np.array(list(labels.values()))
    basis = np.ones((1, 1)) if codes.max() == 1 else linalg.helmert(codes.max() + 1).T
    block, step = covariance[np.ix_(nodes, nodes)], 1e-3

    def log_probability(means, variances):
        scores = means @ basis.T / np.sqrt(1 + variances)[:, None]
        if codes.max() == 1:
            return special.log_ndtr((2 * codes - 1) * scores[:, 0])
        own_first = (codes[:, None] + np.arange(len(basis))) % len(basis)
        return np.log(win_probability(np.take_along_axis(scores, own_first, axis=1), 0))

    precisions, shifts = np.full(len(nodes), 0.3), np.zeros((len(nodes), basis.shape[1]))
    for _ in range(30):
        posterior = np.linalg.solve(np.eye(len(nodes)) + block * precisions, block)
        variances = 1 / (1 / posterior.diagonal() - precisions)
        means = variances[:, None] * (posterior @ shifts / posterior.diagonal()[:, None] - shifts)
        middle, nudges = log_probability(means, variances), step * np.eye(basis.shape[1])
        up, down = (
            np.transpose([log_probability(means + side * nudge, variances) for nudge in nudges])
            for side in (1, -1)
        )
        slopes, bends = (up - down) / (2 * step), (2 * middle - (up + down).mean(axis=1)) / step**2
        kept = 1 - variances * bends
        precisions = (precisions + np.maximum(bends / kept, 1e-9)) / 2
        shifts = (shifts + (slopes + means * bends[:, None]) / kept[:, None]) / 2
    gain = np.linalg.solve(block + np.diag(1 / precisions), covariance[nodes]).T
    spread = covariance.diagonal() - (gain * covariance[:, nodes]).sum(axis=1)
    return Propagated(gain @ (shifts / precisions[:, None]) @ basis.T, spread, np.exp(middle))


class Weighted(NamedTuple):
    """Independent weighted draws: each entry of `draws` has a row for each weight."""

    draws: dict
    weights: np.ndarray

    def expectation(self, values):
        """The mean and its standard error."""
        mean = self.weights @ values
        return mean, np.sqrt(self.weights**2 @ (values - mean) ** 2)


def _normalised(log_weights):
    weights = special.softmax(log_weights)
    return weights, 1 / (weights**2).sum()


def tiny_posterior(prior, scale, labels, covariates=None, count=40_000):
    """Adaptive importance sampling. `scale` is a number or a SciPy distribution.

    `labels` maps positions to classes 0, 1, ... With more than two, each has a field of its own.
    """
    rng, (n, modes) = np.random.default_rng(0), prior.root.shape
    x, sd = linear_term(covariates, n)
    classes = max(labels.values()) + 1
    fields, free = (1 if classes == 2 else classes), not np.isscalar(scale)

    def unpack(points):
        log_c = points[:, 0] if free else np.full(len(points), np.log(scale))
        c = np.exp(np.clip(log_c, -200, 200))[:, None]
        white = points[:, int(free) :].reshape(len(points), fields, -1)
        # The level is nearly flat, so it is measured in the spread that the labels leave it.
        flat = prior.level_variance / c
        spread = (1 / flat + 1 / (n * (1 + prior.typical_variance / c))) ** -0.5
        # They say nothing of the level that several classes share, which keeps its prior.
        shared = white[..., 0].mean(axis=1, keepdims=True) * (fields > 1)
        level = (white[..., 0] - shared) * spread + shared * np.sqrt(flat)
        slopes = white[..., 1 + modes :] * sd
        f = white[..., 1 : 1 + modes] @ prior.root.T / np.sqrt(c)[..., None]
        f += level[..., None] * prior.level + slopes @ x.T
        log_p = ((classes - 1) * np.log(spread**2 / flat)[:, 0] - (level**2 / flat).sum(axis=1)) / 2
        log_p -= (white[..., 1:] ** 2).sum(axis=(1, 2)) / 2
        if free:
            log_p += scale.logpdf(c[:, 0]) + log_c
        for node, k in labels.items():
            if classes == 2:
                log_p += special.log_ndtr((2 * k - 1) * f[:, 0, node])
            else:
                log_p += np.log(win_probability(f[..., node], k) + 1e-300)
        return log_p, log_c, f.swapaxes(1, 2), slopes.swapaxes(1, 2)

    mean = np.zeros(free + fields * (1 + modes + len(sd)))
    shape = np.eye(len(mean))
    if free:
        mean[0] = np.log(scale.median())
    for size in (count // 4, count // 4, count // 4, count):
        proposal = stats.multivariate_t(mean, shape, df=7)
        points = proposal.rvs(size, random_state=rng)
        log_p, log_c, f, slopes = unpack(points)
        weights, effective = _normalised(log_p - proposal.logpdf(points))
        mean = weights @ points
        trust = effective / (effective + 2 * len(mean))
        shape = trust * np.cov(points.T, aweights=weights) + (1 - trust) * shape
    assert effective > count / 10
    if classes == 2:
        soft_label = special.ndtr(f)
    else:
        soft_label = np.stack([win_probability(f, k, 10) for k in range(classes)], axis=-1)
        slopes = slopes - slopes.mean(axis=-1, keepdims=True)
    draws = {"soft_label": soft_label.reshape(count, -1)}
    if free:
        draws["log_c"] = log_c[:, None]
    if len(sd):
        draws["coefficients"] = slopes.reshape(count, -1)
    return Weighted(draws, weights)


def two_label_posterior(prior, scale, positive, negative):
    """E log c and the other nodes' mean soft labels, from closed-form orthant probabilities."""
    log_c = np.linspace(*np.log(scale.ppf([1e-10, 1 - 1e-10])), 400)
    covariance = np.eye(len(prior.level)) + prior.whole / np.exp(log_c)[:, None, None]
    sd = np.sqrt(np.einsum("cii->ci", covariance))
    angles = np.arcsin(np.minimum(covariance / sd[:, :, None] / sd[:, None, :], 1))
    pair = 1 / 4 - angles[:, positive, negative] / (2 * np.pi)
    triple = pair[:, None] / 2 + (angles[:, positive] - angles[:, negative]) / (4 * np.pi)
    mass = scale.pdf(np.exp(log_c)) * np.exp(log_c)
    others = np.delete(triple, [positive, negative], axis=1)
    return (mass * pair) @ log_c / (mass @ pair), mass @ others / (mass @ pair)


def large_posterior(prior, scale, labels, nodes, count=600, flat_too=False):
    """Two classes: a grid of log c, and at each point importance sampling around the mode of f."""
    rng, labelled = np.random.default_rng(0), list(labels)
    signs = 2.0 * np.array(list(labels.values())) - 1
    left, singular, right = np.linalg.svd(prior.root[labelled], full_matrices=False)
    top, log_weights, log_cs, soft_labels = -np.inf, [], [], []
    mode = np.zeros(1 + len(singular))
    # Above this f is constant, which the labels must rule out unless `flat_too`.
    constant = np.inf if flat_too else np.log(prior.typical_variance) + 8
    highest = min(np.log(scale.ppf(1 - 1e-6)), constant)
    for log_c in highest - 0.5 * np.arange(600):
        root_c = np.exp(log_c / 2)
        # The labels cannot see modes this small, which therefore keep their prior.
        seen = max(1, int((singular > 1e-3 * root_c).sum()))
        design = signs[:, None] * np.column_stack([prior.level[labelled], left[:, :seen]])
        variances = np.r_[prior.level_variance, singular[:seen] ** 2] / root_c**2
        g = mode[: 1 + seen]
        for _ in range(100):
            margin = design @ g
            slope = np.exp(stats.norm.logpdf(margin) - special.log_ndtr(margin))
            curvature = design.T * (slope * (slope + margin)) @ design + np.diag(1 / variances)
            gradient = design.T @ slope - g / variances
            g += (step := np.linalg.solve(curvature, gradient))
            if step @ gradient < 1e-3:
                break
        cholesky = np.linalg.cholesky(curvature)
        white = rng.standard_normal((count, len(g)))
        draws = g + np.linalg.solve(cholesky.T, white.T).T
        log_w = special.log_ndtr(draws @ design.T).sum(axis=1) + scale.logpdf(root_c**2) + log_c
        log_w += (white**2 - draws**2 / variances - np.log(variances)).sum(axis=1) / 2
        log_w -= np.log(np.diag(cholesky)).sum()
        loadings = prior.root[nodes] @ right[:seen].T
        unseen = np.linalg.norm(prior.root[nodes] - loadings @ right[:seen], axis=1) / root_c
        f = draws @ np.column_stack([prior.level[nodes], loadings / singular[:seen]]).T
        soft_labels.append(special.ndtr(f + unseen * rng.standard_normal(f.shape)))
        log_weights.append(log_w)
        log_cs.append(np.full((count, 1), log_c))
        top = max(top, special.logsumexp(log_w))
        past_the_valley = not flat_too or root_c**2 < prior.typical_variance
        if past_the_valley and special.logsumexp(log_w) < top - 12:
            break
    weights, effective = _normalised(np.concatenate(log_weights))
    assert effective > count and weights[:count].sum() < 1e-4
    return Weighted({"log_c": np.vstack(log_cs), "soft_label": np.vstack(soft_labels)}, weights)


def field_conditional(precision, z, c):
    """The mean and covariance of f given z and c, by a direct solve."""
    covariance = np.linalg.inv(np.eye(len(precision)) + c * precision)
    return covariance @ z, covariance


def gaussian_conditional(covariance, seen, values):
    """The mean (a column for each of `values`) and covariance of f, given f + N(0, I) at `seen`."""
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)] + np.eye(len(seen)), covariance[seen]).T
    return gain @ values, covariance - gain @ covariance[seen]


def orthant_probability(covariance, codes, classes):
    """P(labels), where each class's score is an independent field of this covariance, plus noise.

    Two classes have the same law as the sign of one such field.
    """
    m = len(codes)
    margins = [
        np.kron(np.eye(m)[i], np.eye(classes)[own] - np.eye(classes)[other])
        for i, own in enumerate(codes)
        for other in range(classes)
        if other != own
    ]
    joint = margins @ np.kron(covariance + np.eye(m), np.eye(classes)) @ np.transpose(margins)
    return stats.multivariate_normal(cov=joint, seed=0).cdf(np.zeros(len(joint)))


def paper_chain(graph, labels, q, rng, sweeps, gamma=None, r=None):
    """The paper's Algorithm 2, given gamma = (a, b), or else its Algorithm 1. Returns c and f."""
    n, labelled = len(graph), list(labels)
    signs = 2.0 * np.array(list(labels.values())) - 1
    precision = np.linalg.matrix_power(laplacian(graph) + np.eye(n) / n**2, q)
    c, f, cs, fs = 1.0, np.zeros(n), [], []
    for _ in range(sweeps):
        z = f + rng.standard_normal(n)
        tail = special.ndtri(rng.random(len(signs)) * special.ndtr(signs * f[labelled]))
        z[labelled] = f[labelled] - signs * tail
        mean, covariance = field_conditional(precision, z, c)
        f = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(n)
        energy = f @ precision @ f
        if gamma:
            c = rng.gamma(gamma[0] + n / 2, 1 / (gamma[1] + energy / 2))
        else:
            new, p = c * np.exp(1.3 * rng.standard_normal()), r / (2 * q)
            # The proposal's ratio, new / c, cancels the -1 in the paper's exponent.
            gain = (n / 2 - p) * np.log(new / c) - (new - c) * energy / 2 - n * (new**-p - c**-p)
            c = new if np.log(rng.random()) < gain else c
        cs.append(c)
        fs.append(f)
    return np.array(cs), np.array(fs)
