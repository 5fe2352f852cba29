"""`graphbayes predict --family`."""

import io
import shlex
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import graphbayes as gb
from graphbayes.cli import main

GRAPH = nx.path_graph("abcde")
COUNTS, EXPOSURE = [3, 0, None, 1200, 7], [1.5, 2.25, 1, 800.5, 4]
FILES = {
    "areas.csv": "node,cases,expected\na,3,1.5\nb,0,2.25\nc,NA,1\nd,1200,800.5\ne,7,4\n",
    "german.csv": "id;Fälle;erwartet\ne;7;4\na;3;1,5\nb;0;2,25\nc;;1\nd;1200;800,5\n",
    "marked.csv": "node,n\na,3\nb,0\nc,-999.0\nd,1200\ne,7\n",
    "column.txt": "3\n0\nNA\n1200\n7\n",
    "sizes.csv": "node,area,people\na,1,1.5\nb,1,2.25\nc,1,1\nd,1,800.5\ne,1,4\n",
    "doubt.csv": "node;value\na;1.234\nb;5\n",
    "words.csv": "node,value\na,1\nb,<5\nc,3\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nx.to_pandas_edgelist(GRAPH).to_csv("edges.csv", index=False)
    graph = GRAPH.copy()
    for node, count, size in zip(graph, COUNTS, EXPOSURE, strict=True):
        graph.nodes[node].update({"e": float(size)} | ({} if count is None else {"n": count}))
    nx.write_graphml(graph, "map.graphml")
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    return lambda line: (main(["predict", *shlex.split(line)]), *capsys.readouterr())


@pytest.mark.parametrize(
    "line",
    [
        "edges.csv areas.csv --exposure expected",
        "edges.csv areas.csv --exposure areas.csv",
        "edges.csv german.csv --label Fälle --exposure erwartet",
        "edges.csv marked.csv --missing=-999 --exposure sizes.csv --columns exposure=people",
        "edges.csv column.txt --exposure areas.csv",
        "map.graphml --label n --exposure e",
    ],
)
def test_the_table_is_that_of_the_library(run, line):
    code, out, _ = run(f"{line} --family poisson --sampler approximate")
    options = {"family": "poisson", "sampler": "approximate", "progressbar": False}
    expected = gb.fit(GRAPH, COUNTS, exposure=EXPOSURE, **options).predict()
    assert code == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col="node"), expected)


def test_every_output(run):
    outputs = "-o out.csv --totals totals.csv --save fit.nc --plot map.png --calibrated --level 0.5"
    model = "--family binomial --trials 2000 --covariates sizes.csv --columns people --seed 1"
    code, _, err = run(f"edges.csv areas.csv {model} {outputs}")
    assert code in (0, 3) and 'family "binomial"' in err and "slope" in err
    assert list(pd.read_csv("out.csv"))[-2:] == ["plausible_lower", "plausible_upper"]
    assert pd.read_csv("totals.csv")["total"][0] == pytest.approx(
        gb.load("fit.nc").totals()["total"].iloc[0]
    )
    assert Path("map.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("doubt.csv --family gaussian", "--decimal labels=,"),
        ("words.csv --family poisson", "--missing '<5'"),
        ("areas.csv --family poisson --exposure births", "--exposure births is no file"),
        ("areas.csv --family poisson --exposure sizes.csv", "--columns exposure=NAME"),
        ("areas.csv --exposure expected", "--exposure belongs to --family poisson"),
        ("areas.csv --family poisson --unfamiliar", "--unfamiliar needs classes"),
        ("areas.csv --family poisson --label expected", "--family gaussian"),
        ("areas.csv --label expected", "--family gaussian"),
    ],
)
def test_bad_input(run, line, message):
    code, _, err = run(f"edges.csv {line}")
    assert code == 2 and message in err
