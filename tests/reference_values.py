"""Dense references for numbers and counts, from the model's definition and without graphbayes."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import special, stats

INTERCEPT_SD = 5.0


def scaled_icar(graph, q=1):
    """Each component's pseudo-inverse of L^q, at a geometric mean variance of 1. Islands have 1."""
    place, covariance = {node: i for i, node in enumerate(graph)}, np.eye(len(graph))
    for nodes in map(list, nx.connected_components(graph)):
        if len(nodes) > 1:
            values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph, nodes).toarray())
            block = vectors[:, 1:] * values[1:] ** -q @ vectors[:, 1:].T
            rows = [place[node] for node in nodes]
            covariance[np.ix_(rows, rows)] = block / stats.gmean(block.diagonal())
    return covariance


def archipelago():
    """A weighted mainland of 12 nodes, a triangle, a pair and two islands."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    nx.set_edge_attributes(graph, {(0, 1): 3.0, (5, 6): 0.2}, "weight")
    graph.add_edges_from([(12, 13), (13, 14), (12, 14), (15, 16)])
    graph.add_nodes_from([17, 18])
    return graph


def simulate(graph, family, rng, sigma=0.7, rho=0.6, intercept=0.0, size=8.0):
    """The outcomes, the options that `fit` needs for them, f and z."""
    n, (values, vectors) = len(graph), np.linalg.eigh(scaled_icar(graph))
    # The symmetric root is the same whichever eigenvectors the machine finds.
    root = vectors * np.where(values > 1e-9, values, 0) ** 0.5 @ vectors.T
    f = intercept + sigma * rho**0.5 * root @ rng.standard_normal(n)
    z, sizes = f + sigma * (1 - rho) ** 0.5 * rng.standard_normal(n), size * rng.uniform(0.3, 2, n)
    if family == "poisson":
        return rng.poisson(sizes * np.exp(z)), {"family": family, "exposure": sizes}, f, z
    if family == "binomial":
        trials = np.ceil(sizes).astype(int)
        return rng.binomial(trials, special.expit(z)), {"family": family, "trials": trials}, f, z
    return z, {"family": family}, f, z


def _hyperparameters(count, most_sigma):
    """Gauss-Legendre points in sigma and in the angle of rho, with their prior's weights."""
    points, weights = np.polynomial.legendre.leggauss(count)
    for x, u in zip((points + 1) / 2, weights, strict=True):
        for angle, v in zip((points + 1) * np.pi / 4, weights, strict=True):
            yield most_sigma * x, np.sin(angle) ** 2, u * v * stats.norm.pdf(most_sigma * x)


class Moments(NamedTuple):
    #: By variable: the posterior mean, and that of the square.
    first: dict
    second: dict
    log_evidence: float


def _averaged(terms):
    logs, first, second = zip(*terms, strict=True)
    weights = special.softmax(logs)
    first, second = (
        {name: weights @ np.array([row[name] for row in rows]) for name in rows[0]}
        for rows in (first, second)
    )
    return Moments(first, second, special.logsumexp(logs))


def numbers_posterior(covariance, seen, y, covariates, centre, unit):
    """In closed form given sigma and rho, for the values y at the positions `seen`."""
    x = covariates - covariates.mean(axis=0)
    slopes = (2 * unit / x.std(axis=0)) ** 2 / x.shape[1]
    terms = []
    for sigma, rho, weight in _hyperparameters(40, 3.0):
        sigma *= unit
        of_f = sigma**2 * rho * covariance + (INTERCEPT_SD * unit) ** 2 + x * slopes @ x.T
        of_y = of_f[np.ix_(seen, seen)] + sigma**2 * (1 - rho) * np.eye(len(seen))
        inverse = np.linalg.inv(of_y)
        first, second = {"sigma": sigma, "rho": rho}, {"sigma": sigma**2, "rho": rho**2}
        for name, mean, prior, cross in (
            ("f", centre, of_f.diagonal(), of_f[:, seen]),
            ("coefficients", 0, slopes, (x[seen] * slopes).T),
        ):
            first[name] = mean + cross @ inverse @ (y - centre)
            second[name] = first[name] ** 2 + prior - (cross @ inverse * cross).sum(axis=1)
        energy = (y - centre) @ inverse @ (y - centre) + np.linalg.slogdet(2 * np.pi * of_y)[1]
        terms.append((np.log(weight) - energy / 2, first, second))
    return _averaged(terms)


def counts_posterior(covariance, seen, log_likelihood, centre):
    """By quadrature, for three counts: over the first one's z, and the others' gaps from it.

    `log_likelihood` takes z at the positions `seen` along its last axis.
    """
    to_gaps, terms = np.array([[-1, 1, 0], [-1, 0, 1], [1, 0, 0]]), []
    line, levels = np.linspace(-4.5, 4.5, 41), np.linspace(-14, 6, 61)
    white = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 1, 2)
    for sigma, rho, weight in _hyperparameters(12, 4.0):
        of_f = sigma**2 * rho * covariance + INTERCEPT_SD**2
        of_z = of_f + sigma**2 * (1 - rho) * np.eye(len(covariance))
        root = np.linalg.cholesky(to_gaps @ of_z[np.ix_(seen, seen)] @ to_gaps.T)
        z = levels[:, None] + np.pad(white @ root[:2, :2].T, [(0, 0), (0, 0), (1, 0)])
        logs = stats.norm.logpdf(levels, white @ root[2, :2], root[2, 2]) - (white**2).sum(-1) / 2
        logs, z = (logs + log_likelihood(centre + z)).ravel(), z.reshape(-1, 3)
        chances = special.softmax(logs)
        mean, squares = chances @ z, z.T * chances @ z
        first, second = {"sigma": sigma, "rho": rho}, {"sigma": sigma**2, "rho": rho**2}
        for name, joint in (("f", of_f), ("z", of_z)):
            gain = np.linalg.solve(of_z[np.ix_(seen, seen)], joint[seen]).T
            first[name] = centre + gain @ mean
            spread = gain @ (squares - np.outer(mean, mean)) - joint[:, seen]
            second[name] = first[name] ** 2 + joint.diagonal() + (spread * gain).sum(axis=1)
        terms.append((np.log(weight) + special.logsumexp(logs), first, second))
    return _averaged(terms)
