"""The scripts that run the examples must notice one that fails, and say which they skip."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parents[1] / "docs" / "run_examples.py"


def test_a_failing_example_fails_the_run_and_gives_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 0\n```\n```sh\nls -l\n```\n- A\n  ```python\n  1 / x\n  ```\n")
    done = subprocess.run([sys.executable, SCRIPT, page], capture_output=True, text=True)
    assert done.returncode == 1
    assert 'page.md", line 9' in done.stderr and "ZeroDivisionError" in done.stderr


def test_a_guide_without_its_graph_is_skipped_aloud(tmp_path):
    pytest.importorskip("nbclient")
    folder = SCRIPT.parents[1] / "notebooks"
    command = [sys.executable, folder / "run.py", folder / "genes.ipynb", "--data", tmp_path]
    done = subprocess.run([*command, "--quick"], capture_output=True, text=True, check=True)
    assert "SKIPPED. It needs `python benchmarks/fetch.py interactome`" in done.stdout
