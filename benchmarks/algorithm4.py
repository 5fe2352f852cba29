"""The paper's Algorithm 4 in plain NumPy, as a careful reader would write it."""

import time

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri


def sample(
    graph: nx.Graph,
    labels: pd.Series,
    q: float,
    a: float,
    b: float,
    chains: int,
    draws: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Draws of c and f after as many of warm-up, and the seconds spent sampling."""
    n, rng = len(graph), np.random.default_rng(seed)
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph).toarray().astype(float))
    values[0] = 0
    precisions = (values + n**-2) ** q
    known, signs = pd.Index(graph).get_indexer(labels.index), 2.0 * labels.to_numpy() - 1
    kept_c, kept_f = np.empty((chains, draws)), np.empty((chains, draws, n))
    started = time.perf_counter()
    for chain in range(chains):
        c, f = (1 / precisions[1:]).mean() * np.exp(rng.uniform(-2, 2)), np.zeros(n)
        for draw in range(-draws, draws):
            z = f + rng.standard_normal(n)
            inside = (1 - rng.random(len(known))) * ndtr(signs * f[known])
            z[known] = f[known] - signs * ndtri(inside)
            variances = 1 / (1 + c * precisions)
            g = variances * (z @ vectors) + np.sqrt(variances) * rng.standard_normal(n)
            c = rng.gamma(a + n / 2) / (b + precisions @ g**2 / 2)
            f = vectors @ g
            if draw >= 0:
                kept_c[chain, draw], kept_f[chain, draw] = c, f
    return kept_c, kept_f, time.perf_counter() - started
