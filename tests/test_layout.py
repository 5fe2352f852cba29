"""Imports run one way, in the order that docs/contributing.md gives."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "graphbayes"
PARTS = {path.stem for path in PACKAGE.iterdir() if path.suffix in (".py", "")} - {
    "__init__",
    "__main__",
    "__pycache__",
}


def imports(part):
    """The modules that a file or a folder of the package imports."""
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def uses(part):
    names = {name.split(".")[1] for name in imports(part) if name.startswith("graphbayes.")}
    return (names & PARTS) - {part}


def layers():
    """Each part's row in the table."""
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|.*", page.split("## Layout")[1].split("\n## ")[0], re.MULTILINE)
    return {name: i for i, row in enumerate(rows) for name in re.findall(r"`([a-z_]+)/?`", row)}


def test_imports_point_up_the_table_and_form_no_cycle():
    row = layers()
    assert set(row) == PARTS
    assert not [(part, used) for part in PARTS for used in uses(part) if row[used] > row[part]]
    assert set(TopologicalSorter({part: uses(part) for part in PARTS}).static_order()) == PARTS


def test_the_numerical_layers_import_no_pymc():
    row = layers()
    below = [part for part in PARTS if row[part] < row["model"]]
    assert "kernels" in below
    heavy = ("pymc", "pytensor")
    assert not [(part, name) for part in below for name in imports(part) if name.startswith(heavy)]
