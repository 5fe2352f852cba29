import dataclasses
import datetime as dt
import enum
import errno
import multiprocessing
import os
import shutil
import signal
import stat
import warnings
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from uuid import UUID
from zoneinfo import ZoneInfo

import arviz as az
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
from graphbayes.model.recognition import problem_of
from graphbayes.results.storage import ids, netcdf
from graphbayes.results.storage.file import FORMAT
from graphbayes.results.storage.schema import as_bytes, from_bytes
from graphbayes.support.atomic import replacing
from graphbayes.support.compat import groups_of, inference_data

FIXTURES = Path(__file__).parents[1] / "fixtures"
KARATE = FIXTURES / "format1-pymc5.nc"
GRID = FIXTURES / "format1-pymc6.nc"
WORDS = FIXTURES / "format2-exact.nc"
APPROXIMATE = FIXTURES / "format2-approximate.nc"
FORMAT_3, UPDATED = FIXTURES / "format3-exact.nc", FIXTURES / "format4-updated.nc"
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
    pd.testing.assert_frame_equal(fit.predict_proba(True), loaded.predict_proba(True))
    pd.testing.assert_frame_equal(fit.leave_one_out(), loaded.leave_one_out(), check_exact=True)
    assert (fit.suggest(2), fit.summary()) == (loaded.suggest(2), loaded.summary())
    return loaded


def with_data(fit, **changes):
    data = dataclasses.replace(fit._record.data, **changes)
    return gb.Fit(fit.idata, dataclasses.replace(fit._record, data=data))


@pytest.fixture
def fit():
    return gb.load(KARATE)


def test_a_thinned_fit_of_three_classes_with_covariates_comes_back(tmp_path, monkeypatch):
    monkeypatch.setattr("graphbayes.support.sizes.DRAW_BYTES", 1)
    graph = nx.grid_2d_graph(10, 10)
    covariates = pd.DataFrame({"höhe\0": np.arange(100.0) % 7}, index=node_index(graph))
    fit = quick_fit(graph, {(0, 0): "a", (9, 9): 2, (0, 9): (1, None)}, covariates=covariates)
    assert "thinned" in fit.idata
    loaded = round_trip(fit, tmp_path)
    assert loaded.model.named_vars.keys() == fit.model.named_vars.keys()


@pytest.mark.parametrize("sampler", ["collapsed", "approximate"])
@pytest.mark.parametrize("kind", ["dense with gaps", "sparse"])
def test_features_and_weights_come_back(sampler, kind, tmp_path):
    values = np.random.default_rng(0).poisson(1, (12, 3)).astype(np.float32)
    features = sparse.csr_array(values) if kind == "sparse" else np.where(values, values, np.nan)
    labels = {0: "a", 1: "a", 6: (1, 2), 11: "c" if kind == "sparse" else "a"}
    prior = gb.LaplacianPrior(weights={"laplacian": 0.1, "nonlinear_features": 1 / 3})
    options = {"sampler": sampler, "prior": prior, "covariates": np.arange(12) % 5}
    fit = quick_fit(nx.path_graph(12), labels, features=features, **options)
    loaded = round_trip(fit, tmp_path)
    assert loaded.exact == (sampler == "collapsed")
    assert ("posterior" in az.from_netcdf(tmp_path / "fit.nc")) == loaded.exact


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


def test_a_million_integer_ids_are_not_encoded_one_by_one(fit, tmp_path):
    n = 10**6
    graph = Graph(node_index(np.arange(n)[::-1] * 3), sparse.csr_array((n, n)))
    thinned = xr.Dataset({"soft_label": (("chain", "draw", "node"), np.zeros((1, 1, n), "f4"))})
    large = with_data(fit, graph=graph)
    large.idata = inference_data(groups_of(fit.idata) | {"thinned": thinned})
    large.save(tmp_path / "fit.nc")
    assert gb.load(tmp_path / "fit.nc")._record.data.graph.nodes.equals(graph.nodes)
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["graphbayes"]["node_integers"].shape == (n,)
        assert "node_json" not in file["graphbayes"]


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


@pytest.mark.parametrize(
    "path", [KARATE, GRID, WORDS, APPROXIMATE, FORMAT_3, UPDATED], ids=lambda path: path.stem
)
def test_a_file_gives_the_table_that_its_writer_gave(path, tmp_path):
    expected = pd.read_csv(path.with_suffix(".csv"), float_precision="round_trip")
    gb.load(path).save(tmp_path / "again.nc")
    for fit in (gb.load(path), gb.load(tmp_path / "again.nc")):
        table = fit.predict().reset_index(drop=True)
        # An approximate fit's intervals of several classes are computed anew, in single precision.
        pd.testing.assert_frame_equal(table, expected, rtol=0, atol=1e-12 if fit.exact else 0.02)
        np.testing.assert_allclose(table["probability"], expected["probability"], rtol=1e-12)


@pytest.mark.parametrize("path", [KARATE, GRID], ids=["pymc5", "pymc6"])
@pytest.mark.filterwarnings("ignore:This file keeps draws at only some")
def test_format_1_answers_the_newer_questions(path):
    fit = gb.load(path)
    table = fit.leave_one_out()
    assert fit.exact and table["label"].equals(fit.labels)
    assert table["probability"].between(0, 1, "neither").all()
    calibrated = fit.predict(0.5, calibrated=True)
    assert [members[0] for members in calibrated["plausible"]] == fit.predict()["label"].tolist()


def test_format_2_with_sparse_features():
    fit = gb.load(WORDS)
    weights = {"laplacian": 1, "shared_neighbours": 0.5, "smoothed_features": 2}
    assert fit.prior == gb.LaplacianPrior(2, 1, 2, gb.GammaScale(2, 3), 0.1, weights=weights)
    features = fit._record.data.features.values
    assert sparse.issparse(features)
    np.testing.assert_array_equal(features.toarray(), np.kron(np.eye(3, 4), np.tri(4, 2)))
    assert fit.exact and nx.utils.edges_equal(fit.graph.edges, nx.path_graph(12).edges)
    table = fit.leave_one_out()
    assert table["label"].to_dict() == {0: "a", 2: "a", 3: "a", 8: "b", 11: "b"}
    assert table["probability"].tolist() == pytest.approx(
        [0.797248, 0.851509, 0.736497, 0.594478, 0.670103], abs=1e-6
    )
    assert fit.loo_idata["log_likelihood"]["y"].shape == (2, 25, 5)


def test_format_2_keeps_the_prior_that_its_writer_used(tmp_path):
    gb.load(WORDS).save(tmp_path / "again.nc")
    for path in (WORDS, tmp_path / "again.nc"):
        variances = problem_of(gb.load(path).model).covariance.block(np.arange(3)).diagonal()
        # As release 13ad005 computes them.
        assert variances == pytest.approx([1.23799, 1.40937, 1.09023], abs=1e-4)


def test_format_3_keeps_its_findings_and_weights():
    fit = gb.load(FORMAT_3)
    assert "the features matter" in fit.summary() and not fit._record.old_scaling
    with h5py.File(FORMAT_3) as file:
        assert file.attrs["graphbayes_format"] == 3 and "mean_weights" in file["graphbayes"]
    assert len(fit.explain(35))


def test_format_4_rebuilds_every_part_of_an_update_on_directed_networks():
    fit = gb.load(UPDATED)
    assert "arcs 80%, ring 20%" in fit.summary() and "This is an update" in fit.summary()
    block = problem_of(fit.model).covariance.block(np.array([0, 1, 38]))
    # As its writer computed them.
    expected = [0.9025, 0.008, 0.0706, 0.9939, -0.0017, 0.7814]
    assert block[np.triu_indices(3)] == pytest.approx(expected, abs=2e-3)


def test_format_2_of_an_approximate_fit():
    fit = gb.load(APPROXIMATE)
    assert not fit.exact and fit.converged and "approximate" in dict(fit.summary().rows)["exact"]
    assert fit.predict_proba().columns.tolist() == ["east", "süd", "west"]
    assert fit._record.data.covariates.names == ("row",)
    assert fit.leave_one_out()["probability"].tolist() == pytest.approx(
        [0.43428, 0.445966, 0.408659, 0.391466, 0.635609, 0.636061], abs=1e-6
    )
    assert len(set(fit.suggest(3)) - set(fit.labels.index)) == 3


def test_a_feature_index_out_of_range_is_refused(tmp_path):
    path = shutil.copy(WORDS, tmp_path)
    with h5py.File(path, "r+") as file:
        file["graphbayes"]["feature_indices"][0] = 8
    with pytest.raises(gb.InputError, match="damaged"):
        gb.load(path)


def test_an_approximation_that_lacks_nodes_is_not_saved(tmp_path):
    fit = gb.load(APPROXIMATE)
    fit.idata = fit.idata.isel(node=slice(5))
    with pytest.raises(gb.InputError, match="idata was changed"):
        fit.save(tmp_path / "fit.nc")


@pytest.mark.parametrize("path", [KARATE, GRID, WORDS], ids=lambda path: path.stem)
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
        file.attrs["graphbayes_format"] = FORMAT + 1
    causes = {
        "table.nc": "not a file that Fit.save wrote",
        "draws.nc": "arviz.from_netcdf",
        "newer.nc": f"format {FORMAT + 1}.*Upgrade",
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
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == GRID.read_bytes()
    assert os.listdir(tmp_path) == ["fit.nc"]
