"""The compile cache saves time, and its faults must cost nothing else."""

import errno
import runpy
import sys
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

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
