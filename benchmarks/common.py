"""What the benchmarks share: the data, isolated runs and the report's layout."""

import argparse
import multiprocessing
import platform
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import psutil
from scipy import sparse

from graphbayes.results.scores import scores

Split = tuple[pd.Index, pd.Index]
REAL_GRAPHS = (
    "yeast", "polbooks", "mnist01", "mnist49", "chameleon", "polblogs", "amherst", "cora",
    "citeseer", "photo", "minesweeper", "tolokers", "coauthor", "pubmed", "github",
)  # fmt: skip


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    clone = Path(__file__).resolve().parents[1]
    shared = clone.parent / "shared" / "data"
    default = shared if shared.is_dir() else clone / "data"
    result.add_argument("--data", type=Path, default=default, help="the folder of graphs")
    return result


def read_labels(path: Path) -> pd.Series:
    return pd.read_csv(path, index_col="node")["label"]


def read_case(folder: Path) -> tuple[nx.Graph, pd.Series]:
    """The graph, isolated nodes included, and its true labels."""
    if not folder.is_dir():
        raise SystemExit(
            f"There is no {folder}. python benchmarks/fetch.py gets the public graphs."
        )
    truth = read_labels(folder / "labels.csv")
    graph = nx.Graph()
    edges = pd.read_csv(folder / "edges.csv")
    graph.add_nodes_from(truth.index)
    if (folder / "features.npz").exists():  # whose rows are in the order of the ids
        graph = nx.empty_graph(sparse.load_npz(folder / "features.npz").shape[0])
    graph.add_edges_from(edges.iloc[:, :2].itertuples(index=False))
    return graph, truth


def read_splits(folder: Path, truth: pd.Series) -> list[Split]:
    """The labelled and the test nodes of each split."""
    if (folder / "split.csv").exists():
        role = pd.read_csv(folder / "split.csv", index_col="node")["split"]
        test = role.index[role == "test"].intersection(truth.index)
        return [(role.index[role == "train"], test)]
    hidden = (folder / "hidden_splits.csv").exists()
    table = pd.read_csv(folder / ("hidden_splits.csv" if hidden else "observed_splits.csv"))
    listed = [pd.Index(rows["node"]) for _, rows in table.groupby("split")]
    pairs = [(nodes, truth.index.difference(nodes)) for nodes in listed]
    return [(rest, nodes) for nodes, rest in pairs] if hidden else pairs


def read_nodes(path: Path, truth: pd.Series) -> pd.Index:
    """Those of a file's nodes that have a label."""
    return pd.Index(pd.read_csv(path)["node"]).intersection(truth.index)


def random_labels(truth: pd.Series, count: int, seed: int) -> pd.Index:
    """This many labelled nodes, or half of them if that is fewer."""
    return truth.sample(min(count, len(truth) // 2), random_state=seed).index


def spreading(graph: Any, labels: pd.Series, alpha: float) -> pd.DataFrame:
    """scikit-learn's label spreading, on a networkx graph or an adjacency matrix."""
    from sklearn.semi_supervised import LabelSpreading

    nodes = list(graph) if isinstance(graph, nx.Graph) else range(graph.shape[0])
    adjacency = nx.adjacency_matrix(graph) if isinstance(graph, nx.Graph) else graph
    adjacency = sparse.csr_matrix(adjacency, dtype=float)
    codes, classes = pd.factorize(labels, sort=True)
    y = pd.Series(codes, labels.index).reindex(nodes, fill_value=-1)
    model = LabelSpreading(kernel=lambda *_: adjacency, alpha=alpha, max_iter=1000)
    model.fit(np.zeros((len(y), 1)), y)
    return pd.DataFrame(model.label_distributions_, nodes, classes)


def informed(graph: nx.Graph, labelled: pd.Index, nodes: pd.Index) -> pd.Index:
    """Those of the nodes whose component holds a label."""
    known = set(labelled)
    return nodes[nodes.isin(set().union(*(c for c in nx.connected_components(graph) if c & known)))]


def scored(probabilities: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    """The package's own scores, at the nodes of `truth`."""
    classes = probabilities.columns.union(truth.unique())
    table = probabilities.reindex(index=truth.index, columns=classes, fill_value=0.0)
    return scores(table.to_numpy(), classes.get_indexer(truth))


@dataclass
class Usage:
    seconds: float = 0.0
    gib: float = 0.0


@contextmanager
def measured() -> Iterator[Usage]:
    """Wall time, and the peak memory of this process with what its workers add to it."""
    usage, finished, process = Usage(), threading.Event(), psutil.Process()

    def watch() -> None:
        while True:
            try:
                workers = sum(child.memory_full_info().uss for child in process.children())
                usage.gib = max(usage.gib, (process.memory_info().rss + workers) / 2**30)
            except psutil.Error:
                pass
            if finished.wait(0.2):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    started = time.perf_counter()
    try:
        yield usage
    finally:
        usage.seconds = time.perf_counter() - started
        finished.set()
        watcher.join()
        # The kernel's own high-water mark catches what polling misses.
        status = Path("/proc/self/status")
        for line in status.read_text().splitlines() if status.exists() else []:
            if line.startswith("VmHWM"):
                usage.gib = max(usage.gib, int(line.split()[1]) / 2**20)


def _as_a_script_would_start(method: str) -> None:
    multiprocessing.set_start_method(method, force=True)
    warnings.simplefilter("ignore")


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Keeps one run's memory and caches out of the next one's figures."""
    with ProcessPoolExecutor(
        1,
        multiprocessing.get_context("spawn"),
        _as_a_script_would_start,
        (multiprocessing.get_start_method(),),
    ) as pool:
        return pool.submit(function, *arguments).result()


def print_machine(*packages: str) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("pymc", "numba", *packages))
    print(
        f"{models[0] if models else platform.processor()}, {psutil.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, {versions}\n"
    )


def print_row(*cells: Any, header: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))
