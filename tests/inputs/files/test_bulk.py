"""The quick way through a long table gives just what the general way gives."""

import warnings

import numpy as np
import pytest

from graphbayes import InputError
from graphbayes.inputs.files import tables
from graphbayes.inputs.files.readers import read_for_fit

ENDS = np.random.default_rng(0).integers(0, 900, (4500, 2))
HEADER = "source,target,weight\n"


def lines(pattern):
    return [pattern.format(u, v, i) for i, (u, v) in enumerate(ENDS)]


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            graph = read_for_fit(str(path))
        except InputError as error:
            return str(error)
    entries = graph.adjacency.indptr, graph.adjacency.indices, graph.adjacency.data
    return list(graph.nodes), [x.tolist() for x in entries], {str(x.message) for x in caught}


def general(path, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(tables, "sample_of", lambda text: None)
    return outcome(path)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        (HEADER, "{},{},1.{}"),
        ("# a graph\n# FromNodeId\tToNodeId\n", "{}\t{}"),
        ("", "{}.0 {}.0"),
        ("from;to;weight\n", "a long name for Zoë {}; a long name for Zoë {};{},5"),
        ('"","a","b"\n', '"{2}","n{0}","n{1}"'),
    ],
)
def test_regular_tables_take_the_quick_way(write, monkeypatch, header, pattern):
    path = write(header + "\n".join(lines(pattern)) + "\n\n")
    monkeypatch.setattr(tables, "table_network", None)
    quick = outcome(path)
    assert len(quick[0]) == len(np.unique(ENDS))
    assert quick == general(path, monkeypatch)


@pytest.mark.parametrize("place", [3000, 4500])
@pytest.mark.parametrize(
    "odd",
    [
        *("", ",,", "# note", "007,+7,1", "1,,2", "1,2", "1,2,3,4", "1,2,-1", "1,2,x", " 1 ,2,3"),
        *(
            '"a,b",2,1',
            '"a""b",2,1',
            '"1",2,1',
            '1, "2",1',
            '1,2,"1',
            "Total,,9",
            "Total,5,9",
            HEADER.strip(),
            "1,2\n1,2,3,4",
        ),
    ],
)
def test_an_odd_line_is_read_as_in_a_short_table(write, monkeypatch, odd, place):
    rows = lines("{},{},1.{}")
    path = write(HEADER + "\n".join([*rows[:place], odd, *rows[place:]]))
    assert outcome(path) == general(path, monkeypatch)


@pytest.mark.parametrize(
    "odd", ["1  2", " 1 2", "1 2 ", '"1 5" 2 3', '1 2 "3\n4"', "1 2 3" + "0" * 30, "à\xa0b 2 3"]
)
def test_odd_blanks_and_long_cells_are_read_as_in_a_short_table(write, monkeypatch, odd):
    rows = lines("{} {} 1.{}")
    path = write("\n".join([*rows[:3000], odd, *rows[3000:]]))
    assert outcome(path) == general(path, monkeypatch)


def test_a_late_long_id_is_kept_whole_on_the_quick_way(write, monkeypatch):
    rows, name = lines("{},{},1.{}"), "a name that is longer than any before it"
    monkeypatch.setattr(tables, "table_network", None)
    path = write(HEADER + "\n".join([*rows[:3000], f"1,{name},1", *rows[3000:]]))
    assert name in outcome(path)[0]


def test_a_count_line_is_still_found(write):
    path = write("\n".join([f"{len(np.unique(ENDS))} 4500", *lines("{} {}")]))
    assert any("counts of nodes" in message for message in outcome(path)[2])
