import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from graphbayes import InputError, InputWarning
from graphbayes.inputs.graph import EDGES_ONLY, as_graph
from graphbayes.inputs.labels import labelled_graph

pytestmark = pytest.mark.filterwarnings("error")

GRAPH = nx.path_graph(5)
VALUES = st.lists(st.sampled_from(["a", "b", "c", None]), max_size=6).map(
    lambda v: [*v, "b", "a", "a"]
)


def read(labels, graph=GRAPH, **options):
    converted, found = labelled_graph(graph, labels, **options)
    return dict(
        zip(converted.nodes[found.positions], [found.classes[c] for c in found.codes], strict=True)
    )


def classes(labels, **options):
    return labelled_graph(GRAPH, labels, **options)[1].classes


def from_file(edges):
    return nx.Graph(edges, **{EDGES_ONLY: True})


@given(VALUES)
def test_every_form_gives_one_answer_and_is_left_unchanged(values):
    graph = nx.path_graph([f"n{i}" for i in range(len(values))])
    mapping = dict(zip(graph, values, strict=True))
    expected = {node: value for node, value in mapping.items() if value}
    nx.set_node_attributes(graph, expected, "kind")
    series = pd.Series(mapping)[::-1]
    frames = [series.to_frame(), series.rename_axis("ID").reset_index(name="Class")]
    arrays = [values, tuple(values), np.array(values, dtype=object), pd.Categorical(values)]
    for labels in [mapping, expected, series, "kind", *frames, *arrays]:
        before = pickle.dumps(labels)
        assert list(read(labels, graph).items()) == list(expected.items())
        assert pickle.dumps(labels) == before


@given(VALUES, st.permutations([10, 20, 30]), st.randoms())
def test_renaming_classes_and_reordering_nodes_changes_nothing_else(values, names, random):
    rename = dict(zip("abc", names, strict=True))
    order = random.sample(range(len(values)), len(values))
    found = read({i: rename.get(values[i]) for i in order}, nx.path_graph(order))
    assert found == {i: rename[value] for i, value in enumerate(values) if value}


@pytest.mark.parametrize("form", [list, pd.Series, lambda values: dict(enumerate(values))])
@pytest.mark.parametrize("blanks", [(None, np.nan, ""), (pd.NA, pd.NaT, " "), (b"", None, None)])
def test_every_way_to_write_unlabelled(form, blanks):
    assert read(form(["a", *blanks, "b"])) == {0: "a", 4: "b"}


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("Int64", 0, 1),
        ("Int64", 2**60, 2**60 + 1),
        ("Float64", 0, 1),
        ("float32", 0, 1),
        ("boolean", False, True),
        ("string", "no", "yes"),
        ("category", "no", "yes"),
        ("category", 2, 10),
        ("category", 2**60, 2**60 + 1),
    ],
)
def test_dtypes_keep_their_classes(dtype, low, high):
    series = pd.Series(pd.array([high, None, low, None, high], dtype=dtype))
    for labels in (series, series.array):
        assert read(labels) == {0: high, 2: low, 4: high}
        assert repr(classes(labels)) == repr((low, high))


def test_whole_numbers_become_integer_classes():
    assert repr(classes([0, 1.0, None, 1, 0.0])) == "(0, 1)"


def test_masked_entries_and_unused_categories():
    assert read(np.ma.masked_equal([0, -1, -1, -1, 1], -1)) == {0: 0, 4: 1}
    assert classes(pd.Categorical(list("ababa"), categories=list("cba"))) == ("a", "b")


def test_minus_one_and_one_are_two_classes():
    assert classes(np.array([1, -1, 1, -1, 1])) == (-1, 1)


@pytest.mark.parametrize("form", [list, np.array, pd.array, lambda y: np.array(y, dtype=float)])
def test_minus_one_beside_zero_is_ambiguous_in_an_array(form):
    with pytest.raises(InputError, match=r"ambiguous.*numpy\.where.*mapping"):
        read(form([0, -1, 1, -1, 1]))


def test_both_ways_out_of_the_ambiguity_work():
    y = np.array([0, -1, 1, -1, 1])
    assert read(np.where(y == -1, np.nan, y)) == {0: 0, 2: 1, 4: 1}
    assert classes(dict(zip(GRAPH, y, strict=True))) == (-1, 0, 1)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 2, -1, 1, 2], "-1 is taken"),
        (["a", "Unknown", "b", "a", "b"], "'Unknown' is taken"),
        (pd.Series(["a", "-1", "b"]), "'-1' is taken"),
        (pd.Series(["a", -1, "b"]), "-1 is taken"),
        ({0: "a", 1: "nan", 2: "b"}, "'nan' is taken"),
        ([1, 2, -999, 1, 2], "-999 is taken"),
        (["red", "Red", "b", "b", "b"], "look alike"),
        (["red", "red ", "b", "b", "b"], "look alike"),
    ],
)
def test_doubtful_classes_warn(labels, message):
    with pytest.warns(InputWarning, match=message):
        assert len(classes(labels)) == 3


def test_tuple_ids():
    grid = nx.grid_2d_graph(2, 2)
    expected = {(1, 1): "a", (0, 1): "b"}
    series = pd.Series(expected)
    assert isinstance(series.index, pd.MultiIndex)
    frame = pd.DataFrame({"node": list(expected), "label": list(expected.values())})
    for labels in (expected, series, frame):
        assert read(labels, grid) == expected


@pytest.mark.parametrize("dtype", [float, "Int64", "uint8", "category", object])
def test_index_dtypes(dtype):
    assert read(pd.Series(["a", "b"], index=pd.Index([3, 1], dtype=dtype))) == {3: "a", 1: "b"}


def test_repeats_that_agree_are_merged():
    assert len(labelled_graph(GRAPH, pd.Series(["a", "a", None, "b"], [0, 0, 0, 1]))[1].codes) == 2


def test_the_positive_class_sorts_last_unless_named():
    labels = {0: 1, 1: 0}
    assert classes(labels) == classes(labels, positive=1) == (0, 1)
    assert classes(labels, positive=0) == (1, 0)
    assert read(labels, positive=0) == labels
    converted = labelled_graph(GRAPH, labels)[1]
    assert classes(converted, positive=0) == (1, 0)


@pytest.mark.parametrize(
    ("labels", "positive", "message"),
    [
        ({0: 0, 1: 1}, "1", "'1' is not a class: 0, 1"),
        ({0: 0, 1: 1}, np.array([0, 1]), "is not a class"),
        ({0: 0, 1: 1}, pd.NA, "is not a class"),
        (list("abcab"), "a", "needs two classes"),
    ],
)
def test_bad_positive(labels, positive, message):
    with pytest.raises(InputError, match=message):
        read(labels, positive=positive)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({}, "no labels"),
        ([None] * 5, "no labels"),
        ({0: "a", 1: "a"}, "'a', a single class"),
        (pd.Series(list("abc"), index=[2, 2, 2]), "nodes 2: the first is both 'a' and 'b'"),
        ({"1": "a", "2": "b"}, "'1' where the graph has 1"),
        ({0: "a", 9: "b"}, "not in the graph: 9"),
        ({(0, 1): "a", (0, 2): "b"}, r"not in the graph: \(0, 1\)"),
        (["a", "b"], "2 labels for 5 nodes"),
        (2 * np.eye(5), "one dimension"),
        ([[0], [1, 2], [0], [1], [0]], "not a list"),
        (list("abcde"), "every one differs"),
        ([1, "1", 2, 2, 2], "differ only in type"),
        ({"a", "b"}, "not set"),
        (b"kinds", "not bytes"),
        (None, "not NoneType"),
        ("kind", "No node has the attribute 'kind'"),
        (pd.DataFrame({"x": [0], "y": [7], "z": [8]}), "Name two of them"),
        (pd.DataFrame({"node": [[0], [1]], "label": [0, 1]}), "such as a number"),
    ],
)
def test_unusable_labels(labels, message):
    with pytest.raises(InputError, match=message):
        read(labels)


def test_too_many_classes():
    with pytest.raises(InputError, match="the limit is 256"):
        read({i: i for i in range(257)}, nx.path_graph(300))


def test_a_matrix_has_no_attributes():
    with pytest.raises(InputError, match="this graph has none"):
        read("kind", nx.to_numpy_array(GRAPH))


def test_label_rows_add_isolated_nodes_to_a_graph_from_a_file():
    original = as_graph(from_file([("a", "b")]))
    with pytest.warns(InputWarning, match="2 nodes have a label row but no edge"):
        graph, labels = labelled_graph(original, {"c": 1, "a": 0, "d": None})
    assert list(graph.nodes) == list("abcd")
    assert graph.adjacency.sum(axis=1).tolist() == [1, 1, 0, 0]
    assert labels.positions.tolist() == [0, 2]
    assert original.adjacency.shape == (2, 2)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"a": 0, "B": 1}, "'B' where the graph has 'b'"),
        ({"x": 0, "y": 1}, "not in the graph"),
        ({"a": 0, None: 1}, "no node id"),
        ({"a": 0, "": 1}, "no node id"),
    ],
)
def test_mistaken_ids_do_not_become_isolated_nodes(labels, message):
    with pytest.raises(InputError, match=message):
        read(labels, from_file([("a", "b")]))


def test_category_codes_warn_that_minus_one_is_a_class():
    codes = pd.Series(["a", None, None, None, "b"], dtype="category").cat.codes
    graph = GRAPH.copy()
    nx.set_node_attributes(graph, codes.to_dict(), "code")
    for labels in (codes, codes.drop(2), codes.astype(object), codes.to_frame(), "code"):
        with pytest.warns(InputWarning, match="-1 is taken as a class"):
            assert read(labels, graph)[1] == -1
    assert read(codes.to_dict())[1] == -1


def test_a_file_name_is_sent_to_the_reader():
    with pytest.raises(InputError, match="read_labels"):
        read("labels.csv")


@pytest.mark.parametrize("mark", ["NA", "None", "nan", "<NA>", "?", " null "])
def test_text_for_missing_is_unlabelled_on_every_route(mark):
    values = ["a", mark, "b", mark, "a"]
    graph = GRAPH.copy()
    nx.set_node_attributes(graph, dict(enumerate(values)), "kind")
    frame = pd.DataFrame({"node": range(5), "label": values})
    for labels in (values, np.array(values), pd.Series(values, dtype="category"), frame, "kind"):
        with pytest.warns(InputWarning, match="taken as unlabelled.*dict"):
            assert read(labels, graph) == {0: "a", 2: "b", 4: "a"}


def test_na_as_the_only_other_class_stays_one():
    with pytest.warns(InputWarning, match="'NA' is taken as a class"):
        assert classes(["EU", "NA", None, "NA", "EU"]) == ("EU", "NA")


def test_a_column_and_rows_of_indicators():
    hot = np.array([[1, 0], [0, 0], [0, 1], [0, 0], [1, 0]])
    column = np.array([[0], [np.nan], [1], [np.nan], [0]])
    forms = [hot, hot.tolist(), hot.astype(bool), sparse.csr_array(hot), pd.DataFrame(hot)]
    for labels in [*forms, column, column.T, column.tolist(), np.ma.masked_invalid(column)]:
        assert read(labels) == {0: 0, 2: 1, 4: 0}
    assert read(pd.get_dummies(pd.Series(["b", None, "a"], [4, 3, 1]))) == {4: "b", 1: "a"}


def test_an_attribute_of_indicators():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: [1, 0], 1: [0, 0], 2: [0, 1]}, "y")
    assert read("y", graph) == {0: 0, 2: 1}


def test_two_columns_with_other_names_are_a_stated_guess():
    with pytest.warns(InputWarning, match="'who' is taken as the nodes"):
        assert read(pd.DataFrame({"who": [3, 1], "party": ["a", "b"]})) == {3: "a", 1: "b"}


@pytest.mark.parametrize(
    "labels",
    [
        {0, 1},
        [0, 3],
        {0: "a", 3: "a"},
        {"first": [0, 1], "second": [2]},
        {"first": (0, 1), "second": (2, 3)},
        {0: ["a", "b"], 1: ["b"]},
        pd.Series(["a", "b", "b"], [0, 0, 1]),
        pd.DataFrame({"node": [0, 1, 3]}),
        np.ones((5, 2)),
        "sets.gmt",
    ],
    ids=range(10),
)
def test_sets_are_sent_to_prioritize(labels):
    with pytest.raises(InputError, match=r"gb\.prioritize.*gb\.read_sets.*graphbayes prioritize"):
        read(labels)


@pytest.mark.parametrize(
    ("edges", "first"), [([(0, 1), (3, 4)], 0), ([(1, 2), (4, 5)], 1), ([(0, 1), (2, 3)], 0)]
)
def test_a_list_of_labels_fills_the_numbers_that_edges_skip(edges, first):
    with pytest.warns(InputWarning, match="isolated"):
        graph, _ = labelled_graph(from_file(edges[::-1]), list("aabbb"))
    assert list(graph.nodes) == list(range(first, first + 5))
    assert (
        np.argwhere(np.triu(graph.adjacency.toarray())).tolist()
        == (np.array(edges) - first).tolist()
    )


@pytest.mark.parametrize("edges", [[(1, 2), (3, 4)], [(0, 1), (2, 3)]])
def test_a_header_among_the_labels_shifts_nothing(edges):
    with pytest.raises(InputError, match="5 labels for 4 nodes"):
        read(["y", "a", "a", "b", "b"], from_file(edges))
