"""The edge weights' unit sets c's, far beyond the range of single precision, and nothing else."""

import networkx as nx
import numpy as np
import pytest
from reference_cases import quiet_fit, use_sparse_route


@pytest.mark.parametrize("unit", [1e-25, 1e25])
@pytest.mark.parametrize("route", ["dense", "factorised"])
@pytest.mark.parametrize("sampler", ["collapsed", "approximate"])
def test_the_unit_of_the_weights_changes_no_prediction(monkeypatch, sampler, route, unit):
    if route != "dense":
        use_sparse_route(monkeypatch, route)
    adjacency = nx.to_numpy_array(nx.grid_2d_graph(25, 25))
    labels = {node: int(node > 312) for node in range(0, 625, 16)}
    plain, scaled = (
        quiet_fit(factor * adjacency, labels, sampler=sampler, chains=1).predict()["probability"]
        for factor in (1.0, unit)
    )
    # Two chains' means, each of some 400 effective draws with a deviation of at most 0.5.
    assert np.abs(plain - scaled).max() < 4.5 * 0.5 * np.sqrt(2 / 400) and scaled.notna().all()
