"""Time from a CSV of edges to the cleaned graph, as the command reads it, beside pandas."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import in_fresh_process, measured, print_machine, print_row

from graphbayes.inputs.files import read_graph
from graphbayes.inputs.files.readers import read_for_fit
from graphbayes.inputs.graph import as_graph

READERS = {
    "pandas.read_csv": pd.read_csv,
    "the command": read_for_fit,
    "read_graph, then fit": lambda path: as_graph(read_graph(path)),
}


def write(path: Path, edges: int, nodes: int, text: bool, weighted: bool) -> None:
    rng = np.random.default_rng(0)
    ids = np.char.add("user", np.arange(nodes).astype(str)) if text else np.arange(nodes)
    table = pd.DataFrame({end: rng.choice(ids, edges) for end in ("source", "target")})
    if weighted:
        table["weight"] = rng.uniform(0.1, 1, edges).round(6)
    table.to_csv(path, index=False)


def run(reader: str, path: Path) -> tuple[float, float]:
    with measured() as usage:
        READERS[reader](str(path))
    return usage.seconds, usage.gib


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--edges", type=int, default=2_000_000)
    options.add_argument("--nodes", type=int, default=200_000)
    options.add_argument("--repeats", type=int, default=3, help="the median is shown")
    options.add_argument("--readers", nargs="+", default=list(READERS), choices=READERS)
    arguments = options.parse_args()
    print_machine("pandas")
    print(f"{arguments.edges:,} edges among {arguments.nodes:,} nodes: seconds (peak GiB)\n")
    print_row("ids", "weights", *arguments.readers, header=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for text, weighted in (False, False), (False, True), (True, False), (True, True):
            write(path, arguments.edges, arguments.nodes, text, weighted)
            cells = []
            for reader in arguments.readers:
                runs = [in_fresh_process(run, reader, path) for _ in range(arguments.repeats)]
                cells.append("{:.1f} ({:.2f})".format(*np.median(runs, axis=0)))
            print_row("text" if text else "integers", "yes" if weighted else "no", *cells)


if __name__ == "__main__":
    main()
