"""The Laplacian algebra: `LaplacianPower`, and the choice between its two implementations."""

import numpy as np

from graphbayes.inputs.graph import Graph
from graphbayes.priors.algebra.lanczos import smallest_eigenpairs
from graphbayes.priors.algebra.laplacian import Laplacian, laplacian_of
from graphbayes.priors.algebra.power import LaplacianPower
from graphbayes.priors.algebra.solvers import solver_for
from graphbayes.priors.algebra.sparse import SparseCovariance
from graphbayes.priors.algebra.spectral import SpectralCovariance, all_eigenpairs
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats
from graphbayes.support.memory import require_memory


def solves_sooner(
    graph: Graph, q: float | None, shift: float | None, normalized: bool, few: bool = False
) -> bool:
    """Whether solves on a small graph beat decomposing it, and keep as many digits.

    A `few` hundred always do. More do only if the graph is quick to factorise.
    """
    if not (q and shift) or q != int(q) or graph.n <= sizes.QUICK_NODES:
        return False
    laplacian = laplacian_of(graph, normalized)
    digits = q * np.log10(1 + laplacian.upper_bound / shift)
    return (few or laplacian.matrix.nnz <= sizes.QUICK_ENTRIES) and digits <= 12


def covariance_of(
    graph: Graph, q: float, shift: float, normalized: bool, rank: int | None, decompose: bool
) -> LaplacianPower:
    """With a `rank`, the body keeps rank - 1 eigenvectors, the level being the first."""
    laplacian = laplacian_of(graph, normalized)
    if rank is None and not decompose:
        return SparseCovariance(laplacian, q, shift)
    count = min((rank or graph.n) - 1, graph.n - laplacian.components)
    values, vectors = eigenpairs(graph, laplacian, count)
    return SpectralCovariance(laplacian, q, shift, values[:count], vectors[:, :count])


def eigenpairs(graph: Graph, laplacian: Laplacian, count: int) -> tuple[Floats, Floats]:
    """At least `count` of the smallest non-null eigenpairs, kept with the graph."""
    key = ("eigenpairs", laplacian)
    if key not in graph.cache or len(graph.cache[key][0]) < count:
        whole = sizes.is_small(graph.n) or count > graph.n // 4
        columns = graph.n if whole else count + laplacian.components
        require_memory(
            4 * 8 * graph.n * columns,
            f"Finding {count:,} eigenvectors of {graph.n:,} nodes",
            "Use a smaller rank, or the collapsed sampler and no rank.",
        )
        if whole:
            graph.cache[key] = all_eigenpairs(laplacian)
        else:
            solver = solver_for(laplacian, laplacian.unit / graph.n**2)
            graph.cache[key] = smallest_eigenpairs(solver, count)
    return graph.cache[key]
