"""The script that runs the docs' examples must notice one that fails."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[1] / "docs" / "run_examples.py"


def test_a_failing_example_fails_the_run_and_gives_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 0\n```\n```sh\nls -l\n```\n- A\n  ```python\n  1 / x\n  ```\n")
    done = subprocess.run([sys.executable, SCRIPT, page], capture_output=True, text=True)
    assert done.returncode == 1
    assert 'page.md", line 9' in done.stderr and "ZeroDivisionError" in done.stderr
