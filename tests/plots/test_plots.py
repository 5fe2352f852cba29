import copy
import tracemalloc
from dataclasses import replace
from itertools import combinations

import matplotlib as mpl
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from scipy import stats

import graphbayes as gb
from graphbayes import plots
from graphbayes.evaluation.comparison import SamplerComparison
from graphbayes.evaluation.cross_validation import CrossValidation
from graphbayes.inputs.graph import as_graph
from graphbayes.plots import style
from graphbayes.plots.layout import layout

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.ConvergenceWarning")

QUICK = {"draws": 60, "tune": 30, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
PATH = gb.datasets.path(100, missing=30, random_seed=1)
HIDDEN = PATH.labels.isna().to_numpy()
# Read as formulas, these names would raise an error when drawn.
NODES = [rf"$\node{i}$" for i in range(90)]
CLASSES = [r"$\bad$", "_b", "c"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def two():
    return gb.fit(PATH.graph, PATH.labels, **QUICK)


@pytest.fixture(scope="module")
def three():
    """Three classes with awkward names, and thinned draws."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("graphbayes.support.sizes.DRAW_BYTES", 1000)
        labels = {NODES[i]: CLASSES[i // 30] for i in range(0, 90, 4)}
        fit = gb.fit(nx.path_graph(NODES), labels, **QUICK)
    with pytest.warns(gb.InputWarning, match="holds only"):
        assert "thinned" in fit.idata
    return fit


@pytest.fixture
def validated():
    columns = pd.Index(["a", "b"])
    probabilities = pd.DataFrame([[0.62, 0.38], [0.34, 0.66], [0.05, 0.95]], columns=columns)
    return CrossValidation(
        pd.DataFrame({"calibration_error": [0.11, 0.2]}, ["$ours$", "other"]),
        {"$ours$": probabilities, "other": 1 - probabilities},
        pd.DataFrame({"label": ["a", "a", "b"]}),
    )


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def with_scale(fit, scale):
    changed = copy.copy(fit)
    changed._record = replace(fit._record, prior=replace(fit.prior, scale=scale))
    return changed


@pytest.mark.parametrize("name", ["graph", "intervals", "band", "spectrum", "scale"])
def test_plots_use_the_given_axes_and_change_nothing_else(three, name):
    settings, ax = dict(mpl.rcParams), Figure().subplots()
    assert getattr(plots, name)(three, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data() and not pyplot.get_fignums() and dict(mpl.rcParams) == settings


def test_graph_colours_match_the_colour_bar(two):
    pos = {node: (node, node**2) for node in reversed(range(100))}
    ax = plots.graph(two, pos=pos)
    edges, hidden, labelled = ax.collections
    assert np.array_equal(edges.get_segments(), [[pos[i], pos[i + 1]] for i in range(99)])
    nodes = hidden.get_offsets()[:, 0].astype(int)
    assert sorted(nodes) == np.flatnonzero(HIDDEN).tolist()
    shades = ax.child_axes[0].collections[-1].get_cmap()
    expected = shades(two.predict()["probability"].to_numpy()[nodes])
    assert hidden.get_facecolors() == pytest.approx(expected, abs=0.01)
    given = PATH.labels[labelled.get_offsets()[:, 0].astype(int)].to_numpy(float)
    assert labelled.get_facecolors() == pytest.approx(shades(given), abs=0.01)


def test_graph_of_many_classes_fades_with_uncertainty(three):
    ax = plots.graph(three, pos=pd.DataFrame({"x": range(90), "y": 0}, NODES)[::-1])
    hidden = ax.collections[1]
    table = three.predict().iloc[hidden.get_offsets()[:, 0].astype(int)]
    full = np.array([to_rgb(style.colour(CLASSES.index(name))) for name in table["label"]])
    pale = np.array(to_rgb(style.PALE))
    strength = np.sqrt((3 * table[["probability"]].to_numpy() - 1) / 2)
    assert hidden.get_facecolors()[:, :3] == pytest.approx(pale + strength * (full - pale))
    assert legend(ax) == ["labelled", "uncertain", r"\$\bad\$", "_b", "c"]


def test_classes_beyond_the_palette_change_shape():
    fit = gb.fit(nx.path_graph(30), {2 * i: i for i in range(12)}, **QUICK | {"draws": 4})
    labelled = plots.graph(fit).collections[2]
    looks = zip(labelled.get_facecolors(), labelled.get_paths(), strict=True)
    assert len({(tuple(colour), len(path)) for colour, path in looks}) == 12


def test_layout_repeats_and_keeps_components_and_nodes_apart():
    parts = [nx.star_graph(6), nx.grid_2d_graph(20, 20), nx.complete_graph(4), nx.path_graph(3)]
    graph = nx.disjoint_union_all(parts + [nx.path_graph(2), nx.empty_graph(1)] * 5)
    points = layout(as_graph(graph).adjacency)
    assert np.array_equal(points, layout(as_graph(graph).adjacency))
    assert len(np.unique(points.round(2), axis=0)) == len(graph)
    members = [points[list(nodes)] for nodes in nx.connected_components(graph)]
    boxes = [Bbox([part.min(axis=0), part.max(axis=0)]) for part in members]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_layout_of_20000_nodes_has_short_edges_and_needs_little_memory():
    adjacency = gb.knn_graph(np.random.default_rng(0).random((20_000, 2)), 5)
    tracemalloc.start()
    points = layout(adjacency)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    lengths = np.linalg.norm(np.subtract(*points[np.array(adjacency.nonzero())]), axis=1)
    assert peak < 100e6 and lengths.mean() < 0.05 * points.std(axis=0).min()


def test_intervals_draw_the_predictions_and_the_truth(two):
    nodes = [70, 3, 41]
    ax = plots.intervals(two, nodes, level=0.5, of=0, truth={3: 1, 70: 0})
    table = two.predict(0.5, of=0).loc[nodes]
    bounds = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert bounds == pytest.approx(table[["lower", "upper"]].to_numpy())
    assert ax.lines[0].get_xdata() == pytest.approx(table["probability"].to_numpy())
    assert ax.lines[1].get_xdata() == pytest.approx([1, 0, np.nan], nan_ok=True)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["70", "3", "41"]
    assert legend(ax) == ["mean and 50% interval", "truth"] and ax.get_xlabel() == "P(0)"


def test_intervals_span_the_unlabelled_nodes_by_default(two):
    drawn = plots.intervals(two).lines[0].get_xdata()
    hidden = two.predict()["probability"][HIDDEN]
    assert len(drawn) == 25 and set(drawn) < set(hidden) and (np.diff(drawn) < 0).all()
    assert (drawn[0], drawn[-1]) == (hidden.max(), hidden.min())


def test_intervals_of_many_classes_are_of_the_predicted_one(three):
    ax = plots.intervals(three, [NODES[1], NODES[85]], truth=[CLASSES[0]] * 90)
    assert legend(ax) == [r"\$\bad\$", "c", "truth"]
    assert ax.lines[-1].get_xdata().tolist() == [1, 0]


def test_band_draws_the_interval_the_truth_and_the_labels(two):
    ax = plots.band(two, range(99, -1, -1), level=0.8, truth=PATH.soft_label)
    table = two.predict(0.8)[::-1]
    mean, truth, labels = ax.lines
    assert mean.get_ydata() == pytest.approx(table["probability"].to_numpy())
    assert truth.get_ydata() == pytest.approx(PATH.soft_label[::-1].to_numpy())
    assert labels.get_ydata().tolist() == PATH.labels.dropna()[::-1].tolist()
    outline = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert outline.agg(["min", "max"]).to_numpy() == pytest.approx(
        table[["lower", "upper"]].to_numpy()
    )
    assert ax.xaxis.get_major_formatter()(0) == "99"


def test_band_of_many_classes_has_one_for_each(three):
    drawn = np.transpose([line.get_ydata() for line in plots.band(three).lines])
    assert drawn == pytest.approx(three.predict_proba().to_numpy())


def test_spectrum_of_a_path():
    ax = plots.spectrum(PATH.graph)
    k, found = np.arange(1, 100), gb.geometry(PATH.graph)
    expected = np.column_stack([k / 100, 4 * np.sin(np.pi * k / 200) ** 2])
    assert ax.lines[0].get_xydata() == pytest.approx(expected)
    line = np.polyfit(*np.log(ax.lines[1].get_xydata().T), 1)
    assert line == pytest.approx(np.polyfit(*np.log(expected[:50].T), 1))
    assert f"r = {found.r:.2f}" in legend(ax)[1]
    assert plots.spectrum(PATH.graph, normalized=True).lines[0].get_ydata()[-1] == pytest.approx(2)


def test_scale_draws_densities_of_log10_c(two):
    ax = plots.scale(with_scale(two, gb.GammaScale(2, 0.01)))
    heights, edges, _ = ax.patches[0].get_data()
    c = two.idata["posterior"]["c"].to_numpy().ravel()
    assert heights == pytest.approx(np.histogram(np.log10(c), len(heights), density=True)[0])
    assert edges[[0, -1]] == pytest.approx([c.min(), c.max()])
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(stats.gamma(2, scale=100).pdf(x) * x * np.log(10))


def test_on_the_papers_scale_its_prior_is_a_standard_exponential(two):
    ax = plots.scale(with_scale(two, gb.GeneralizedGammaScale()), paper=True)
    x, y = ax.lines[0].get_data()
    p = two.prior.r / (2 * two.prior.q)
    # The paper's quantity is n^-p times the exponential n c^-p.
    unit = x * 100**p
    assert y == pytest.approx(unit * np.exp(-unit) * np.log(10))


def test_scale_says_when_the_prior_is_improper(two):
    ax = plots.scale(with_scale(two, gb.GammaScale(0, 0)))
    assert "improper" in legend(ax)[1] and np.ptp(ax.lines[0].get_ydata()) == 0


def test_calibration_draws_each_bin(validated):
    ax = plots.calibration(validated, ["$ours$"])
    assert np.array(ax.collections[0].get_offsets()) == pytest.approx(
        np.array([[0.64, 0.5], [0.95, 1]])
    )
    assert legend(ax) == [r"\$ours\$ (error 0.110)", "calibrated"]
    assert len(plots.calibration(validated).collections) == 2
    with pytest.raises(gb.InputError, match="methods must be"):
        plots.calibration(validated, ["theirs"])


def test_calibration_joins_only_bins_of_five_nodes_or_more(validated):
    tripled = replace(
        validated,
        probabilities={name: pd.concat([p] * 3) for name, p in validated.probabilities.items()},
        held_out=pd.concat([validated.held_out] * 3),
    )
    line = plots.calibration(tripled, ["$ours$"]).lines[0]
    assert line.get_xydata() == pytest.approx(np.array([[0.64, 0.5]]))


def test_a_fit_alone_shows_its_calibration(two):
    ax, table = plots.calibration(two, "posterior"), two.leave_one_out()
    (dots,) = ax.collections
    shares = (dots.get_sizes() - 8) / 250
    accuracy = (table["label"] == table["predicted"]).mean()
    assert shares @ dots.get_offsets()[:, 1] == pytest.approx(accuracy)
    assert [text.split()[0] for text in legend(plots.calibration(two))][:2] == [
        "calibrated",
        "posterior",
    ]


def test_confusion_counts_the_leave_one_out_predictions(three):
    ax, table = plots.confusion(three), three.leave_one_out()
    ax.figure.canvas.draw()
    classes = list(three.predict_proba())
    cells = {text.get_position(): int(text.get_text()) for text in ax.texts}
    counts = table.value_counts(["predicted", "label"])
    assert cells == {tuple(map(classes.index, pair)): count for pair, count in counts.items()}


def test_the_area_under_precision_and_recall_is_the_average_precision(three):
    ax = plots.precision_recall(three)
    ax.figure.canvas.draw()
    areas = [np.diff(line.get_xdata()) @ line.get_ydata()[1:] for line in ax.lines[::2]]
    assert np.mean(areas) == pytest.approx(three.scores().loc["average_precision", "estimate"])


def test_an_explanation_shows_the_labels_that_count_most(three):
    ax = plots.explanation(three, NODES[29], k=3)
    ax.figure.canvas.draw()
    top = three.explain(NODES[29]).dropna()[:3]
    expected = [f"{style.literal(row.node)}: {row.amount:+.2f}" for row in top.itertuples()]
    assert [text.get_text() for text in ax.texts] == expected


@pytest.mark.parametrize("code", [0, 1])
def test_a_class_keeps_its_colour_from_plot_to_plot(two, code):
    for draw in (plots.band, plots.intervals, plots.precision_recall):
        ax = draw(two, of=two.predict_proba().columns[code])
        assert ax.lines[0].get_color() == style.colour(code)


def test_samplers_mark_a_run_that_did_not_converge():
    table = pd.DataFrame({"ess_per_second": [1200, 4.5], "converged": [True, False]}, ["a", "b"])
    ax = plots.samplers(SamplerComparison(table, {}))
    assert [bar.get_width() for bar in ax.patches] == [1200, 4.5]
    assert [text.get_text() for text in ax.texts] == ["1,200", "4.5, not converged"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plots.graph(PATH.graph), "must be a Fit"),
        (lambda fit: plots.graph(fit, pos={0: (0, 0)}), "no row for most nodes in pos"),
        (lambda fit: plots.graph(fit, pos=dict.fromkeys(range(99), (0, 0))), "for the nodes 99"),
        (lambda fit: plots.graph(fit, pos=np.zeros((100, 3))), "two finite numbers"),
        (lambda fit: plots.band(fit, ax=Figure()), "one Matplotlib Axes"),
        (lambda fit: plots.band(fit, truth=[0.5]), "each of the 100 nodes"),
        (lambda fit: plots.band(fit, truth={0: 1.5}), "classes .* or probabilities"),
        (lambda fit: plots.intervals(fit, ["0"]), "not in the graph"),
        (lambda fit: plots.intervals(fit, []), "empty"),
        (lambda fit: plots.scale(with_scale(fit, gb.FixedScale(2))), "fixed at 2"),
        (lambda fit: plots.calibration(fit.predict()), "a Fit, or what cross_validate"),
        (lambda fit: plots.precision_recall(fit, of="c"), "not a class"),
        (lambda fit: plots.explanation(fit, "0"), "not in the graph"),
        (lambda fit: plots.explanation(fit, 0, k=0), "k must be"),
        (plots.samplers, "compare_samplers"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(two, draw, message):
    with pytest.raises(gb.InputError, match=message):
        draw(two)
    assert not pyplot.get_fignums()


def test_the_parts_shares_are_the_bars():
    prior = gb.LaplacianPrior(2, weights={"laplacian": 1, "own_features": 3})
    options = {"features": np.arange(100), "prior": prior, "sampler": "approximate"}
    ax = plots.parts(gb.fit(PATH.graph, PATH.labels, **options, **QUICK))
    names = [label.get_text() for label in ax.get_yticklabels()]
    widths = dict(zip(names, [bar.get_width() for bar in ax.patches], strict=True))
    assert widths == dict.fromkeys(names, 0) | {"laplacian": 25, "own features": 75}


def test_an_approximate_fit_is_drawn_too():
    fit = gb.fit(PATH.graph, PATH.labels, sampler="approximate", **QUICK)
    assert all(draw(fit).has_data() for draw in (plots.graph, plots.band, plots.intervals))
    held = plots.scale(fit).lines[0].get_xdata()
    assert held[0] == pytest.approx(float(fit.idata["approximation"]["c"]))
