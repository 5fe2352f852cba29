"""Numbers and counts on their way to the nodes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphbayes as gb
from graphbayes.inputs.data import as_data

GRAPH = nx.path_graph("abcd")
COUNTS, SIZES = {"a": 0, "b": 4, "d": 2}, {"d": 5, "c": 1, "b": 8, "a": 3}
NAN = np.nan


def with_attributes():
    graph = GRAPH.copy()
    nx.set_node_attributes(graph, COUNTS, "cases")
    nx.set_node_attributes(graph, SIZES, "births")
    return graph


@pytest.mark.parametrize(
    ("labels", "trials"),
    [
        (COUNTS, SIZES),
        (pd.Series(COUNTS)[::-1], pd.Series(SIZES | {"elsewhere": 9})),
        ([0, 4, None, 2], np.array([3, 8, 1, 5])),
        (np.ma.masked_equal([0, 4, -1, 2], -1), [[3], [8], [1], [5]]),
        (pd.Series([0, 4, pd.NA, 2], list("abcd"), "Int64"), SIZES),
        (["0", " 4", "NA", "2.0"], SIZES),
        ([0, 0.4 / 0.1 + 1e-12, NAN, 2], SIZES),
        (pd.DataFrame({"node": list("dba"), "x": 7, "count": [2, 4, 0]}), SIZES),
        ("cases", "births"),
    ],
)
def test_every_form_gives_the_same_values(labels, trials):
    values = as_data(with_attributes(), labels, family="binomial", trials=trials).labels
    assert values.positions.tolist() == [0, 1, 3] and values.observed.tolist() == [0, 4, 2]
    assert values.sizes.tolist() == [3, 8, 1, 5]


@given(
    st.permutations(range(8)), st.lists(st.floats(-1e9, 1e9), min_size=8, max_size=8, unique=True)
)
@pytest.mark.filterwarnings("ignore:.*marks a gap")
def test_numbers_reach_their_nodes_in_any_order(order, numbers):
    labels = as_data(nx.path_graph(8), pd.Series(numbers)[order], family="gaussian").labels
    assert labels.values.tolist() == numbers
    assert labels.values[labels.codes == 0].max() < labels.values[labels.codes == 1].min()


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([1, -2, 3, 4], {}, "negative at the nodes 'b'"),
        ([1, 2.5, 3, 4], {}, "fractional at the nodes 'b'.*gaussian"),
        ([1, 2, np.inf, 4], {"family": "gaussian"}, "infinite at the nodes 'c'"),
        ([1, 2, 3, 1e20], {}, "too large"),
        ([2.5, 2.5, NAN, 2.5], {"family": "gaussian"}, "constant"),
        ([0, 0, 0, 0], {"exposure": SIZES}, "constant"),
        (SIZES, {"family": "binomial", "trials": SIZES}, "constant"),
        ({"a": 1}, {}, "two nodes"),
        ([NAN] * 4, {}, "two nodes"),
        ([1, 2, 3, 4], {"exposure": [1, 0, 1, 1]}, "exposure is zero at the nodes 'b'"),
        ([1, 2, 3, 4], {"exposure": 0}, "exposure is zero"),
        ([1, 2, 3, 4], {"exposure": [1, -1, 1, np.inf]}, "negative or infinite.*'b', 'd'"),
        ([1, 2, 3, 4], {"exposure": [1, NAN, 1, 1]}, "no exposure at the nodes 'b'"),
        ([1, 2, 3, 4], {"exposure": [1, 2]}, "2 entries for 4"),
        ([1, 2, 3, 4], {"exposure": {"x": 1}}, "No id in exposure"),
        ([1, 2, 3, 4], {"family": "binomial", "trials": 3}, "above the trials at the nodes 'd'"),
        ([1, 2, 3, 4], {"family": "binomial", "trials": 4.5}, "trials are fractional"),
        ([1, 2, 3, 4], {"family": "binomial"}, "needs trials="),
        ([1, 2, 3, 4], {"trials": 9}, 'trials= belongs to family="binomial"'),
        ([1, 2, 1, 2], {"family": None, "exposure": 9}, 'exposure= belongs to family="poisson"'),
        ([1, 2, 3, 4], {"family": "normal"}, "family must be one of gaussian"),
        ([1, 2, 3, 4], {"positive": 1}, "positive="),
        (["1", "<5", "3", "4"], {}, "plain numbers, not '<5'"),
        (["1,234", "2", "3", "4"], {}, "plain numbers, not '1,234'"),
        (np.ones((4, 2)), {}, "one number for each node"),
        (pd.Series([1, 2, 3], list("aab")), {}, "several rows of labels at the nodes 'a'"),
        (pd.DataFrame({"x": [1, 2], "y": 3}, list("ab")), {}, "must be one column"),
        ([0.1, 0.25, 0.7, NAN], {"family": None}, "family="),
        ([0.1, 0.25, 0.7, 0.9], {"family": None}, "family="),
        ([1, 2, 3, 4], {"sampler": "gibbs"}, "is for classes"),
        ([1, 2, 3, 4], {"prior": gb.LaplacianPrior(scale=gb.FixedScale(1))}, "no c"),
        ([1, 2, 3, 4], {"prior": gb.LaplacianPrior(alpha=2)}, "State q"),
    ],
)
def test_bad_input_names_its_cause(labels, options, message):
    with pytest.raises(gb.InputError, match=message):
        gb.fit(GRAPH, labels, **{"family": "poisson"} | options)


def test_an_empty_area_is_unobserved():
    with pytest.warns(gb.InputWarning, match="say nothing.*'a'"):
        data = as_data(GRAPH, [0, 4, 1, 2], family="poisson", exposure=[0, 1, 1, 1])
    assert data.labels.positions.tolist() == [1, 2, 3]


def test_a_marker_among_numbers_is_pointed_out():
    with pytest.warns(gb.InputWarning, match="-999 is taken as a value"):
        as_data(GRAPH, [0.3, -999, -1, 2], family="gaussian")


@pytest.mark.parametrize("role", ["features", "covariates"])
def test_a_column_that_holds_the_values_is_left_out(role):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=list("xyz"))
    with pytest.warns(gb.InputWarning, match="'y' of .* holds the labels"):
        data = as_data(nx.path_graph(30), table["y"][:20], family="gaussian", **{role: table})
    assert getattr(data, role).values.shape == (30, 2)
