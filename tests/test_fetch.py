"""benchmarks/fetch.py, against a local server that stands in for the sources."""

import io
import pickle
import runpy
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

SCRIPT = Path(__file__).resolve().parents[1] / "benchmarks" / "fetch.py"
RATINGS = b"0,1,4\n2,1,-9\n3,1,1\n1,0,2\n2,0,1\n3,0,-1\n0,2,5\n"


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """The script, with its host replaced by a server that has only what `serve` gave it."""
    files, asked = {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if self.path in files else 404)
            self.end_headers()
            self.wfile.write(files.get(self.path, b""))

        def log_message(self, *arguments):
            pass

    names = runpy.run_path(str(SCRIPT))["main"].__globals__

    def serve(graph, *contents):
        paths = [f"/{address}" for address in names["SOURCES"][graph].files]
        files.update(zip(paths, contents, strict=True))

    def run(*graphs):
        return names["main"]([*graphs, "--data", str(tmp_path)])

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        names["HOST"] = f"http://127.0.0.1:{http.server_port}"
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        yield SimpleNamespace(**names, serve=serve, run=run, asked=asked)
        http.shutdown()
        thread.join()


@pytest.fixture
def tiny_ratings(fetch):
    arcs = pd.DataFrame({"source": [0, 0, 1, 2, 2, 3, 3], "target": [1, 2, 0, 0, 1, 0, 1]})
    labels = pd.DataFrame({"node": range(4), "label": [0, 1, None, None]})
    fetch.CHECKSUMS["bitcoin_otc"] = fetch.checksum({"arcs.csv": arcs, "labels.csv": labels})


def test_a_graph_is_downloaded_once(fetch, tiny_ratings, tmp_path):
    fetch.serve("bitcoin_otc", RATINGS)
    assert fetch.run("bitcoin_otc") == fetch.run("bitcoin_otc") == 0
    assert len(fetch.asked) == 1
    assert (tmp_path / "bitcoin_otc/labels.csv").read_text() == "node,label\n0,0\n1,1\n2,\n3,\n"


@pytest.mark.parametrize("content", [RATINGS + b"1,2,1\n", RATINGS[:-6], b"<html>", b""])
def test_other_content_is_not_kept(content, fetch, tiny_ratings, tmp_path, capsys):
    fetch.serve("bitcoin_otc", content)
    assert fetch.run("bitcoin_otc") == 1
    assert "bitcoin_otc: NOT FETCHED" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_it_goes_on_and_says_what_it_could_not_get(fetch, tiny_ratings, tmp_path, capsys):
    fetch.serve("bitcoin_otc", RATINGS)
    assert fetch.run("cora", "ppi", "bitcoin_otc") == 1
    said = capsys.readouterr().out
    assert "ind.cora.test.index: HTTP Error 404" in said
    assert "ppi: NOT FETCHED, since it has no verified source" in said
    assert said.endswith("Could not get: cora, ppi.\n")
    assert [path.name for path in tmp_path.iterdir()] == ["bitcoin_otc"]


def test_a_pickle_may_only_build_data(fetch, capsys):
    fetch.serve("cora", b"1\n", *[pickle.dumps(Path("x"), 2)] * 6)
    assert fetch.run("cora") == 1
    assert "which is not data" in capsys.readouterr().out


def test_the_cells_come_from_scanpy(fetch, tmp_path):
    pytest.importorskip("scanpy")
    assert fetch.run("pbmc") == 0 and not fetch.asked
    assert pd.read_csv(tmp_path / "pbmc/features.csv").shape == (700, 51)


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def as_published(name, shared):
    """The graph in its source's format. Only the first three are the sources' own bytes."""
    if name == "yeast":
        pytest.importorskip("rdata")
        return [(shared / "yeast_full/ppi.CC.rda").read_bytes()]
    if name in ("polblogs", "polbooks"):
        return [(shared.parent / f"files/{name}.gml").read_bytes()]
    folder = shared / name
    edges = pd.read_csv(next(folder.glob("[ea]*cs.csv"), folder / "edges.csv"))
    ends = edges[["source", "target"]].to_numpy()
    if name == "interactome":
        return [written(np.savetxt, np.insert(ends, 1, 1, axis=1), "%d")]
    labels = pd.read_csv(folder / "labels.csv", index_col="node")["label"]
    y = labels.reindex(range(max(ends.max(), labels.index.max()) + 1))
    weights = edges.get("weight", np.ones(len(edges)))
    matrix = sparse.csr_matrix((weights, tuple(ends.T)), shape=(len(y),) * 2)
    if name == "bitcoin_otc":
        return [written(np.savetxt, np.c_[ends, np.where(y[ends[:, 1]] == 1, -1, 1)], "%d", ",")]
    if name == "telegram":
        return [written(sparse.save_npz, matrix), written(np.save, y)]
    if name == "github":
        return [edges.to_csv(index=False).encode(), y.to_csv().encode()]
    if name.startswith("airports"):
        listed = y.rename(lambda node: 7 * node)[::-1].to_csv(sep=" ")
        return [written(np.savetxt, 7 * ends, "%d"), listed.encode()]
    if name == "amherst":
        profile = np.c_[y.index, y.fillna(-1) + 1]
        return [written(savemat, {"A": matrix + matrix.T, "local_info": profile})]
    x = sparse.csr_matrix(sparse.load_npz(folder / "features.npz"))
    if name == "photo":
        parts = ("data", "indices", "indptr", "shape")
        pairs = (("adj", matrix), ("attr", x))
        arrays = {f"{key}_{part}": getattr(value, part) for key, value in pairs for part in parts}
        return [written(np.savez, labels=y, **arrays)]
    role = pd.read_csv(folder / "split.csv", index_col="node")["split"].reindex(y.index)
    if name == "chameleon":
        masks = {f"{k}_masks": [role.fillna("val") == k] for k in ("train", "val", "test")}
        return [written(np.savez, edges=ends, node_labels=y, node_features=x.toarray(), **masks)]
    test = role.index[role == "test"][::-1]
    first, marks = test.min(), pd.get_dummies(y, dtype=int).to_numpy()
    neighbours = defaultdict(list, edges.groupby("source")["target"].agg(list))
    parts = neighbours, marks[role == "train"], x[:first], marks[:first], x[test], marks[test]
    return [written(np.savetxt, test, "%d"), *(pickle.dumps(part, 4) for part in parts)]


@pytest.mark.parametrize(
    "name",
    [
        "yeast", "polblogs", "polbooks", "airports_usa", "amherst", "bitcoin_otc", "chameleon",
        "citeseer", "github", "interactome", "photo", "telegram",
    ],
)  # fmt: skip
def test_each_format_gives_the_benchmarks_graph(name, fetch, shared_data, shared_files, tmp_path):
    fetch.serve(name, *as_published(name, shared_data))
    assert fetch.run(name) == 0
    redrawn = fetch.REDRAWN in fetch.SOURCES[name].remark
    for file in (tmp_path / name).glob("*.csv"):
        ours, theirs = pd.read_csv(file), pd.read_csv(shared_data / name / file.name)
        assert set(ours) == set(theirs) and abs(len(ours) - len(theirs)) <= redrawn
        if not redrawn:
            assert fetch.checksum({file.name: ours}) == fetch.checksum({file.name: theirs})


def test_every_benchmark_graph_is_accounted_for(fetch, shared_data):
    folders = {path.name for path in shared_data.iterdir() if path.is_dir()} - {"yeast_full"}
    assert folders == {*fetch.SOURCES, *fetch.NO_SOURCE}
