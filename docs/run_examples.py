"""Run the Python examples of the README and the docs, with few draws. Any error fails the run.

A page's blocks run in order, in one process and a scratch folder of their own.
"""

import argparse
import functools
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE_SECONDS = 600
FEW = {"draws": 30, "tune": 30, "chains": 2}
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Each block, padded so that a traceback gives the page's line."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + textwrap.dedent(found[2])
        for found in BLOCK.finditer(text)
    ]


def shorten():
    import pymc as pm

    import graphbayes as gb

    def short(function, always):
        @functools.wraps(function)
        def call(*arguments, **options):
            # `fit` calls pm.sample too, with a callback that counts the draws it asked for.
            cut = always or "callback" not in options
            return function(*arguments, **(options | FEW if cut else options))

        return call

    for name in ("fit", "cross_validate", "compare_samplers"):
        setattr(gb, name, short(getattr(gb, name), always=True))
    pm.sample = short(pm.sample, always=False)
    warnings.simplefilter("ignore", gb.ConvergenceWarning)


def readers_own(page):
    """Write the files, and return the names, that a page takes its reader to have."""
    import networkx as nx
    import numpy as np
    import pandas as pd

    import graphbayes as gb

    club, labels = nx.karate_club_graph(), {0: "a", 1: "a", 32: "b", 33: "b"}
    if page.name == "files.md":
        nx.to_pandas_edgelist(club).to_csv("edges.csv", index=False)
        nx.write_graphml(club, "karate.graphml")
        pd.Series(labels, name="label").rename_axis("node").to_excel("labels.xlsx")
    if page.name == "input.md":
        X = np.random.default_rng(1).normal(size=(34, 2))
        return {"gb": gb, "X": X, "labels": labels, "first": club, "second": nx.path_graph(40)}
    if page.name == "large-graphs.md":
        return {
            "gb": gb,
            "graph": nx.relabel_nodes(club, {2: "TP53", 3: "BRCA1"}),
            "labels": labels,
        }
    return {}


def run_here(page):
    shorten()
    names = {"__name__": "__main__", **readers_own(page)}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)


def run_aside(page):
    """Whether the page ran. Its output is shown only if not."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            [sys.executable, Path(__file__).resolve(), "--here", page.resolve()],
            cwd=scratch,
            env=os.environ | {"MPLBACKEND": "agg"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=PAGE_SECONDS,
        )
    if done.returncode:
        print(f"{page.name} failed:\n{done.stdout.decode(errors='replace')}", file=sys.stderr)
    else:
        print(f"{page.name}: {time.perf_counter() - started:.0f} s", flush=True)
    return not done.returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="default: all of them")
    parser.add_argument("--here", action="store_true", help="in this process and folder")
    arguments = parser.parse_args()
    if missing := [str(page) for page in arguments.pages if not page.is_file()]:
        parser.error(f"no such page: {', '.join(missing)}")
    pages = arguments.pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if arguments.here:
        for page in pages:
            run_here(page)
        return 0
    ran = [run_aside(page) for page in pages if blocks(page)]
    return int(not all(ran))


if __name__ == "__main__":
    sys.exit(main())
