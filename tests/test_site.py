"""The site's build must notice a broken link, in whichever kind of page it stands."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def test_broken_links_fail_the_build(tmp_path):
    pytest.importorskip("mkdocs")
    for folder in ("docs", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("README.md", "mkdocs.yml"):
        shutil.copy(ROOT / file, tmp_path)
    broken = {
        "README.md": ("docs/trust.md", "docs/lost.md"),
        "docs/api.md": ("trust.md#warnings", "trust.md#lost"),
        "notebooks/start.ipynb": ("../docs/trust.md", "lost.ipynb"),
    }
    for file, change in broken.items():
        path = tmp_path / file
        path.write_text(path.read_text("utf-8").replace(*change, 1), "utf-8")
    command = [sys.executable, "-m", "mkdocs", "build"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "Aborted with 3 warnings" in done.stdout + done.stderr
    for page in ("index.md", "api.md", "notebooks/start.md"):
        assert f"Doc file '{page}' contains a link" in done.stderr
