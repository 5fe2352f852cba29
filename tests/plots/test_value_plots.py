"""Pictures of numbers and counts."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from reference_cases import quiet_fit

import graphbayes as gb

POS = {node: (node, node % 2) for node in range(6)}


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(
        nx.path_graph(6), [1, 4, None, 9, 2, 5], family="poisson", sampler="approximate"
    )


@pytest.mark.parametrize(
    ("show", "colours"), [(None, "viridis"), ("sd", "magma_r"), ("series", "viridis")]
)
def test_the_graph_is_coloured_by_what_is_shown(fit, show, colours):
    values = fit.probability_above(3) if show == "series" else fit.predict()[show or "mean"]
    dots = gb.plots.graph(
        fit, pos=POS, show=values[::-1] if show == "series" else show
    ).collections[-1]
    expected = colormaps[colours]((values - values.min()) / np.ptp(values))
    np.testing.assert_allclose(dots.get_facecolors(), expected, atol=0.02)
    assert np.flatnonzero(dots.get_linewidths()).tolist() == [2]


def test_a_map_fills_its_areas(fit):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    areas = geopandas.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in range(6)])
    filled, dots = (gb.plots.graph(fit, pos=pos).collections for pos in (areas, POS))
    np.testing.assert_allclose(filled[0].get_facecolors(), dots[-1].get_facecolors())


def test_predicted_against_observed(fit):
    drawn = gb.plots.predicted(fit).lines[0].get_xydata()
    np.testing.assert_allclose(drawn, fit.leave_one_out()[["predicted", "label"]])


@pytest.mark.parametrize(
    "name", ["band", "calibration", "confusion", "intervals", "precision_recall", "scale"]
)
def test_plots_of_classes_say_so(fit, name):
    with pytest.raises(gb.InputError, match=f"plots.{name} needs classes"):
        getattr(gb.plots, name)(fit)


def test_bad_requests(fit):
    classes = quiet_fit(nx.path_graph(6), {0: "a", 5: "b"}, sampler="approximate")
    for call in (lambda: gb.plots.predicted(classes), lambda: gb.plots.graph(classes, show="sd")):
        with pytest.raises(gb.InputError, match="family="):
            call()
    for show in ("median", pd.Series({"x": 1.0})):
        with pytest.raises(gb.InputError, match="show "):
            gb.plots.graph(fit, show=show)
