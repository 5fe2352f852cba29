"""Ranking from seeds, beside degree, a random walk with restart and symmetric diffusion.

Each peer is shown at the restart with the best lift on the hidden nodes, which favours it.
"""

import numpy as np
import pandas as pd
from common import in_fresh_process, measured, parser, print_machine, print_row
from scipy import sparse
from sklearn.metrics import average_precision_score, roc_auc_score

import graphbayes as gb

RESTARTS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def read(folder):
    """The adjacency matrix; the given and the true members, nodes by sets; and the known nodes."""
    if not folder.is_dir():
        raise SystemExit(f"There is no {folder}. docs/prioritize.md describes the data.")
    edges, known = pd.read_csv(folder / "edges.csv"), None
    if (folder / "diseases.csv").exists():
        rows = pd.read_csv(folder / "diseases.csv").rename(columns={"disease": "term"})
        given = (rows["split"] != "hidden").to_numpy()
    else:
        rows, half = pd.read_csv(folder / "terms.csv"), pd.read_csv(folder / "half.csv")["node"]
        given = rows["node"].isin(half).to_numpy()
    nodes = np.union1d(edges.to_numpy(), rows["node"])
    if "split" not in rows:
        known = np.flatnonzero(np.isin(nodes, half))
    ends = tuple(np.searchsorted(nodes, edges.to_numpy()).T)
    adjacency = sparse.csr_array((np.ones(len(edges)), ends), shape=(len(nodes),) * 2)
    members, terms = np.searchsorted(nodes, rows["node"]), pd.factorize(rows["term"])[0]
    seeds, truth = np.zeros((2, len(nodes), terms.max() + 1), bool)
    seeds[members[given], terms[given]] = truth[members, terms] = True
    return adjacency + adjacency.T, seeds, truth, known


def ours(folder, count):
    """The first `count` sets, with the seconds and GiB of the whole call."""
    adjacency, seeds, _, known = read(folder)
    sets = {i: np.flatnonzero(column) for i, column in enumerate(seeds.T[:count])}
    prioritize = gb.prioritize  # imported before the clock starts
    with measured() as usage:
        ranking = prioritize(adjacency, sets, known=known, progressbar=False)
        ranking.top(20)
    return ranking.scores.to_numpy(), ranking.table, usage


def walk(step, start, restart):
    scores = start = start.astype(np.float32)
    step = ((1 - restart) * step).astype(np.float32)
    for _ in range(int(np.log(1e-6) / np.log(1 - restart)) + 1):
        scores = start + step @ scores
    return scores


def judged(scores, seeds, truth, known):
    """For each set: AUC, lift and recall in the top 100, among the nodes that were not given."""
    rows = []
    for score, given, member in zip(scores.T, seeds.T, truth.T, strict=True):
        asked = ~given if known is None else ~np.isin(np.arange(len(given)), known)
        score, member = score[asked], member[asked]
        lift = np.log2(average_precision_score(member, score) / member.mean())
        found = member[np.argsort(-score, kind="stable")[:100]].sum() / member.sum()
        rows.append((roc_auc_score(member, score), lift, found))
    return np.array(rows)


def peers(adjacency, seeds, truth, known):
    degrees = adjacency.sum(axis=1)
    yield "degree alone", judged(np.tile(degrees[:, None], seeds.shape[1]), seeds, truth, known)
    root, centred = sparse.diags_array(np.maximum(degrees, 1) ** -0.5), seeds.astype(float)
    if known is not None:
        centred[known] -= centred[known].mean(axis=0)
    for name, step, start in (
        ("random walk", adjacency @ root @ root, seeds),
        ("symmetric diffusion", root @ adjacency @ root, centred),
    ):
        found = {r: judged(walk(step, start, r), seeds, truth, known) for r in RESTARTS}
        best = max(RESTARTS, key=lambda restart: found[restart][:, 1].mean())
        yield f"{name}, restart {best}", found[best]


def report(folder):
    adjacency, seeds, truth, known = read(folder)
    one = in_fresh_process(ours, folder, 1)[2]
    scores, table, usage = in_fresh_process(ours, folder, None)
    own = judged(scores, seeds, truth, known)
    print_row(folder.name, "AUC", "lift", "recall in the top 100", "our lead in lift", header=True)
    for name, rows in [("prioritize", own), *peers(adjacency, seeds, truth, known)]:
        lead = own[:, 1] - rows[:, 1]
        error = lead.std(ddof=1) / np.sqrt(len(lead))
        means = (f"{mean:.3f}" for mean in rows.mean(axis=0))
        print_row(name, *means, "" if rows is own else f"{lead.mean():.2f} ± {error:.2f}")
    print(
        f"\nOne set: {one.seconds:.1f} s. All {len(table)}: {usage.seconds:.1f} s and "
        f"{usage.gib:.2f} GiB.\nThe table's mean AUC is {table['auc'].mean():.3f}; over the sets, "
        f"its correlation with the hidden AUC is {np.corrcoef(table['auc'], own[:, 0])[0, 1]:.2f}."
    )
    if known is not None:
        said, member = (np.delete(values, known, axis=0).ravel() for values in (scores, truth))
        bins = pd.cut(said, [0, 0.01, 0.03, 0.1, 0.3, 1])
        print()
        print_row("probability", "pairs of node and term", "mean", "members", header=True)
        for name, rows in pd.DataFrame({"p": said, "y": member}).groupby(bins, observed=True):
            print_row(name, len(rows), *(f"{mean:.3f}" for mean in rows.mean()))
    print()


if __name__ == "__main__":
    data = parser(__doc__).parse_args().data
    print_machine()
    for name in ("interactome", "ppi"):
        report(data / name)
