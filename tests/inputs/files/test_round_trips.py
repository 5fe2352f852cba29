"""Each format gives back what was written, and a damaged copy gives a graph or an InputError."""

import json
import random
import zipfile
from contextlib import suppress

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from graphbayes import InputError, read_graph, read_labels
from graphbayes.inputs.files import read_sets

pytestmark = pytest.mark.filterwarnings("ignore::graphbayes.InputWarning")


def text(header, line):
    """A writer of one line an edge."""

    def write(graph, path):
        rows = (line.format(*edge) + "\n" for edge in graph.edges(data="weight"))
        path.write_text(header.format(len(graph)) + "".join(rows))

    return write


def gal(graph, path):
    rows = (f"{u} {len(graph[u])}\n{' '.join(map(str, graph[u]))}\n" for u in graph)
    path.write_text(f"0 {len(graph)} map code\n" + "".join(rows))


def zipped(graph, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("net/README.txt", "About the graph")
        archive.writestr("net/net.txt", "About the graph")
        archive.writestr("net/net.gml", "\n".join(nx.generate_gml(graph)))


def as_igraph(graph):
    converted = igraph.Graph.from_networkx(graph, vertex_attr_hashable="label")
    converted.vs["id"] = converted.vs["label"] = list(map(str, converted.vs["label"]))
    return converted


def mat(graph, path, **options):
    variables = {"A": nx.to_scipy_sparse_array(graph).tocsc(), "y": np.arange(len(graph)) % 2}
    scipy.io.savemat(path, variables | {"about": {"name": "x"}}, **options)


def dumped(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph)))


def table(graph):
    return nx.to_pandas_edgelist(graph)


def r_table(frame, path):
    frame.to_csv(path, sep=" ", index_label=False, quoting=2)


WEIGHTED = {
    "a.gexf": nx.write_gexf,
    "a.graphml": nx.write_graphml,
    "a.gml": nx.write_gml,
    "a.net": nx.write_pajek,
    "igraph.net": lambda graph, path: as_igraph(graph).write_pajek(str(path)),
    "a.json": dumped(nx.node_link_data),
    "adjacency.json": dumped(nx.adjacency_data),
    "a.cyjs": dumped(nx.cytoscape_data),
    "a.zip": zipped,
    "a.parquet": lambda graph, path: table(graph).to_parquet(path),
    "a.xlsx": lambda graph, path: table(graph).to_excel(path),
    "a.mat": mat,
    "packed.mat": lambda graph, path: mat(graph, path, do_compression=True),
    "a.mtx": lambda graph, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph)),
    "matrix.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "matrix.xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).to_excel(path),
    "matrix.parquet": lambda g, path: (
        nx.to_pandas_adjacency(g).rename(columns=str).to_parquet(path)
    ),
    "no-index.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, index=False),
    "r-matrix.txt": lambda graph, path: r_table(
        nx.to_pandas_adjacency(graph).add_prefix("X"), path
    ),
    "r-edges.txt": lambda graph, path: r_table(table(graph).rename(str), path),
    "floats.txt": lambda graph, path: np.savetxt(path, table(graph)),
    "out.konect": text("% sym posweighted\n", "{} {} {} 1600000000"),
    "a.gwt": text("0 {} map code\n", "{} {} {}"),
    "triples.tsv": text("subject\tpredicate\tobject\tweight\n", "{}\tlinks\t{}\t{}"),
}
UNWEIGHTED = {
    "a.sif": text("", "{} pp {}"),
    "a.adjlist": nx.write_adjlist,
    "a.gal": gal,
    "cytoscape.csv": text("SUID,interaction,name\n", "1,pp,{} (pp) {}"),
    "biogrid.txt": text(
        "#BioGRID Interaction ID\tOfficial Symbol Interactor A\tOfficial Symbol Interactor B"
        "\tScore\tTags\n",
        '1\t{}\t{}\t-\t"see # 2',
    ),
}
WRITERS = WEIGHTED | UNWEIGHTED


def random_graph(seed):
    rng = np.random.default_rng(seed)
    graph = nx.path_graph(range(1, rng.integers(6, 12)))
    graph.add_edges_from(rng.choice(graph, 2, replace=False).tolist() for _ in range(5))
    for data in graph.edges.values():
        data["weight"] = float(rng.choice([1e-5, 0.25, 1, 3, 2500.5]))
    return graph


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_what_is_written_is_read_back(tmp_path_factory, name, seed):
    graph = random_graph(seed)
    WRITERS[name](graph, path := tmp_path_factory.getbasetemp() / name)
    found = read_graph(path)
    assert list(found) == list(graph)
    expected = nx.to_numpy_array(graph, weight="weight" if name in WEIGHTED else None)
    np.testing.assert_allclose(nx.to_numpy_array(found), expected)


BITS = [
    *(
        b"",
        b"\n",
        b" ",
        b"\t",
        b",",
        b'"',
        b"[",
        b"]",
        b"{",
        b"<",
        b"#",
        b"*",
        b":",
        b"\xe9",
        b"-1",
    ),
    *(
        b"0",
        b"nan",
        b"1e999",
        b"9" * 30,
        b"null",
        b"&#0;",
        b"Total",
        "\N{SUPERSCRIPT TWO}".encode(),
    ),
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        data = rng.choice(
            [
                data[:at] + rng.choice(BITS) + data[at + rng.randint(0, 4) :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + data[other : other + 20] + data[at:],
                data[:at] + data[max(at, other) :],
            ]
        )
    return data


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_a_graph_or_an_input_error(tmp_path, name):
    WRITERS[name](random_graph(0), path := tmp_path / name)
    data, rng = path.read_bytes(), random.Random(name)
    for _ in range(15):
        path.write_bytes(damaged(data, rng))
        with suppress(InputError):
            weights = [weight for *_, weight in read_graph(path).edges(data="weight", default=1)]
            assert all(0 < weight < np.inf for weight in weights)
        with suppress(InputError):
            assert isinstance(read_labels(path), list | pd.Series)
        with suppress(InputError):
            assert all(read_sets(path).values())
