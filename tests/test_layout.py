"""Imports run one way, in the order of the diagram in docs/contributing.md."""

import ast
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "graphbayes"
PARTS = {path.stem for path in [*PACKAGE.glob("*.py"), *PACKAGE.glob("*/")] if path.stem[0] != "_"}


def imports(part):
    """The modules that a file or a folder of the package imports."""
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def uses(part):
    names = {name.split(".")[1] for name in imports(part) if name.startswith("graphbayes.")}
    return (names & PARTS) - {part}


def order():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    diagram = page.split("## Layout")[1].split("```")[1]
    return re.findall(r"^[^a-z]*?([a-z_]+)(?:/|\.py) ", diagram, re.MULTILINE)


def test_imports_point_up_the_diagram():
    place = {part: i for i, part in enumerate(order())}
    assert set(place) == PARTS
    assert not [(part, used) for part in PARTS for used in uses(part) if place[used] > place[part]]


def test_few_modules_lie_loose_and_the_tests_mirror_the_folders():
    assert len(list(PACKAGE.glob("*.py"))) <= 10
    folders = {part for part in PARTS if (PACKAGE / part).is_dir()}
    assert {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} == folders


def test_only_an_exact_fit_imports_pymc(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\n0,1\n1,2\n2,3\n3,4\n")
    script = """
import sys, graphbayes as gb, graphbayes.sampling.collapsed.chain
graph, quick = gb.read_graph("edges.csv"), {"sampler": "approximate", "progressbar": False}
fit = gb.fit(graph, {0: "a", 4: "b"}, prior="auto", **quick).update({1: "a"}, progressbar=False)
fit.predict(), fit.summary(), fit.suggest()
gb.fit(graph, {0: 1, 1: 3, 4: 9}, family="poisson", **quick).summary()
gb.prioritize(graph, [0], progressbar=False)
assert "arviz" not in sys.modules
fit.save("fit.nc"), gb.load("fit.nc").predict(), gb.plots.graph(fit)
assert "pymc" not in sys.modules and "pytensor" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
