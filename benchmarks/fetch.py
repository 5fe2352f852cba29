"""Download the public graphs of the benchmarks and the guides, and write them as plain tables.

A graph is kept only if its tables have the checksum of those that the docs' figures come from.
The last lines say which graphs could not be had, and the exit code is then 1.
"""

import argparse
import copyreg
import hashlib
import io
import pickle
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import loadmat

import graphbayes as gb

HOST = "https://raw.githubusercontent.com"
#: A graph's files by name. Each is a DataFrame, except for the sparse matrix features.npz.
Tables = dict[str, Any]


def edge_table(sources: Any, targets: Any, directed: bool = False) -> pd.DataFrame:
    """Sorted, and without loops or repeats."""
    ends = np.column_stack([sources, targets])
    ends = ends[ends[:, 0] != ends[:, 1]]
    table = pd.DataFrame(ends if directed else np.sort(ends), columns=["source", "target"])
    return table.drop_duplicates().sort_values(["source", "target"])


def label_table(labels: Any) -> pd.DataFrame:
    return pd.Series(labels).rename_axis("node").reset_index(name="label")


def split_tables(train: Any, valid: Any, test: Any) -> Tables:
    roles = pd.concat([pd.Series("train", train), pd.Series("test", test)]).sort_index()
    return {
        "split.csv": roles.rename_axis("node").reset_index(name="split"),
        "valid.csv": pd.DataFrame({"node": np.sort(valid)}),
    }


def yeast(file: Path, giant: bool) -> Tables:
    data = gb.datasets.yeast(file, giant=giant)
    edges = edge_table(*zip(*data.graph.edges, strict=True))
    return {"edges.csv": edges, "labels.csv": label_table(data.truth)}


def politics(file: Path, classes: dict[Any, str], lost: Iterable[Any] = ()) -> Tables:
    """`lost` has the edges of the benchmark's graph that this copy of the file lacks."""
    with warnings.catch_warnings(action="ignore", category=gb.InputWarning):
        graph = gb.read_graph(file, format="gml", node_id="id", weight=False)
    labels = {node: classes[value] for node, value in graph.nodes(data="value")}
    edges = edge_table(*zip(*graph.edges, *lost, strict=True))
    return {"edges.csv": edges, "labels.csv": label_table(labels)}


def github(edges: Path, targets: Path) -> Tables:
    labels = pd.read_csv(targets, index_col=0).iloc[:, -1].sort_index()
    ends = pd.read_csv(edges).to_numpy().T[:2]
    return {"edges.csv": edge_table(*ends), "labels.csv": label_table(labels)}


def airports(edges: Path, labels: Path) -> Tables:
    """The airports are numbered from 0 in the order of their codes."""
    activity = pd.read_csv(labels, sep=r"\s+", index_col="node")["label"].sort_index()
    ends = np.searchsorted(activity.index, np.loadtxt(edges, dtype=int).T)
    return {"edges.csv": edge_table(*ends), "labels.csv": label_table(activity.to_numpy())}


def bitcoin(file: Path) -> Tables:
    """An account has label 1 if the mean of three or more ratings that it received is negative."""
    ratings = pd.read_csv(file, names=["source", "target", "rating"])
    received = ratings.groupby("target")["rating"].agg(["mean", "size"]).query("size >= 3")
    accounts = np.union1d(ratings["source"], ratings["target"])
    return {
        "arcs.csv": edge_table(ratings["source"], ratings["target"], directed=True),
        "labels.csv": label_table((received["mean"] < 0).astype("Int64").reindex(accounts)),
    }


def telegram(matrix: Path, labels: Path) -> Tables:
    arcs = sparse.load_npz(matrix).tocsr().tocoo()
    table = pd.DataFrame({"source": arcs.row, "target": arcs.col, "weight": arcs.data})
    return {
        "arcs.csv": table.query("source != target and weight > 0"),
        "labels.csv": label_table(np.load(labels).ravel()),
    }


def interactome(file: Path) -> Tables:
    return {"edges.csv": edge_table(*np.loadtxt(file, dtype=int, usecols=(0, 2)).T)}


def heterophilous(file: Path, directed: bool = False) -> Tables:
    """With the first of the published splits."""
    stored = np.load(file)
    masks = (stored[f"{role}_masks"][0] for role in ("train", "val", "test"))
    return {
        "arcs.csv" if directed else "edges.csv": edge_table(*stored["edges"].T, directed=directed),
        "labels.csv": label_table(stored["node_labels"]),
        "features.npz": sparse.csr_array(stored["node_features"]),
    } | ({} if directed else split_tables(*map(np.flatnonzero, masks)))


def amherst(file: Path) -> Tables:
    """The label is the second column of the profile, in which 0 means that it was not given."""
    stored = loadmat(file)
    labels = pd.Series(stored["local_info"][:, 1].astype(int) - 1)
    return {
        "edges.csv": edge_table(*stored["A"].nonzero()),
        "labels.csv": label_table(labels[labels >= 0]),
    }


def shchur(file: Path) -> Tables:
    stored = np.load(file)

    def matrix(name: str) -> sparse.csr_array:
        arrays = tuple(stored[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
        return sparse.csr_array(arrays, shape=tuple(stored[f"{name}_shape"]))

    return {
        "edges.csv": edge_table(*matrix("adj").nonzero()),
        "labels.csv": label_table(stored["labels"]),
        "features.npz": matrix("attr"),
    }


class ArraysOnly(pickle.Unpickler):
    """A pickle can name any function to call, so only those that build the data are allowed."""

    def find_class(self, module: str, name: str) -> Any:
        allowed = {
            "_reconstruct": np.empty(0).__reduce__()[0],
            "_reconstructor": copyreg._reconstructor,
            "csr_matrix": sparse.csr_matrix,
            "defaultdict": defaultdict,
            "dtype": np.dtype,
            "list": list,
            "ndarray": np.ndarray,
            "object": object,
        }
        if name not in allowed:
            raise pickle.UnpicklingError(f"the file asks for {module}.{name}, which is not data")
        return allowed[name]


def planetoid(index: Path, *pickles: Path, features: bool = True) -> Tables:
    """The test nodes' rows come last, in the order of `index`. Some nodes have no row at all."""
    neighbours, train, x, y, test_x, test_y = (
        ArraysOnly(io.BytesIO(file.read_bytes()), encoding="latin1").load() for file in pickles
    )
    test = np.loadtxt(index, dtype=int)
    nodes = np.r_[: len(y), test]
    place = sparse.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))))
    ends = [(node, other) for node, others in neighbours.items() for other in others]
    tables = split_tables(np.arange(len(train)), np.arange(len(train), len(train) + 500), test)
    listed = tables["valid.csv"].assign(split="val")
    rows = {"features.npz": place @ sparse.vstack([x, test_x]), "valid.csv": tables["valid.csv"]}
    return (rows if features else {}) | {
        "split.csv": pd.concat([tables["split.csv"], listed]).sort_values("node"),
        "edges.csv": edge_table(*np.transpose(ends)),
        "labels.csv": label_table(pd.Series(np.r_[y, test_y].argmax(axis=1), nodes).sort_index()),
    }


def pbmc() -> Tables:
    import scanpy

    cells = scanpy.datasets.pbmc68k_reduced()
    edges = sparse.triu(cells.obsp["connectivities"], 1, format="csr").tocoo()
    components = pd.DataFrame(cells.obsm["X_pca"]).add_prefix("pc").rename_axis("node")
    return {
        "edges.csv": pd.DataFrame({"source": edges.row, "target": edges.col, "weight": edges.data}),
        "labels.csv": label_table(cells.obs["bulk_labels"].to_numpy(str)),
        "features.csv": components.reset_index(),
    }


def samples(labels: pd.Series, size: int, count: int = 3, of: str = "observed") -> Tables:
    drawn = [np.random.default_rng(i).permutation(labels.index)[:size] for i in range(count)]
    rows = [(node, i) for i, nodes in enumerate(drawn) for node in np.sort(nodes)]
    return {f"{of}_splits.csv": pd.DataFrame(rows, columns=["node", "split"])}


def quarters(labels: pd.Series) -> Tables:
    nodes = np.random.default_rng(0).permutation(labels.index)
    return split_tables(*np.split(nodes, [len(nodes) // 2, 3 * len(nodes) // 4]))


def by_class(labels: pd.Series) -> Tables:
    """20 training and 30 validation labels of each class, and a random half of the nodes."""
    shuffled = labels.sample(frac=1, random_state=0)
    role = np.digitize(shuffled.groupby(shuffled).cumcount(), [20, 50])
    half = pd.DataFrame({"node": np.sort(labels.sample(frac=0.5, random_state=1).index)})
    return split_tables(*(shuffled.index[role == i] for i in range(3))) | {"half.csv": half}


@dataclass(frozen=True)
class Source:
    convert: Callable[..., Tables]
    #: Each is owner/repository/revision/path on GitHub.
    files: list[str]
    #: Draws the samples of labels that the source does not publish. They have no checksum.
    draw: Callable[[pd.Series], Tables] | None = None
    remark: str = ""


# Those of the blogs, the books and the flights are copies in other people's repositories.
SAND = "kolaczyk/sand/a77fb413548cf370bba815f6041b312299f5a253/sand/data/ppi.CC.rda"
BLOGS = "shivanker/prefuse-polblogs/aa03f1091dfbd4f1dd733de606d188e522c4303c/polblogs.gml"
BOOKS = "aletundo/fluidc-and-fluidcplus/32e75c14ec8b57bf4a9312dd39adb620a05481bf/polbooks.gml"
MUSAE = "benedekrozemberczki/MUSAE"
FLIGHTS = "shenweichen/GraphEmbedding/a804ec83432539a8ce99aa120ebe7f6888e0b281/data/flight"
SIGNED = "SherylHYX/pytorch_geometric_signed_directed"
YANDEX = "yandex-research/heterophilous-graphs/a431395582e929d88271309716bea4fe24ce6318/data"
LINKX = "CUAI/Non-Homophily-Large-Scale/c2a1759aecd71d5604aa1a5a4719e3ffded18249/data"
SHCHUR = "shchur/gnn-benchmark/master/data/npz"
PLANETOID = "kimiyoung/planetoid/master/data"

REDRAWN = "Its samples of labels are drawn anew, so figures will differ from the docs' by chance."
BRANCH = "Its address names a branch, so only the checksum pins it."


def _citations(name: str, features: bool = True) -> Source:
    parts = ("test.index", "graph", "y", "allx", "ally", "tx", "ty")
    files = [f"{PLANETOID}/ind.{name}.{part}" for part in parts]
    return Source(partial(planetoid, features=features), files, remark=BRANCH)


def _airports(name: str, size: int) -> Source:
    files = [f"{FLIGHTS}/{name}-airports.edgelist", f"{FLIGHTS}/labels-{name}-airports.txt"]
    return Source(airports, files, partial(samples, size=size))


SOURCES = {
    "airports_brazil": _airports("brazil", 65),
    "airports_usa": _airports("usa", 595),
    "amherst": Source(amherst, [f"{LINKX}/facebook100/Amherst41.mat"], quarters, REDRAWN),
    "bitcoin_otc": Source(
        bitcoin,
        [f"{SIGNED}/efc0a39e406af35597dbeb2ada413cc0dd62068f/datasets/bitcoin_otc.csv"],
        partial(samples, size=955),
    ),
    "chameleon": Source(heterophilous, [f"{YANDEX}/chameleon_filtered.npz"]),
    "chameleon_directed": Source(
        partial(heterophilous, directed=True),
        [f"{YANDEX}/chameleon_filtered_directed.npz"],
        partial(samples, size=445),
    ),
    "citeseer": _citations("citeseer"),
    "coauthor": Source(shchur, [f"{SHCHUR}/ms_academic_cs.npz"], by_class, f"{BRANCH} {REDRAWN}"),
    "cora": _citations("cora"),
    "github": Source(
        github,
        [
            f"{MUSAE}/e81265d0b1252ea947d10f17861324c7f986e0ba/musae_ours/input/edges/git_edges.csv",
            f"{MUSAE}/95b73f0443b89bfbea6884e09f148a952350cb37/musae_ours/input/target/git_target.csv",
        ],
        partial(samples, size=1000, count=1),
        REDRAWN,
    ),
    "interactome": Source(
        interactome,
        ["emreg00/proximity/a0d4200be32d3cd3f78a4d4cdccd934913511c05/data/network.sif"],
        remark="Its diseases.csv, which benchmarks/prioritize.py needs, has no verified source.",
    ),
    "minesweeper": Source(heterophilous, [f"{YANDEX}/minesweeper.npz"]),
    "pbmc": Source(pbmc, [], partial(samples, size=233)),
    "photo": Source(
        shchur, [f"{SHCHUR}/amazon_electronics_photo.npz"], by_class, f"{BRANCH} {REDRAWN}"
    ),
    "polblogs": Source(
        partial(politics, classes={0: "liberal", 1: "conservative"}, lost=[(802, 1490)]),
        [BLOGS],
        partial(samples, size=100, count=10),
        REDRAWN,
    ),
    "polbooks": Source(
        partial(politics, classes={"l": "liberal", "n": "neutral", "c": "conservative"}), [BOOKS]
    ),
    "pubmed": _citations("pubmed", features=False),
    "telegram": Source(
        telegram,
        [
            f"{SIGNED}/20d50123693789715b5a6a7990f1dc355d19a898/datasets/telegram/telegram_adj.npz",
            f"{SIGNED}/1d3410a22ee0801199e79b100f5881fb9d5d0459/datasets/telegram/telegram_labels.npy",
        ],
        partial(samples, size=122),
    ),
    "tolokers": Source(heterophilous, [f"{YANDEX}/tolokers.npz"]),
    "yeast": Source(
        partial(yeast, giant=True),
        [SAND],
        partial(samples, size=12, count=100, of="hidden"),
        f"{REDRAWN} It lacks the observed.csv that the timings need.",
    ),
}
NO_SOURCE = (
    "bbc_sport", "county_2012", "freebase_multi", "imdb_multi", "london_wards", "mnist01",
    "mnist49", "nc_sids", "nyc_injuries", "path500", "ppi", "scotland_lip", "smallworld",
    "three_sources", "traffic_anaheim",
)  # fmt: skip
#: What `checksum` gives for the tables that each source's `convert` returns.
CHECKSUMS = {
    "airports_brazil": "ef5fc4756c4949a45cb212b233b073ffdcc5afd07f25fd5d33c78ff3fee62bb6",
    "airports_usa": "fdc69c1b842d4914f0f5196d257b6059a103cdc91d9653fab24d0ee80761386b",
    "amherst": "3330149b07b5eb276d316f2d243ba2010096a21b1f3e932f88b20a9fd0963ad9",
    "bitcoin_otc": "faeff0524ad4039eb4182308aa28e966f5b5f2c2703b0d09e50e3b9e73f5f983",
    "chameleon": "8b1a7b4e3ba042e2e677ad71307789ef71f56ab88f08a9a89ad3d868a89c1403",
    "chameleon_directed": "4541c3d4f5aaf2b2d8a633ce68a5a3602640ed24a10c7b686521880760145063",
    "citeseer": "369019b757ae6cdc0e8c273fa502afaa44ad435a2013c3579f9d5f37d93cfc5f",
    "coauthor": "934774ddda676974b92da7171eeb6ca28dbe668095d2709bbd30783d481e00c7",
    "cora": "c701aa818b6b205c305249aa4630e1a120f2d6e5a0b84bd3ffc22f70061cb268",
    "github": "7409528d13a121c145edd4c900d03a62b20f5b430fe300f6889b609df39ef14f",
    "interactome": "46ada5ab74b0435bd967246d2620ebaca5f3c6e4e20b9f5c1075057b0113bd83",
    "minesweeper": "09e3fb7b59c3cb7d13b283eb5db94fe4a439a887917781a004051da0fabb39ce",
    "pbmc": "e317e95a4fe3564ce9d5fe2270cbc865e9ebbc915d18e23a9b17ab592d7bbc1f",
    "photo": "cc7c1b459f692f59cd4ff4a7bdfdba535ac8ef0f4c037569035a1535882e406d",
    "polblogs": "e6aa7c9d898e3cc4cdf7bc2b60fc8708a6fd9d8755d4dee039482f6e4d2852d5",
    "polbooks": "74ffe33c198f149f28a1dc3b361f625d3c4816e4e4cc3314cc5f5c33ea0172ab",
    "pubmed": "0d92d74b66632316b15611c56d7d5d4a9023c364939f3ba9f28c3bf4dff420ea",
    "telegram": "f9ea4c5c215346edbcee0bf28ba19afdf5ba34772e4c6a7d8ce95ff2c80dcd10",
    "tolokers": "abd2646dacfa221a02e7a99e51ca57b7fd5b4160c8bbe94ba54bb5838b8260bd",
    "yeast": "c9eb14a8065f4b8166fdaa95b0513ef4dfa5bd59e90c8d5fe68c89f716e3ed58",
}


def as_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.6g", lineterminator="\n")


def checksum(tables: Tables) -> str:
    """The SHA-256 of the content, whatever the order of the rows or of an edge's two ends."""
    digest = hashlib.sha256()
    for name, table in sorted(tables.items()):
        digest.update(name.encode())
        if sparse.issparse(table):
            matrix = sparse.csr_array(table, dtype="float32", copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            for part in (matrix.shape, matrix.indptr, matrix.indices):
                digest.update(np.asarray(part, "<i8").tobytes())
            digest.update(matrix.data.astype("<f4").tobytes())
            continue
        if name == "edges.csv":
            ends = np.sort(table[["source", "target"]].to_numpy())
            table = table.assign(source=ends[:, 0], target=ends[:, 1])
        digest.update("\n".join(sorted(as_text(table).splitlines())).encode())
    return digest.hexdigest()


def download(address: str, folder: Path) -> Path:
    file, url = folder / address.rpartition("/")[2], f"{HOST}/{address}"
    try:
        with urlopen(url, timeout=60) as response:
            file.write_bytes(response.read())
    except OSError as error:
        raise OSError(f"{url}: {error}") from error
    return file


def fetch(name: str, data: Path) -> None:
    """The graph's folder appears whole or not at all."""
    source = SOURCES[name]
    data.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=data, prefix=".") as scratch:
        tables = source.convert(*(download(address, Path(scratch)) for address in source.files))
        if (found := checksum(tables)) != CHECKSUMS[name]:
            raise ValueError(f"its tables have the checksum {found}, and not {CHECKSUMS[name]}")
        if source.draw:
            tables |= source.draw(tables["labels.csv"].set_index("node")["label"].dropna())
        (folder := Path(scratch) / name).mkdir()
        for file, table in tables.items():
            if sparse.issparse(table):
                sparse.save_npz(folder / file, sparse.csr_array(table, dtype="float32"))
            else:
                (folder / file).write_bytes(as_text(table).encode())
        folder.rename(data / name)


def fetch_all(names: Iterable[str], data: Path) -> list[str]:
    """Returns the names of those that could not be had."""
    missing = []
    for name in names:
        if (data / name).exists():
            outcome = "left as it is, since its folder exists."
        elif name in NO_SOURCE:
            outcome = "NOT FETCHED, since it has no verified source."
        else:
            try:
                fetch(name, data)
                outcome = f"fetched and checked. {SOURCES[name].remark}".strip()
            except Exception as error:  # A changed file can fail in any way, and the rest go on.
                outcome = f"NOT FETCHED. {type(error).__name__}: {error}"
        print(f"{name}: {outcome}", flush=True)
        missing += [name] * (not (data / name).exists())
    return missing


def main(arguments: list[str] | None = None) -> int:
    known = sorted([*SOURCES, *NO_SOURCE])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", help=f"default: all, which are {', '.join(known)}")
    default = Path(__file__).resolve().parents[1] / "data"
    parser.add_argument("--data", type=Path, default=default, help="default: data/ in the clone")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.graphs if name not in known]:
        parser.error(f"no such graph: {', '.join(unknown)}. --help lists them.")
    missing = fetch_all(options.graphs or known, options.data)
    print(f"\nCould not get: {', '.join(missing)}." if missing else f"\nAll are in {options.data}.")
    return int(bool(missing))


if __name__ == "__main__":
    sys.exit(main())
