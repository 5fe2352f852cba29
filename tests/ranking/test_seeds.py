import networkx as nx
import numpy as np
import pandas as pd
import polars
import pytest

import graphbayes as gb

CLUB = nx.karate_club_graph()


def rank(seeds, graph=CLUB, **options):
    return gb.prioritize(graph, seeds, progressbar=False, **options)


@pytest.mark.parametrize(
    "seeds",
    [
        {4, 5, 10},
        (10, 5, 4, 4),
        np.array([4.0, 5.0, 10.0, np.nan]),
        pd.Series([4, 5, 10]),
        pd.Series({"seeds": [4, 5, 10]}),
        {"seeds": iter([4, 5, 10])},
        polars.Series([4, 5, 10]),
        polars.LazyFrame({"gene": [4, 5, 10], "p": [0.1, 0.2, 0.3]}),
        pd.DataFrame({"node": [4, 5, 10]}, index=[7, 8, 20]),
    ],
)
def test_every_form_gives_the_same_scores(seeds):
    assert rank(seeds).scores.equals(rank([4, 5, 10]).scores)


def test_an_attribute_can_mark_the_seeds():
    graph = CLUB.copy()
    nx.set_node_attributes(graph, {4: True, 5: True, 6: False, 10: True}, "member")
    assert rank("member", graph).scores.equals(rank([4, 5, 10]).scores)
    with pytest.raises(gb.InputError, match="true or false"):
        rank("club")


def test_ids_and_names_can_be_tuples():
    ranking = rank({("a", 1): [(0, 0), (1, 1)]}, nx.grid_2d_graph(5, 5))
    assert set(ranking.top(4)["node"]) == {(0, 1), (1, 0), (0, 2), (2, 0)}
    assert ranking.table.index.tolist() == [("a", 1)]


def test_missing_seeds_are_counted_and_an_empty_set_keeps_its_place():
    with pytest.warns(gb.InputWarning) as caught:
        ranking = rank({"none": ["x"], "some": [4, 5, 10, 99], "one": [33]})
    assert "2 of the 6 seeds are not in the graph: 'x', 99" in str(caught[0].message)
    assert "'none' have no seed" in str(caught[1].message)
    assert ranking.table[["seeds", "missing"]].to_numpy().tolist() == [[0, 1], [3, 1], [1, 0]]
    assert ranking.table["auc"].isna().tolist() == [True, False, True]
    assert ranking.scores.isna().all().tolist() == [True, False, False]
    assert ranking.top(1)["set"].tolist() == ["some", "one"]


def test_seeds_outside_the_known_nodes_count_as_known():
    with pytest.warns(gb.InputWarning, match="3 seeds are not among the known"):
        apart = rank([4, 5, 10], known=range(20, 34))
    within = rank([4, 5, 10], known=[4, 5, 10, *range(20, 34)])
    assert apart.scores.equals(within.scores)


@pytest.mark.parametrize(
    ("seeds", "options", "message"),
    [
        ([], {}, "no seeds"),
        ({}, {}, "no seeds"),
        ("seeds.gmt", {}, "read_sets"),
        ({0: "a", 1: "b"}, {}, "gb.fit"),
        ({0: 1, 1: 0}, {}, "gb.fit"),
        (np.arange(34) < 5, {}, "yes or no"),
        ([1, 0] * 17, {}, "yes or no"),
        (pd.DataFrame({"node": [1], "term": ["a"]}), {}, "groupby"),
        ([[1, 2], [3]], {}, "hashable"),
        (["TP53", "BRCA1", 3], {}, "2 of the 3 seeds.*another kind of id"),
        (pd.Series(["TP53", "BRCA1"], index=[4, 9]), {}, "another kind of id"),
        (["4", "5"], {}, "'4' where the graph has 4"),
        (range(34), {}, "Every node is a seed"),
        ([4, 5], {"known": [4, 5]}, "Every known node is a seed"),
        ([4, 5], {"known": []}, "names no node"),
        ([4, 5], {"known": ["a", "b"]}, "known nodes are not in the graph"),
        ([4, 5], {"known": range(9), "share": 0.2}, "either"),
        ([4, 5], {"share": 0.01}, "no member to find"),
        ([4, 5], {"share": 20}, "between 0 and 1"),
        ([4, 5], {"share": {"other": 0.2}}, "no value for the set"),
        ([4, 5], {"n_jobs": 0}, "n_jobs"),
        ([0], {"graph": nx.empty_graph(3)}, "no edges"),
    ],
)
def test_bad_input_is_named(seeds, options, message):
    with pytest.raises(gb.InputError, match=message):
        rank(seeds, **options)


def test_top_needs_a_whole_number():
    with pytest.raises(gb.InputError, match="k must"):
        rank([4, 5]).top(0)
