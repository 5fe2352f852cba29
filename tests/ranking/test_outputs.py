"""The picture and the command."""

import io
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import graphbayes as gb
from graphbayes.cli import main

SETS = {"=left": [4, 5, 10], "right": [23, 25, 29, 32]}


def test_the_picture_shows_candidates_their_seeds_and_the_nodes_between():
    # Nodes 0 to 3 all neighbour 4 and 5, and so 3 is alike to the seeds but linked to none.
    graph = nx.complete_bipartite_graph(4, 2)
    nx.add_path(graph, [5, *range(6, 30)])
    sets, known = {"a": [0, 1, 2], "b": [20]}, set(graph) - {3, 25}
    ranking = gb.prioritize(graph, sets, known=known, progressbar=False)
    ax = gb.plots.candidates(ranking, of="a", k=1)
    assert {text.get_text() for text in ax.texts} == {"#1 3", "0", "1", "2"}
    assert len(ax.collections[-1].get_offsets()) == 1
    with pytest.raises(gb.InputError, match="of=, one of 'a', 'b'"):
        gb.plots.candidates(ranking)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nx.to_pandas_edgelist(nx.karate_club_graph()).to_csv("edges.csv", index=False)
    lines = ("\t".join(map(str, [name, "about", *ids])) for name, ids in SETS.items())
    Path("sets.gmt").write_text("\n".join(lines))
    rows = [(node, name) for name, ids in SETS.items() for node in ids]
    pd.DataFrame(rows, columns=["node", "term"]).to_csv("terms.csv", index=False)
    Path("symbols.txt").write_text("TP53\nBRCA1\n")
    return lambda line: (main(["prioritize", "edges.csv", *line.split()]), *capsys.readouterr())


@pytest.mark.parametrize("seeds", ["sets.gmt", "terms.csv"])
def test_the_command_writes_the_tables_of_the_library(command, seeds):
    code, out, err = command(f"{seeds} --top 3 --scores scores.csv --table table.tsv")
    ranking = gb.prioritize(gb.read_graph("edges.csv"), SETS, progressbar=False)
    written, top = pd.read_csv(io.StringIO(out), dtype={"support": str}), ranking.top(3)
    assert code == 0 and "no probabilities" in err
    assert written.columns.tolist() == top.columns.tolist()
    assert written["node"].tolist() == top["node"].tolist()
    assert written["support"][0] == "|".join(map(str, top["support"][0]))
    scores = pd.read_csv("scores.csv", index_col="node")
    assert scores.columns.tolist() == written["set"].unique().tolist() == ["'=left", "right"]
    assert scores.loc[ranking.scores.index].to_numpy() == pytest.approx(ranking.scores.to_numpy())
    assert pd.read_csv("table.tsv", sep="\t")["auc"].tolist() == pytest.approx(
        ranking.table["auc"].tolist()
    )


def test_the_command_takes_known_nodes_features_and_one_set(command):
    Path("known.txt").write_text("\n".join(map(str, [*range(0, 34, 2), 23, 25, 29])))
    pd.DataFrame({"node": range(34), "x": [i % 5 / 2 for i in range(34)]}).to_csv(
        "x.csv", index=False
    )
    code, out, err = command("sets.gmt --set right --known known.txt --features x.csv --plot p.png")
    written = pd.read_csv(io.StringIO(out))
    assert code == 0 and "calibrated" in err and Path("p.png").stat().st_size > 5000
    assert (written["node"] % 2 == 1).all() and written["score"].between(0, 1).all()
    assert set(written["set"]) == {"right"}
    assert set(pd.read_csv(io.StringIO(command("terms.csv --one-set")[1]))["set"]) == {"terms"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("symbols.txt", "another kind of id"),
        ("sets.gmt --plot p.png", "--set"),
        ("sets.gmt --set other", "no set 'other'"),
        ("terms.csv --scores terms.csv", "would overwrite SEEDS"),
        ("sets.gmt --table t.xlsx", "plain CSV"),
        ("sets.gmt --share 0.5 --known symbols.txt", "either --known or --share"),
    ],
)
def test_the_command_refuses_bad_input(command, line, message):
    code, out, err = command(line)
    assert (code, out) == (2, "") and message in err
