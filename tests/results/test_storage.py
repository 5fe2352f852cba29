import dataclasses
import datetime as dt
import enum
import errno
import multiprocessing
import os
import shutil
import signal
import stat
import time
import warnings
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from uuid import UUID
from zoneinfo import ZoneInfo

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse

import graphbayes as gb
from graphbayes.inputs.graph import Graph, node_index
from graphbayes.results.storage import ids, netcdf
from graphbayes.results.storage.schema import as_bytes, from_bytes
from graphbayes.sampling import plan
from graphbayes.support.atomic import replacing
from graphbayes.support.compat import az, groups_of, inference_data

FIXTURES = Path(__file__).parents[1] / "fixtures"
KARATE = FIXTURES / "format1-pymc5.nc"
GRID = FIXTURES / "format1-pymc6.nc"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")

ODD_IDS = [
    *(-7, 2**53, -(10**40), 2.5, float("inf"), True, 1j, b"\0\xff"),
    *("", " ", "a\0", "a", "é漢😀", "nan", "-7"),
    *((), (None, 1), ((1, "a"), (2.0, (False,))), (pd.NA, pd.NaT), frozenset({1, (2, 3)})),
    *(Decimal("1.10"), Fraction(1, 3), UUID(int=5)),
    *(dt.date(2020, 2, 29), dt.timedelta(-1, 2, 3), dt.datetime(2020, 1, 1, 0, 1)),
    dt.datetime(2021, 10, 31, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Amsterdam")),
    pd.Timestamp("2020-01-01 00:00:00.000000001", tz="Asia/Tokyo"),
    *(pd.Timestamp("1999-01-01"), pd.Timedelta(5, "ns"), pd.Period("2020Q1"), pd.Interval(0, 1.5)),
    *(np.int8(9), np.uint64(2**64 - 1), np.float32(0.1), np.float64(0.3), np.str_("é")),
    *(np.datetime64("2001-02-03"), (np.bool_(True), np.str_(""), np.bytes_(b"x"))),
]


def quick_fit(graph, labels, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.ConvergenceWarning)
        return gb.fit(
            graph, labels, draws=20, chains=2, random_seed=1, progressbar=False, **options
        )


def assert_same(first, second):
    """Field by field, so that a field added to a record and not to the format is noticed."""
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second)
        for field in dataclasses.fields(first):
            if field.name != "cache":
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif sparse.issparse(first):
        for part in ("data", "indices", "indptr"):
            assert_same(getattr(first, part), getattr(second, part))
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    elif isinstance(first, pd.Index):
        assert (first.dtype, repr(first.tolist())) == (second.dtype, repr(second.tolist()))
    else:
        assert repr(first) == repr(second)


def round_trip(fit, folder):
    fit.save(folder / "fit.nc")
    loaded = gb.load(folder / "fit.nc")
    assert_same(fit._record, loaded._record)
    before, after = groups_of(fit.idata), groups_of(loaded.idata)
    assert list(before) == list(after)
    for name in before:
        xr.testing.assert_identical(before[name], after[name])
    pd.testing.assert_frame_equal(fit.predict(), loaded.predict(), check_exact=True)
    pd.testing.assert_frame_equal(fit.predict_proba(), loaded.predict_proba(), check_exact=True)
    assert (fit.suggest(2), fit.summary()) == (loaded.suggest(2), loaded.summary())
    return loaded


def with_data(fit, **changes):
    data = dataclasses.replace(fit._record.data, **changes)
    return gb.Fit(fit.idata, dataclasses.replace(fit._record, data=data))


@pytest.fixture
def fit():
    return gb.load(KARATE)


def test_a_thinned_fit_of_three_classes_with_covariates_comes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "DRAW_BUDGET", 1)
    graph = nx.grid_2d_graph(10, 10)
    covariates = pd.DataFrame({"höhe\0": np.arange(100.0) % 7}, index=node_index(graph))
    fit = quick_fit(graph, {(0, 0): "a", (9, 9): 2, (0, 9): (1, None)}, covariates=covariates)
    assert "thinned" in fit.idata
    loaded = round_trip(fit, tmp_path)
    assert loaded.model.named_vars.keys() == fit.model.named_vars.keys()


@pytest.mark.parametrize(
    ("nodes", "scale"),
    [
        (ODD_IDS, gb.GeneralizedGammaScale()),
        (["", "a\0", "a", "é", "NaN"], gb.FixedScale(0.1)),
        (["", "b", "a", "é", "NaN"], None),
        ([2**64 - 1, 2**63, 0, 1], None),
        ([10**30, -1, 0, 1], None),
    ],
    ids=["mixed", "nul", "text", "unsigned", "huge"],
)
def test_ids_and_priors_come_back(nodes, scale, tmp_path):
    graph = Graph(
        node_index(nodes), nx.to_scipy_sparse_array(nx.path_graph(len(nodes)), dtype=float)
    )
    labels = [True, *[None] * (len(nodes) - 2), False]
    prior = gb.LaplacianPrior(alpha=0.7, scale=scale, normalized=True, rank=3)
    round_trip(quick_fit(graph, labels, prior=prior, positive=False), tmp_path)
    assert az.from_netcdf(tmp_path / "fit.nc")["posterior"].sizes["node"] == len(nodes)


_ATOMS = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(), st.binary(), st.dates()),
    *(st.text(st.characters(exclude_categories=())), st.datetimes(), st.timedeltas()),
)


@example(["\ud83d\ude00", 10**400, -0.0])
@given(st.lists(st.recursive(_ATOMS, lambda parts: st.lists(parts).map(tuple), max_leaves=8)))
def test_any_id_keeps_its_value_and_type(values):
    dimension, stored = as_bytes("byte", [ids.encode(value) for value in values])
    back = from_bytes(xr.DataArray(stored, dims=dimension))
    assert repr([ids.decode(value) for value in back]) == repr(values)


@pytest.mark.parametrize(
    "odd", [object(), enum.IntEnum("Side", "left").left, (1, namedtuple("Point", "x")(1))]
)
def test_other_ids_and_classes_are_refused_before_writing(odd, fit, tmp_path):
    data = fit._record.data
    graph = dataclasses.replace(data.graph, nodes=node_index([odd, *map(str, range(33))]))
    labels = dataclasses.replace(data.labels, classes=("a", odd))
    for changed in (with_data(fit, graph=graph), with_data(fit, labels=labels)):
        with pytest.raises(gb.InputError, match=r"of type (object|Side|Point)"):
            changed.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_a_million_integer_ids_are_quick(fit, tmp_path):
    n = 10**6
    graph = Graph(node_index(np.arange(n)[::-1] * 3), sparse.csr_array((n, n)))
    thinned = xr.Dataset({"soft_label": (("chain", "draw", "node"), np.zeros((1, 1, n), "f4"))})
    large = with_data(fit, graph=graph)
    large.idata = inference_data(groups_of(fit.idata) | {"thinned": thinned})
    started = time.process_time()
    large.save(tmp_path / "fit.nc")
    assert gb.load(tmp_path / "fit.nc")._record.data.graph.nodes.equals(graph.nodes)
    assert time.process_time() - started < 3


def test_the_users_groups_and_attributes_are_kept(fit, tmp_path):
    pairs = np.fromiter([(1, 2), None], object)
    mine = xr.Dataset(
        {"flag": ("day", [True, False]), "pair": ("day", pairs), "total": 3.5},
        {"day": pd.date_range("2020-01-01", periods=2, unit="ns")},
        {"sizes": [1, 2], "dims": ["a", "b"], "nothing": None},
    )
    fit.idata = inference_data(groups_of(fit.idata) | {"mine": mine, "warmup_mine": mine})
    fit.idata.attrs = {"study": "pilot"}
    fit.save(tmp_path / "fit.nc")
    loaded = gb.load(tmp_path / "fit.nc").idata
    for name in ("mine", "warmup_mine"):
        xr.testing.assert_identical(groups_of(loaded)[name], mine.assign_attrs(nothing="None"))
    assert loaded.attrs == {"study": "pilot"}
    assert fit.idata["mine"].attrs["nothing"] is None


def test_an_interrupted_fit_of_an_edge_list_stays_so(fit, tmp_path):
    fit = with_data(fit, graph=dataclasses.replace(fit._record.data.graph, edges_only=True))
    record = dataclasses.replace(fit._record, interrupted=True, notes=("a note",))
    round_trip(gb.Fit(fit.idata, record), tmp_path)


def test_draws_that_could_not_be_loaded_are_not_saved(fit, tmp_path):
    fit.idata = fit.idata.isel(node=slice(5))
    with pytest.raises(gb.InputError, match="idata was changed"):
        fit.save(tmp_path / "fit.nc")


def test_loading_leaves_no_file_open(tmp_path):
    path = Path(shutil.copy(KARATE, tmp_path))
    loaded = gb.load(path)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    path.write_bytes(b"")
    assert loaded.predict().equals(gb.load(KARATE).predict())


def test_format_1_from_pymc_5():
    fit = gb.load(KARATE)
    assert fit.idata["posterior"].attrs["inference_library_version"].startswith("5.")
    assert fit.prior == gb.LaplacianPrior(2, 1, 1.5, gb.GammaScale(2, 3), shift=0.01)
    table, data = fit.predict(), fit._record.data
    assert table.index.tolist() == list(range(34))
    assert table.index[table["observed"]].tolist() == [0, 1, 32, 33]
    assert data.labels.classes == ("Officer", "Mr. Hi")
    assert data.labels.codes.tolist() == [1, 1, 0, 0]
    assert (data.graph.adjacency != nx.to_scipy_sparse_array(nx.karate_club_graph())).nnz == 0
    assert table.loc[5, "probability":"upper"].tolist() == pytest.approx(
        [0.57205317, 0.18405097, 0.91820474]
    )
    assert not fit.converged
    assert "soft_label: R-hat 1.107, bulk ESS 16 (worst of 34)" in fit.summary()


def test_format_1_from_pymc_6():
    fit = gb.load(GRID)
    assert fit.idata["posterior"].attrs["inference_library_version"].startswith("6.")
    assert fit.prior == gb.LaplacianPrior(1.5, 1, 2, gb.GeneralizedGammaScale(), 0.1, True, 20)
    table, covariates = fit.predict(), fit._record.data.covariates
    assert table.index.tolist() == list(nx.grid_2d_graph(8, 9))
    assert table.index[table["observed"]].tolist() == [(0, 0), (0, 8), (7, 4)]
    assert fit.predict_proba().columns.tolist() == ["east", "süd", "west"]
    assert covariates.names == ("row",)
    assert covariates.values[::9, 0].tolist() == [row - 3.5 for row in range(8)]
    assert (fit.idata["posterior"].sizes["node"], fit.idata["thinned"].sizes["node"]) == (35, 72)
    assert table.iloc[2, 1:4].tolist() == pytest.approx([0.5106012, 0.1021945, 0.9188355])
    assert "truncated to the 20 smoothest" in fit.summary()


@pytest.mark.parametrize("path", [KARATE, GRID], ids=["pymc5", "pymc6"])
def test_plain_arviz_opens_the_file(path):
    idata = az.from_netcdf(path)
    summary = az.summary(idata, var_names=["c"], kind="stats", round_to="none")
    assert summary.loc["c", "mean"] == pytest.approx(
        float(gb.load(path).idata["posterior"].c.mean())
    )


@pytest.mark.parametrize("kept", [0, 5, 100, 30_000, -1])
def test_a_truncated_file_is_refused(kept, tmp_path):
    (tmp_path / "cut.nc").write_bytes(KARATE.read_bytes()[:kept])
    with pytest.raises(gb.InputError, match=r"cut\.nc: The file is damaged or cut short"):
        gb.load(tmp_path / "cut.nc")


def test_one_wrong_bit_in_the_draws_is_noticed(fit, tmp_path):
    content = bytearray(KARATE.read_bytes())
    content[content.index(fit.idata["posterior"]["soft_label"].values[0, 0, 0].tobytes())] ^= 1
    (tmp_path / "bad.nc").write_bytes(content)
    with pytest.raises(gb.InputError, match="damaged"):
        gb.load(tmp_path / "bad.nc")


@pytest.mark.parametrize("name", ["adjacency_indices", "label_positions", "label_codes"])
def test_an_index_out_of_range_is_refused(name, tmp_path):
    path = shutil.copy(KARATE, tmp_path)
    with h5py.File(path, "r+") as file:
        file["graphbayes"][name][0] = 34
    with pytest.raises(gb.InputError, match="damaged"):
        gb.load(path)


def test_foreign_newer_and_absent_files_are_refused(fit, tmp_path):
    (tmp_path / "table.nc").write_text("a,b\n")
    fit.idata.to_netcdf(str(tmp_path / "draws.nc"), engine="h5netcdf")
    with h5py.File(shutil.copy(KARATE, tmp_path / "newer.nc"), "r+") as file:
        file.attrs["graphbayes_format"] = 2
    causes = {
        "table.nc": "not a file that Fit.save wrote",
        "draws.nc": "arviz.from_netcdf",
        "newer.nc": "format 2.*Upgrade",
        "absent.nc": "No such file",
    }
    for name, cause in causes.items():
        with pytest.raises(gb.InputError, match=cause):
            gb.load(tmp_path / name)


@posix
def test_saving_follows_links_and_keeps_permissions(fit, tmp_path):
    real, link = tmp_path / "real.nc", tmp_path / "link.nc"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real.name)
    fit.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(real.stat().st_mode) == 0o640
    assert gb.load(real).prior == fit.prior


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(pipe) as file:
            file.write(b"new")
        assert reader.read() == b"new"
    assert pipe.is_fifo()


def save_within(room, on_full, fit, path):
    import resource

    signal.signal(signal.SIGXFSZ, on_full)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    try:
        fit.save(path)
    except OSError as error:
        os._exit(error.errno if error.filename == str(path) else 1)


def exit_code(*arguments):
    child = multiprocessing.get_context("fork").Process(target=save_within, args=arguments)
    child.start()
    child.join()
    return child.exitcode


@posix
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.95])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(share, fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    room = int(share * path.stat().st_size)
    shutil.copy(GRID, path)
    assert exit_code(room, signal.SIG_IGN, fit, path) == errno.EFBIG
    assert path.read_bytes() == GRID.read_bytes()
    assert os.listdir(tmp_path) == ["fit.nc"]


@posix
def test_a_kill_in_the_middle_leaves_the_old_file_whole(fit, tmp_path):
    def kill(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    path = shutil.copy(GRID, tmp_path / "fit.nc")
    assert exit_code(KARATE.stat().st_size // 2, kill, fit, path) == -signal.SIGKILL
    assert path.read_bytes() == GRID.read_bytes()


@posix
def test_hdf5_can_read_back_what_did_not_fit_on_the_disk(tmp_path):
    def save(path):
        with replacing(path) as file:
            shield = netcdf._Shield(file)
            shield.write(content := bytes(range(200)))
            shield.seek(0)
            assert shield.read(210) == content + bytes(10)
            raise shield.error

    fit = SimpleNamespace(save=save)
    assert exit_code(100, signal.SIG_IGN, fit, tmp_path / "fit.nc") == errno.EFBIG


def test_ctrl_c_while_saving_leaves_the_old_file_whole(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_write_group", lambda *_: signal.raise_signal(signal.SIGINT))
    path = shutil.copy(GRID, tmp_path / "fit.nc")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit.save(path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert path.read_bytes() == GRID.read_bytes()
    assert os.listdir(tmp_path) == ["fit.nc"]
