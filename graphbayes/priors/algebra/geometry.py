"""The paper's geometry condition: eigenvalue i grows as (i / n)^(2 / r)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from graphbayes.inputs.graph import Graph, undirected_graph
from graphbayes.priors.algebra.lanczos import STEPS, spectral_density
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import resources
from graphbayes.support.sizes import is_small

FEWEST_NODES = 10
_LEAST_R_SQUARED = 0.9
#: A flatter spectrum fits any line well, and its r would make the prior far too smooth.
_LARGEST_R = 4.0


@dataclass(frozen=True, eq=False)
class Geometry:
    """A straight line through the log-log spectrum of the largest component.

    Attributes
    ----------
    r : 2 over the slope; infinite where the spectrum is flat.
    fitted_range : the first and last eigenvalue fitted, counting the null one as 0.
    r_squared : the share of the log eigenvalues' variance that the line explains.
    holds : whether the fit is good enough for r to set the default q.
    estimated : whether the spectrum is a Lanczos estimate, as on large graphs.
    n : the nodes in the largest component.
    index, eigenvalues : the non-null spectrum, and each value's place in it.
    intercept : the line is log(eigenvalue) = intercept + 2 / r * log(index / n).
    """

    r: float
    fitted_range: tuple[int, int]
    r_squared: float
    holds: bool
    estimated: bool
    n: int = field(repr=False)
    index: Floats = field(repr=False)
    eigenvalues: Floats = field(repr=False)
    intercept: float = field(repr=False)


def geometry(graph: Any, *, normalized: bool = False) -> Geometry:
    """Estimate the graph's dimension r from eigenvalues 1 to n/2 of its Laplacian.

    Parameters
    ----------
    graph : networkx graph, adjacency matrix or edge DataFrame
    normalized : use the normalised Laplacian.

    Examples
    --------
    >>> import networkx as nx
    >>> round(geometry(nx.path_graph(500)).r, 2)
    1.03
    """
    graph = undirected_graph(graph)
    with resources():
        return geometry_of(graph, normalized, exact=is_small(graph.n))


def geometry_of(graph: Graph, normalized: bool, exact: bool, coarse: bool = False) -> Geometry:
    """A `coarse` estimate takes a sixth of the time, and is good to a few tenths in r."""
    key = ("geometry", normalized, exact, coarse and not exact)
    if key not in graph.cache:
        laplacian = laplacian_of(graph, normalized)
        n = int(laplacian.sizes.max())
        if exact:
            largest = [values for nodes, values, _ in laplacian.block_spectra if len(nodes) == n]
            # Pooling equally large components keeps the result free of the nodes' order.
            values = np.mean(largest, axis=0)
            counts = np.ones(n - 1)
        else:
            nodes = laplacian.members(int(laplacian.sizes.argmax()))
            values, shares = spectral_density(laplacian, nodes, STEPS // 6 if coarse else STEPS)
            counts = shares * (n - 1)
        graph.cache[key] = _fit_line(values, counts, n, estimated=not exact)
    return graph.cache[key]


def _fit_line(values: Floats, counts: Floats, n: int, estimated: bool) -> Geometry:
    """Least squares, where each value stands for `counts` eigenvalues."""
    index = np.cumsum(counts) - (counts - 1) / 2
    last = max(n // 2, 1)
    fitted = (index <= last) & (values > 0) & (counts > 0)
    slope, intercept, r_squared = 0.0, 0.0, 0.0
    if fitted.any():
        x, y, weights = np.log(index[fitted] / n), np.log(values[fitted]), counts[fitted]
        (xx, xy), (_, yy) = np.cov(x, y, aweights=weights, ddof=0)
        if xx > 0 and yy > 1e-16:
            slope, r_squared = xy / xx, xy**2 / (xx * yy)
        intercept = np.average(y - slope * x, weights=weights)
    r = float(2 / slope) if slope > 0 else np.inf
    holds = bool(n >= FEWEST_NODES and r_squared >= _LEAST_R_SQUARED and r <= _LARGEST_R)
    return Geometry(
        r, (1, last), float(r_squared), holds, estimated, n, index, values, float(intercept)
    )
