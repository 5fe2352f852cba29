import hashlib
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import special
from threadpoolctl import threadpool_limits

from graphbayes import InputError, datasets, knn_graph
from graphbayes.datasets import real
from graphbayes.inputs.labels import labelled_graph

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threaded eigendecompositions crawl when the cores are busy."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache and no network: the source is a local port that refuses connections."""
    monkeypatch.setenv("GRAPHBAYES_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(real, "_YEAST_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/x")
        yield tmp_path / "cache"


@pytest.fixture
def tiny_yeast(tmp_path, monkeypatch):
    """Five proteins in igraph's layout, with the checksum expected of the real file."""
    rdata = pytest.importorskip("rdata")
    pytest.importorskip("pooch")
    proteins = {
        "name": np.array(list("ABCDE")),
        "ICSC": np.array([1.0, 0, 0, 1, 0]),
        "IPR1": np.array([0.0, 1, 1, 0, 0]),
    }
    ends = [np.array([2.0, 4, 3]), np.array([0.0, 2, 1])]
    file = tmp_path / "tiny.rda"
    rdata.write_rda(file, {"ppi.CC": [5.0, False, *ends, 0, 0, 0, 0, [0, 0, proteins]]})
    monkeypatch.setattr(real, "_YEAST_SHA256", hashlib.sha256(file.read_bytes()).hexdigest())
    return file


@pytest.fixture
def server(cache, tiny_yeast, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.hits += 1
            self.send_response(self.server.status)
            self.end_headers()
            self.wfile.write(self.server.body)

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.hits, http.status, http.body = 0, 200, tiny_yeast.read_bytes()
        monkeypatch.setattr(real, "_YEAST_URL", f"http://127.0.0.1:{http.server_port}/x")
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        yield http
        http.shutdown()
        thread.join()


def edge_set(edges):
    return {frozenset(edge) for edge in edges}


@pytest.fixture(params=["path", "small_world", "karate", "mnist"])
def load(request):
    if request.param == "mnist":
        pytest.importorskip("mlxtend")
    size = {} if request.param == "karate" else {"n": 100}
    return lambda **options: getattr(datasets, request.param)(**size, **options)


def test_tables_line_up_and_can_be_fitted(load):
    data = load(missing=7, random_seed=0)
    assert list(data.labels.index) == list(data.truth.index) == list(data.graph)
    assert data.labels.isna().sum() == 7
    assert not any(attributes for _, attributes in data.graph.nodes(data=True))
    assert "2 classes, 7 labels hidden" in repr(data)
    _, labels = labelled_graph(data.graph, data.labels)
    assert [labels.classes[c] for c in labels.codes] == list(data.truth[data.labels.notna()])


def test_a_seed_fixes_the_data_and_hiding_more_extends_the_hidden_set(load):
    few, many = (load(missing=missing, random_seed=1) for missing in (0.1, 0.7))
    assert list(few.graph.edges) == list(many.graph.edges)
    assert few.truth.equals(many.truth)
    assert many.labels[few.labels.isna()].isna().all()
    assert not few.labels.equals(load(missing=0.1, random_seed=2).labels)


def test_every_class_keeps_a_label():
    for seed in range(10):
        assert sorted(datasets.karate(missing=32, random_seed=seed).labels.dropna()) == [
            "Mr. Hi",
            "Officer",
        ]


def test_path_follows_the_paper():
    data = datasets.path(random_seed=0)
    i, k = np.arange(1, 501)[:, None], np.arange(1, 500)
    f = np.sqrt(2) * np.cos(np.pi * (i - 0.5) * k / 500) @ (k**-1.5 * np.sin(k))
    np.testing.assert_allclose(data.soft_label, special.ndtr(f))
    assert edge_set(data.graph.edges) == edge_set((j, j + 1) for j in range(499))
    assert data.labels.isna().sum() == 100


def test_labels_are_drawn_from_the_soft_label():
    data = datasets.path(20_000, random_seed=0)
    errors = (data.truth - data.soft_label).groupby(np.arange(20_000) // 4000).mean()
    assert errors.abs().max() < 0.03


def test_small_world_follows_the_paper():
    data = datasets.small_world(random_seed=0)
    n = len(data.graph)
    assert nx.is_connected(data.graph)
    assert abs(n - 848) < 60
    # An edge stays on the ring if neither end moves: 0.75^2 of them.
    assert 0.37 < np.mean([abs(i - j) > 1 for i, j in data.graph.edges]) < 0.51
    assert data.labels.isna().sum() == round(n / 10)
    vectors = np.linalg.eigh(nx.laplacian_matrix(data.graph).toarray())[1][:, :20]
    k = np.arange(1, 20)
    expected = np.r_[0, np.sqrt(n) * k ** (-2 / 1.7 - 0.5) * np.sin(k)]
    found = special.ndtri(data.soft_label.to_numpy()) @ vectors
    np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=1e-6)


def test_small_world_does_not_depend_on_the_eigensolver(monkeypatch):
    expected = datasets.small_world(300, random_seed=3).soft_label
    eigh = np.linalg.eigh

    def reordered(matrix):
        values, vectors = eigh(matrix[::-1, ::-1])
        return values, -vectors[::-1]

    monkeypatch.setattr(np.linalg, "eigh", reordered)
    np.testing.assert_allclose(datasets.small_world(300, random_seed=3).soft_label, expected)


def test_mnist_joins_the_images_that_its_ids_name():
    pytest.importorskip("mlxtend")
    data = datasets.mnist(random_seed=0)
    images, digits = real._mnist_images()
    rows = list(data.graph)
    assert data.truth.value_counts().to_dict() == {0: 350, 1: 350}
    assert data.labels.isna().sum() == 100
    np.testing.assert_array_equal(data.truth, digits[rows])
    assert (nx.to_scipy_sparse_array(data.graph) != knn_graph(images[rows], 10)).nnz == 0
    assert np.mean([digits[i] == digits[j] for i, j in data.graph.edges]) > 0.95


def test_mnist_with_all_digits():
    pytest.importorskip("mlxtend")
    data = datasets.mnist(range(10), n=53, k=2, missing=0, random_seed=0)
    assert sorted(data.labels.value_counts()) == [5] * 7 + [6] * 3
    assert min(degree for _, degree in data.graph.degree) == 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        *[("karate", {"missing": m}, "fraction") for m in (-1, 1.0, 2.5, np.nan, True, "5")],
        ("karate", {"missing": 33}, "at most 32"),
        ("karate", {"random_seed": -1}, "random_seed"),
        ("path", {"n": 1}, "from 2"),
        ("path", {"n": 10.5}, "integer"),
        ("small_world", {"n": 10_001}, "10,000"),
        *[("mnist", {"digits": d}, "digits") for d in (3, [3], (3, 3), (1, 10), "01")],
        ("mnist", {"n": 1001}, "1,000"),
        ("yeast", {"path": "absent.rda"}, "not a file"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(InputError, match=message):
        getattr(datasets, name)(**options)


@pytest.mark.parametrize(("giant", "folder"), [(True, "yeast"), (False, "yeast_full")])
def test_real_yeast_file_in_a_cache(giant, folder, shared_data, monkeypatch):
    pytest.importorskip("pooch")
    pytest.importorskip("rdata")
    monkeypatch.setenv("GRAPHBAYES_DATA", str(shared_data / "yeast_full"))
    data = datasets.yeast(giant=giant, random_seed=0)
    edges = pd.read_csv(shared_data / folder / "edges.csv")
    truth = pd.read_csv(shared_data / folder / "labels.csv", index_col="node")["label"]
    motifs = pd.read_csv(shared_data / "yeast_full" / "motifs.csv", index_col="node")
    assert edge_set(data.graph.edges) == edge_set(edges.to_numpy())
    pd.testing.assert_series_equal(data.truth, truth)
    pd.testing.assert_frame_equal(data.covariates, motifs.loc[truth.index])
    assert data.labels.isna().sum() == 12


def test_yeast_from_a_path(tiny_yeast, cache):
    data = datasets.yeast(str(tiny_yeast), missing=0)
    assert edge_set(data.graph.edges) == edge_set(["AC", "CE"])
    assert data.labels.to_dict() == {"A": 1, "C": 0, "E": 0}
    assert data.covariates.to_dict("list") == {"IPR1": [0, 1, 0]}
    assert not cache.exists()


def test_a_damaged_file_is_named(tiny_yeast):
    tiny_yeast.write_bytes(tiny_yeast.read_bytes()[:40])
    with pytest.raises(InputError, match=r"tiny\.rda cannot be read"):
        datasets.yeast(tiny_yeast)


def test_download_happens_once_and_leaves_a_good_cache_untouched(server, cache):
    assert len(datasets.yeast(missing=1).graph) == 3
    written = [path.stat().st_mtime_ns for path in (cache, cache / "ppi.CC.rda")]
    datasets.yeast(missing=1)
    assert server.hits == 1
    assert [path.stat().st_mtime_ns for path in (cache, *cache.iterdir())] == written


def test_default_cache_folder(server, tmp_path, monkeypatch):
    monkeypatch.delenv("GRAPHBAYES_DATA")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / name)
    datasets.yeast(missing=1)
    assert (tmp_path / "graphbayes" / "ppi.CC.rda").read_bytes() == server.body


def test_a_damaged_cache_is_replaced(server, cache):
    cache.mkdir()
    (cache / "ppi.CC.rda").write_text("damaged")
    datasets.yeast(missing=1)
    assert (cache / "ppi.CC.rda").read_bytes() == server.body


@pytest.mark.parametrize(("status", "cause"), [(200, "does not match"), (404, "404")])
def test_a_bad_download_is_not_kept(status, cause, server, cache):
    server.status, server.body = status, b"something else"
    with pytest.raises(OSError, match=f"The cause: .*{cause}"):
        datasets.yeast()
    assert not list(cache.iterdir())


def test_offline_error_says_which_file_to_put_where(tiny_yeast, cache):
    with pytest.raises(OSError) as caught:
        datasets.yeast()
    assert f"Download {real._YEAST_URL}" in str(caught.value)
    assert f"save it as {cache / 'ppi.CC.rda'}" in str(caught.value)
    tiny_yeast.rename(cache / "ppi.CC.rda")
    assert len(datasets.yeast(missing=1).graph) == 3


@pytest.mark.parametrize(
    ("module", "call"),
    [
        ("pooch", datasets.yeast),
        ("rdata", lambda: datasets.yeast(__file__)),
        ("mlxtend.data", datasets.mnist),
    ],
)
def test_missing_extras_say_how_to_install(module, call, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(real, "_mnist_images", real._mnist_images.__wrapped__)
    with pytest.raises(ImportError, match=rf'{module.split(".")[0]}.*pip install "\.\[datasets\]"'):
        call()
