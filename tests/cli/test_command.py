import csv
import dataclasses
import errno
import io
import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import graphbayes as gb
from graphbayes.cli import main
from graphbayes.cli.messages import with_flags
from graphbayes.cli.outputs import as_text

SAVED = Path(__file__).parents[1] / "fixtures" / "format1-pymc5.nc"
HEADER = "node,label,probability,lower,upper,observed,informed"
FILES = "predict edges.csv labels.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds the karate club."""
    monkeypatch.chdir(tmp_path)
    edges = nx.to_pandas_edgelist(nx.karate_club_graph())
    edges.to_csv("edges.csv", index=False)
    Path("labels.csv").write_text("node,label\n0,1\n1,1\n32,0\n33,0\n")

    def run(line):
        code = main(shlex.split(line))
        return SimpleNamespace(code=code, **capsys.readouterr()._asdict())

    return run


@pytest.fixture
def stub(monkeypatch):
    """Stands in for the sampling, and records what it was asked."""
    saved = gb.load(SAVED)
    stub = SimpleNamespace(asked=None, record=dataclasses.replace(saved._record, faults=()))

    def fit(**arguments):
        stub.asked = arguments
        print("a dependency's chatter")
        return gb.Fit(saved.idata, stub.record)

    monkeypatch.setitem(vars(gb), "fit", fit)
    return stub


def test_the_table_is_that_of_the_library(run):
    done = run(f"{FILES} --seed 3 --level 0.8 --positive 0 --save fit.nc")
    fit = gb.fit(
        gb.read_graph("edges.csv"),
        gb.read_labels("labels.csv"),
        positive=0,
        random_seed=3,
        progressbar=False,
    )
    assert (done.code, done.out) == (0, fit.predict(0.8).to_csv(lineterminator="\n"))
    assert done.out.startswith(HEADER)
    assert "converged  yes" in done.err
    assert "Sampling" not in done.err
    assert gb.load("fit.nc").predict().equals(fit.predict())


def test_a_short_run_warns_in_one_line_and_still_writes_text_safely(run):
    Path("edges.csv").write_text("source,target\n=1+1,-5\n-5,-2.5\n-2.5,@é\n@é,@é\n", "utf-8")
    Path("labels.csv").write_text("node,label\n=1+1,=a\n@é,-b\n", "utf-8")
    done = run(f"{FILES} --draws 20 --seed 1 --quiet -o out.csv")
    assert (done.code, done.out) == (3, "")
    loop, short = done.err.splitlines()
    assert loop.startswith("graphbayes: warning: edges.csv: The graph was made simple")
    assert short.startswith("graphbayes: warning: ")
    assert "--draws 1000" in short
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text("utf-8"))))
    assert [row["node"] for row in rows] == ["'=1+1", "-5", "-2.5", "'@é"]
    assert {row["label"] for row in rows} <= {"'=a", "'-b"}


def test_formulas_get_an_apostrophe_and_nothing_else_does():
    for text in ("=A1", "+31 20", "-1+2", "-", "@x", "\tx", " =1", "-inf", "'=A1", "-1\n=2"):
        assert as_text(text) == f"'{text}"
    for value in (-3, "-3", "-0.5", "-1e-5", "a=b", "'t Hooft", "007"):
        assert as_text(value) == value


def test_the_demo_shows_hidden_nodes_beside_the_truth(run):
    done = run("demo")
    rows = [line for line in done.out.splitlines() if line[:6].strip().isdecimal()]
    assert (done.code, len(rows)) == (0, 17)
    clubs = nx.get_node_attributes(nx.karate_club_graph(), "club")
    assert all(row.removesuffix("  (wrong)").endswith(clubs[int(row[:6])]) for row in rows)
    right = sum("wrong" not in row for row in rows)
    assert right >= 15
    assert f"{right} of 17 are right" in done.out


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--prior auto", {"prior": "auto"}),
        ("--q 2 --scale gamma:1,0.5", {"prior": gb.LaplacianPrior(2, scale=gb.GammaScale(1, 0.5))}),
        ("--scale fixed:3 --rank 5", {"prior": gb.LaplacianPrior(scale=gb.FixedScale(3), rank=5)}),
        (
            "--alpha 2 --r 3 --scale generalized-gamma --shift 0.1 --normalized --rank auto",
            {"prior": gb.LaplacianPrior(None, 2, 3, gb.GeneralizedGammaScale(), 0.1, True, "auto")},
        ),
        (
            "--sampler gibbs --draws 5 --tune 0 --chains 3 --cores 2 --seed 0",
            {"sampler": "gibbs", "draws": 5, "tune": 0, "chains": 3, "cores": 2, "random_seed": 0},
        ),
    ],
)
def test_flags_reach_the_fit(flags, expected, run, stub):
    done = run(f"predict edges.csv {flags} labels.csv")
    assert done.code == 0
    assert done.out.startswith(HEADER)
    assert {name: stub.asked[name] for name in expected} == expected


def test_each_file_can_have_its_own_layout(run, stub):
    Path("edges.csv").write_bytes("w:b:a\n1,5:é:x\n2,5:x:y\n".encode("cp1252"))
    Path("labels.csv").write_bytes("u!é\n-1!x\nv!y\n".encode("cp1252"))
    done = run(
        f"{FILES} --encoding cp1252 --sep 'labels=!' --sep : --header labels=no --decimal , "
        "--source a --target b --weight w --node 1 --label 0 --missing -1"
    )
    assert done.code == 0
    assert stub.asked["graph"].adjacency[0, 1] == 1.5
    assert stub.asked["labels"].to_dict() == {"é": "u", "x": None, "y": "v"}


def test_labels_come_from_a_node_attribute(run, stub):
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {node: f"m{node}" for node in graph}, "who")
    nx.write_graphml(graph, "club.graphml")
    assert run("predict club.graphml --label club --node-id who --unweighted").code == 0
    assert stub.asked["labels"]["m33"] == "Officer"
    assert stub.asked["graph"]["m0"]["m1"] == {}
    assert "pass --label club" in run("predict club.graphml club").err


def test_calibrated_approximate_results_say_what_they_are(run):
    clubs = nx.get_node_attributes(nx.karate_club_graph(), "club")
    pd.Series(clubs, name="label")[:30].rename_axis("node").to_csv("labels.csv")
    done = run(f"{FILES} --sampler approximate --calibrated --level 0.96 --quiet --save fit.nc")
    assert done.code == 0 and "approximate" in done.err
    table, fit = pd.read_csv(io.StringIO(done.out), index_col="node"), gb.load("fit.nc")
    expected = fit.predict(0.96, calibrated=True)
    assert not fit.exact and list(table) == list(expected)
    np.testing.assert_allclose(table["confidence"], expected["confidence"])
    assert [tuple(text.split("|")) for text in table["plausible"]] == expected["plausible"].tolist()


def test_the_decisions_are_those_of_the_library_and_odd_classes_stay_apart(run):
    names = {node: "a|b" if node < 9 else "=b" if node > 21 else '"a' for node in range(0, 31)}
    pd.Series(names, name="label").rename_axis("node").to_csv("labels.csv")
    flags = "--by-class --unfamiliar --totals t.csv --shortlist s.csv --of 'a|b' --false-share 0.99"
    done = run(f"{FILES} --sampler approximate --level 0.9 --save fit.nc {flags}")
    table, fit = pd.read_csv(io.StringIO(done.out), index_col="node"), gb.load("fit.nc")
    assert done.code == 0
    sets = csv.reader(table["plausible"].str.removeprefix("'"), delimiter="|")
    assert list(map(tuple, sets)) == fit.predict(0.9, by_class=True)["plausible"].tolist()
    np.testing.assert_allclose(table["unfamiliar"], fit.unfamiliar())
    totals = pd.read_csv("t.csv", index_col="class")
    np.testing.assert_allclose(totals, fit.totals(0.9))
    assert list(totals.index) == ['"a', "'=b", "a|b"]
    assert pd.read_csv("s.csv")["node"].tolist() == fit.shortlist("a|b", 0.99).index.tolist() != []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shortlist s.csv", "need each other"),
        ("--of 1", "need each other"),
        ("--false-share 0.2", "needs --shortlist"),
        ("--shortlist s.csv --of 2", "--of 2 is not a class: 0, 1"),
        ("--totals labels.csv", "would overwrite LABELS"),
    ],
)
def test_a_decision_that_cannot_be_given_costs_no_fit(run, stub, flags, message):
    done = run(f"{FILES} {flags}")
    assert done.code == 2 and message in done.err and stub.asked is None


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("suffix", ["npz", "npy", "mtx"])
def test_a_matrix_of_features_is_matched_by_node_number(run, stub, suffix, first):
    Path("edges.csv").write_text(f"source,target\n{first + 3},{first}\n{first},{first + 2}\n")
    Path("labels.csv").write_text(f"node,label\n{first},a\n{first + 1},b\n")
    rows = sparse.csr_array(np.outer(np.arange(first, first + 4), [1.0, 10.0]))
    sparse.save_npz("x.npz", rows), np.save("x.npy", rows.toarray()), mmwrite("x.mtx", rows)
    assert run(f"{FILES} --features x.{suffix} --format table").code == 0
    found = sparse.csr_array(stub.asked["features"].values).toarray()
    assert found[:, 0].tolist() == stub.asked["graph"].nodes.tolist() and len(found) == 4
    assert stub.asked["prior"] is None


def test_a_matrix_cannot_be_matched_to_named_nodes_but_a_table_can(run, stub):
    Path("edges.csv").write_text("source,target\nx,y\ny,z\n")
    Path("labels.csv").write_text("node,label\nx,a\nz,b\n")
    np.save("x.npy", np.eye(3))
    assert "as a table with a column of ids" in run(f"{FILES} --features x.npy").err
    Path("x.csv").write_text("node,age\nz,3\nx,\ny,5\n")
    assert run(f"{FILES} --features x.csv --parts laplacian=1,own_features=2").code == 0
    assert stub.asked["features"]["age"].dropna().to_dict() == {"z": 3, "y": 5}
    assert stub.asked["prior"].weights == {"laplacian": 1, "own_features": 2}


def test_the_columns_of_each_table_can_be_chosen(run, stub):
    rows = "".join(f"{i},{33 - i},{i % 3},{i % 5}\n" for i in range(34))
    Path("x.csv").write_text(f"id,member,age,size\n{rows}")
    line = f"{FILES} --features x.csv --covariates x.csv --id-column features=member"
    done = run(f"{line} --drop-columns features=id,2 --columns covariates=size,age --quiet")
    assert (done.code, done.err.count("warning")) == (0, 0)
    assert stub.asked["features"].loc[32].to_dict() == {"size": 1}
    assert stub.asked["covariates"].loc[32].to_dict() == {"size": 2, "age": 2}
    assert "--columns height is neither" in run(f"{line} --columns height").err


@pytest.mark.parametrize("full", [False, True])
def test_an_output_that_is_a_mount_point_is_written_in_place(run, stub, monkeypatch, full):
    def failing(code):
        def fail(*_):
            raise OSError(code, os.strerror(code))

        return fail

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    if full:
        monkeypatch.setattr("shutil.copyfileobj", failing(errno.ENOSPC))
    done = run(f"{FILES} -o out.csv")
    assert (done.code, "out-1.csv" in done.err) == (full, full)
    assert Path("out-1.csv" if full else "out.csv").read_text().startswith(HEADER)
    assert not list(Path().glob(".*.tmp"))


def test_covariates_are_read_as_numbers_and_categories(run, stub):
    Path("x.csv").write_text("age;node;town\n-1,5;0;Ede\n2;007;Epe\n")
    assert run(f"{FILES} --covariates x.csv").code == 0
    expected = {0: {"age": -1.5, "town": "Ede"}, "007": {"age": 2, "town": "Epe"}}
    assert stub.asked["covariates"].to_dict("index") == expected
    Path("x.csv").write_text("node,age\n0,31\n1,4O\n")
    assert "x.csv: The column 'age' holds '4O'" in run(f"{FILES} --covariates x.csv").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("predict absent.csv labels.csv", "absent.csv: There is no such file"),
        ("predict edges.csv", "holds no labels"),
        ("predict edges.csv latin.csv", "--encoding labels=cp1252"),
        (f"{FILES} --source source", "Pass --source and --target together"),
        (f"{FILES} --label kind", "--label kind is neither"),
        (f"{FILES} --header maybe", "--header must be"),
        (f"{FILES} --level 95", "--level"),
        (f"{FILES} --draws 0", "--draws"),
        (f"{FILES} --dra 5", "unrecognized"),
        (f"{FILES} --q -1", "--q must be"),
        (f"{FILES} --scale gamma:1", "--scale must be"),
        (f"{FILES} --prior auto --q 2", "drop --q"),
        (f"{FILES} --parts words=1", "--parts must give weights"),
        (f"{FILES} --parts laplacian", "--parts must give weights"),
        (f"{FILES} --features absent.npz", "absent.npz"),
        (f"{FILES} --features latin.csv -o latin.csv", "would overwrite --features"),
        (f"{FILES} -o absent/out.csv", "absent/out.csv: No such file"),
        (f"{FILES} --save .", "Is a directory"),
        (f"{FILES} --plot absent/a.png", "--plot cannot be written"),
        (f"{FILES} --plot a.doc", "--plot must end in"),
        (f"{FILES} -o out.xlsx", "plain CSV"),
        (f"{FILES} -o ./labels.csv", "would overwrite LABELS"),
        (f"{FILES} --save link.csv", "would overwrite GRAPH"),
        (f"{FILES} -o out --save out", "would overwrite --output"),
    ],
)
def test_bad_input_is_one_line_before_any_sampling(line, cause, run, stub):
    Path("latin.csv").write_bytes(b"node,label\n0,\xbd\n")
    os.link("edges.csv", "link.csv")
    before = sorted(os.listdir())
    done = run(line)
    assert (done.code, done.out, stub.asked) == (2, "", None)
    (message,) = done.err.splitlines()
    assert message.startswith("graphbayes: error: ")
    assert cause in message
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass sep=';' or sep='\\t'.", "Pass --sep graph=';' or --sep graph=tab."),
        ("Pass header=False, or sep=.", "Pass --header graph=no, or --sep graph=SEP."),
        ("Pass weight= or weight=False.", "Pass --weight or --unweighted."),
        ("The file's id 'a label=1' needs node_id=.", "The file's id 'a label=1' needs --node-id."),
    ],
)
def test_messages_name_flags_and_leave_data_alone(message, expected):
    assert with_flags(message, "graph") == expected
    assert with_flags(expected) == expected


def test_an_interrupted_run_writes_what_it_has(run, stub):
    stub.record = dataclasses.replace(stub.record, interrupted=True, faults=("Interrupted.",))
    assert run(f"{FILES} -o out.csv --save fit.nc").code == 130
    assert len(pd.read_csv("out.csv")) == len(gb.load("fit.nc").predict()) == 34


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt(), 130), (RuntimeError("a\nb"), 1)])
def test_a_failed_fit_is_one_line_and_keeps_the_old_table(error, code, run, monkeypatch):
    def fit(**_):
        raise error

    monkeypatch.setitem(vars(gb), "fit", fit)
    Path("out.csv").write_text("old")
    done = run(f"{FILES} -o out.csv")
    assert (done.code, len(done.err.splitlines())) == (code, 1)
    assert Path("out.csv").read_text() == "old"


def test_a_failure_to_save_costs_neither_the_table_nor_the_picture(run, stub, monkeypatch):
    def save(self, path):
        raise OSError(28, "No space left on device", path)

    monkeypatch.setattr(gb.Fit, "save", save)
    done = run(f"{FILES} -o out.csv --save fit.nc --plot graph.PNG")
    assert done.code == 1
    assert "The fit was not written. fit.nc: No space left on device." in done.err
    assert len(pd.read_csv("out.csv")) == 34
    assert Path("graph.PNG").read_bytes().startswith(b"\x89PNG")


def test_a_failure_to_plot_does_not_cost_the_table(run, stub, monkeypatch):
    monkeypatch.setitem(vars(gb), "plots", SimpleNamespace(graph=lambda fit: 1 / 0))
    done = run(f"{FILES} --plot graph.svg")
    assert (done.code, len(done.out.splitlines())) == (1, 35)
    assert "The picture was not written" in done.err


def test_a_tsv_file_gets_tabs(run, stub):
    assert run(f"{FILES} -o table.TSV").code == 0
    assert Path("table.TSV").read_text().splitlines()[0] == HEADER.replace(",", "\t")


def test_a_closed_pipe_is_quiet(run, stub, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        done = run(f"{FILES} --quiet --save fit.nc")
    assert done.code == 0
    assert "graphbayes" not in done.err
    assert Path("fit.nc").exists()


def test_a_closed_pipe_named_as_the_output_is_quiet(run, stub, monkeypatch):
    def closed(*_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("shutil.copyfileobj", closed)
    done = run(f"{FILES} --quiet -o {os.devnull}")
    assert done.code == 0
    assert "graphbayes" not in done.err


def test_a_closed_standard_error_leaves_the_exit_code():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "graphbayes", "predict", "a.csv", "b.csv", "-o", ""]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    with open(writer, "w") as pipe:
        assert subprocess.run(command, stderr=pipe, env=buffered).returncode == 2


@pytest.mark.parametrize(("platform", "code"), [("win32", 0), ("linux", 1)])
def test_einval_is_a_closed_pipe_on_windows_alone(run, stub, monkeypatch, platform, code):
    def write(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    with open("out", "wb") as file, monkeypatch.context() as patch:
        stdout = SimpleNamespace(buffer=SimpleNamespace(write=write), fileno=file.fileno)
        patch.setattr(sys, "stdout", stdout)
        patch.setattr(
            "graphbayes.cli.messages.sys", SimpleNamespace(platform=platform, stderr=sys.stderr)
        )
        done = run(f"{FILES} --quiet")
    assert done.code == code
    assert ("Invalid argument" in done.err) == bool(code)


def in_use(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


@pytest.mark.parametrize(
    ("flag", "name", "start"),
    [("-o", "out.csv", b"node,"), ("--save", "out.nc", b"\x89HDF"), ("--plot", "out.pdf", b"%PDF")],
)
def test_an_output_opened_during_the_fit_is_kept_beside(run, stub, monkeypatch, flag, name, start):
    old = [Path(name), Path(name).with_stem("out-1")]
    for path in old:
        path.write_text("old")
    replace = os.replace
    monkeypatch.setattr(
        os, "replace", lambda new, path: (in_use if Path(path).name == name else replace)(new, path)
    )
    done = run(f"{FILES} --quiet {flag} {name}")
    kept = Path(name).with_stem("out-2").resolve()
    assert done.code == 1
    assert f"open in another program, so the new content is in {kept}." in done.err
    assert kept.read_bytes().startswith(start)
    assert [path.read_text() for path in old] == ["old", "old"]
    assert not list(Path().glob(".*.tmp"))


def test_an_output_that_is_open_on_windows_is_refused_before_the_fit(run, stub, monkeypatch):
    Path("out.csv").write_text("old")
    monkeypatch.setattr("graphbayes.support.atomic.sys", SimpleNamespace(platform="win32"))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", in_use)
        done = run(f"{FILES} -o out.csv")
    assert (done.code, stub.asked) == (2, None)
    assert "out.csv: Access is denied. It may be open in another program." in done.err
    assert run(f"{FILES} -o out.csv").code == 0


@pytest.mark.parametrize(
    ("flags", "shown"), [("--version", gb.__version__), ("predict --help", "Exit codes")]
)
def test_help_and_version_import_nothing_heavy(flags, shown):
    command = [sys.executable, "-X", "importtime", "-m", "graphbayes", *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert shown in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "networkx", "pymc", "matplotlib", "rich"}
