import networkx as nx
import numpy as np
import pytest

from graphbayes.inputs.graph import as_graph
from graphbayes.priors.algebra.laplacian import laplacian_of
from graphbayes.priors.algebra.solvers import IterativeSolver


@pytest.mark.parametrize("low_precision", [False, True])
def test_a_null_vector_solves_to_zero(low_precision):
    graph = as_graph(nx.barabasi_albert_graph(3001, 5, seed=0))
    solver = IterativeSolver(laplacian_of(graph, False), graph.n**-2.0)
    assert not solver(
        np.full((graph.n, 1), 1 / graph.n), times=2, low_precision=low_precision
    ).any()
