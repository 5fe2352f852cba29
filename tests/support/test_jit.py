"""The compile cache saves time, and its faults must cost nothing else."""

import errno
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from graphbayes.support import jit

SOURCE = "from graphbayes.support.jit import kernel\n@kernel\ndef add(x):\n    return x + {}\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """The kernel as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "adding", ModuleType("adding"))
    (tmp_path / "adding.py").write_text(SOURCE.format(1))
    return lambda: runpy.run_path(str(tmp_path / "adding.py"), run_name="adding")["add"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: bytes(len(old))],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_cache_is_rebuilt(load, tmp_path, suffix, damage):
    load()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert load()(1) == 2
    again = load()
    assert again(1) == 2 and again.stats.cache_hits


@pytest.mark.parametrize("write", ["_save_index", "_save_data"])
def test_a_full_disk_neither_fails_nor_brings_back_old_code(load, tmp_path, monkeypatch, write):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    load()(1)
    (tmp_path / "adding.py").write_text(SOURCE.format(10))
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, write, full)
        assert load()(1) == 11
    assert load()(1) == 11


def test_a_kernel_is_compiled_anew_when_one_that_it_calls_has_changed(tmp_path):
    package = tmp_path / "graphbayes"
    shutil.copytree(Path(jit.__file__).parent, package / "support")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(
        "from graphbayes.support.jit import kernel\nfrom graphbayes.callee import add\n"
        "@kernel\ndef call(x):\n    return add(x)\n"
    )
    script = "from graphbayes.caller import call; print(call(1), len(call.stats.cache_hits))"

    def result_and_hits(added):
        (package / "callee.py").write_text(SOURCE.format(added).replace("kernel", "inner"))
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert [result_and_hits(added) for added in (1, 1, 10)] == ["2 0", "2 1", "11 0"]
