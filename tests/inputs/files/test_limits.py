import gzip
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow
import pytest
import scipy.io
from pyarrow import parquet
from scipy import sparse

from graphbayes import InputError, read_graph, read_labels
from graphbayes.support.limits import MAX_FILE_BYTES

BANNER = "%%MatrixMarket matrix coordinate real general\n"


def npz(**changes):
    arrays = {"format": "csr", "shape": [2, 2], "data": [1], "indices": [1], "indptr": [0, 1, 1]}
    np.savez(buffer := io.BytesIO(), **arrays | changes)
    return buffer.getvalue()


def zipped(name, content, *others):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for each in (name, *others):
            archive.writestr(each, content)
    return buffer.getvalue()


DAMAGED = {
    "empty": (b" \n", "empty"),
    "binary": (bytes(range(256)), "binary"),
    "pickle": (pickle.dumps([1]), "never loaded"),
    "zip of two": (zipped("a.csv", "1,2", "b.csv"), "'a.csv', 'b.csv'. Unpack"),
    "deep zip": (zipped("a", zipped("b", zipped("c", "1,2"))), "several times"),
    "json": (b'{"nodes": [1, 2]}', "Export it"),
    "deep json": (b'{"nodes": ' + b"[" * 100_000, "damaged"),
    "cut gzip": (gzip.compress(b"1,2\n" * 99)[:-9], "cut short"),
    "cut npz": (npz()[:-40], "cut short"),
    "npz index": (npz(indices=[99]), "damaged"),
    "other npz": (zipped("x.npy", ""), "save_npz"),
    "cut graphml": (b"<graphml><graph><node id='a'/>", "cut short"),
    "two graphs": (b"<graphml><graph/><graph/></graphml>", "holds 2"),
    "cut gml": (b"graph [ node [ id 1 ]", "cut short"),
    "deep gml": (b"graph [ " + b"a [ " * 5000, "damaged"),
    "cut mtx": (f"{BANNER}3 3 2\n1 2 1\n".encode(), "cut short"),
    "mtx comma": (f"{BANNER}3 3 1\n1 2 1,5\n".encode(), "plain numbers"),
    "oblong mtx": (f"{BANNER}3 2 1\n1 2 1\n".encode(), "square"),
    "cut pajek": (b'*Vertices 3\n1 "a"\n', "cut short"),
    "pajek vertex": (b"*Vertices 2\n*Edges\n0 1\n", "Line 3"),
}


@pytest.mark.parametrize("reader", [read_graph, read_labels])
@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_gets_one_line_with_its_path(tmp_path, reader, name):
    content, message = DAMAGED[name]
    (path := tmp_path / "input").write_bytes(content)
    with pytest.raises(InputError) as caught:
        reader(path)
    (line,) = str(caught.value).splitlines()
    assert line.startswith(f"{path}: ")
    assert message in line.removeprefix(str(path))


def test_paths_that_are_no_files(tmp_path):
    for path, message in [(tmp_path, "a directory"), (tmp_path / "x", "no such"), (3, "path of")]:
        with pytest.raises(InputError, match=message):
            read_graph(path)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    (path := tmp_path / "graph.npz").write_bytes(npz(data=np.array([Trap()])))
    with pytest.raises(InputError):
        read_graph(path)
    assert not (tmp_path / "sprung").exists()


CAPPED = """
import json, resource, sys
import psutil, pyarrow.parquet
from graphbayes import InputError, read_graph

cap = psutil.Process().memory_info().vms + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_graph(path)
    except InputError as error:
        print(json.dumps(str(error).removeprefix(path)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_bombs_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    entities = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far_cell := io.BytesIO())
    sparse.save_npz(huge := io.BytesIO(), sparse.coo_array((10**9, 10**9)))
    scipy.io.savemat(mat := io.BytesIO(), {"A": np.zeros((2300, 2300))}, do_compression=True)
    scipy.io.savemat(cells := io.BytesIO(), {"A": np.zeros((1, 3), dtype=object)})
    shapes = (np.array(shape, dtype=np.int32).tobytes() for shape in [(1, 3), (30_000, 30_000)])
    run = pyarrow.table({"source": np.zeros(5 * 10**6, dtype=bool)})
    parquet.write_table(run, runs := io.BytesIO())
    bombs = [
        (mat.getvalue(), "expands"),
        (cells.getvalue().replace(*shapes), "larger than its data"),
        (runs.getvalue(), "expands"),
        (zipped("edges.csv", bytes(40 * 2**20)), "expands"),
        (zipped("edges.csv.gz", gzip.compress(b"1,2\n" * 2**20) * 100), "expands"),
        (f'<!DOCTYPE g [<!ENTITY e0 "x">{entities}]><gexf>&e9;</gexf>', "entities"),
        (gzip.compress(b"1,2\n" * 2**20) * 1000, "expands"),
        (zipped("xl/sheet.xml", bytes(40 * 2**20)), "expands"),
        (f'<!DOCTYPE g [<!ENTITY e0 "x">{entities}]><graphml>&e9;</graphml>', "entities"),
        (f"{BANNER}1000000000 1000000000 1\n1 2 1\n", "limit"),
        (f"{BANNER}9000000 9000000 1\n1 2 1\n", "declares"),
        (f"{BANNER}9 9 1000000000\n1 2 1\n", "declares"),
        ("%%MatrixMarket matrix array real general\n90000 90000\n1\n", "declares"),
        ("*Vertices 1000000000\n*Edges\n1 2\n", "limit"),
        (huge.getvalue(), "limit"),
        ("1," * 50_000 + "\n" * 50_000, "nearly all empty"),
        (far_cell.getvalue(), "nearly all empty"),
        ("", "larger than the limit"),
    ]
    paths = [tmp_path / str(i) for i in range(len(bombs))]
    for path, (content, _) in zip(paths, bombs, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.truncate(paths[-1], MAX_FILE_BYTES + 1)
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, timeout=30
    )
    assert run.returncode == 0, run.stderr
    for line, (_, message) in zip(run.stdout.splitlines(), bombs, strict=True):
        assert message in json.loads(line)
