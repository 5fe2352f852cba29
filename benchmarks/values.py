"""Counts beside nutpie, numbers beside LightGBM, and the approximation on a large grid."""

import time
import warnings
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import (
    in_fresh_process,
    measured,
    parser,
    print_machine,
    print_row,
    read_case,
    read_splits,
)
from scipy import fft, sparse

import graphbayes as gb
from graphbayes.results.diagnostics import rhat_and_ess

MAPS = ("scotland_lip", "nc_sids", "nyc_injuries")
NUMBERS = ("county_2012", "traffic_anaheim", "london_wards")
#: nutpie's forms of the graph's effect. The eigenvectors of a large map are too slow to try.
FORMS = ("sum to zero", "eigenvectors")
MOST_EIGENVECTORS = 500


def bym2(graph: nx.Graph, counts: pd.Series, expected: pd.Series, form: str) -> Any:
    """Written without the package, as Morris et al. (2019) do, but with an exact constraint."""
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        sigma, rho = pm.HalfNormal("sigma"), pm.Beta("rho", 0.5, 0.5)
        smooth = pt.zeros(len(graph))
        for k, nodes in enumerate(map(sorted, nx.connected_components(graph))):
            laplacian = nx.laplacian_matrix(graph, nodes)
            values, vectors = np.linalg.eigh(laplacian.toarray())
            root = vectors[:, 1:] / np.sqrt(values[1:]) if len(nodes) > 1 else np.ones((1, 1))
            scale = np.exp(np.log((root**2).sum(axis=1)).mean() / 2)
            if form == "eigenvectors" or len(nodes) == 1:
                field = pt.dot(root, pm.Normal(f"modes{k}", shape=root.shape[1]))
            else:
                flat = pm.distributions.transforms.ZeroSumTransform([-1])
                field = pm.Flat(f"field{k}", shape=len(nodes), default_transform=flat)
                i, j = sparse.triu(laplacian, 1).nonzero()
                pm.Potential(f"edges{k}", -0.5 * ((field[i] - field[j]) ** 2).sum())
            smooth = pt.set_subtensor(smooth[nodes], field / scale)
        effect = pt.sqrt(rho) * smooth + pt.sqrt(1 - rho) * pm.Normal("own", shape=len(graph))
        z = pm.Deterministic("z", pm.Normal("intercept", 0, 5) + sigma * effect)
        pm.Poisson("y", expected.to_numpy() * pt.exp(z), observed=counts.to_numpy())
    return model


def least_ess(posterior: Any) -> float:
    series = np.dstack([posterior[name].to_numpy() for name in ("sigma", "rho", "z")])
    return float(rhat_and_ess(series)[1].min())


def means(posterior: Any) -> str:
    return ", ".join(f"{float(posterior[name].mean()):.3f}" for name in ("sigma", "rho"))


def counts(data: Path, names: list[str]) -> None:
    """Both samplers get one core and 4 x 1,000 draws, and neither's compilation counts."""
    import nutpie

    titles = "map", "sampler", "sigma, rho", "least ESS", "sampling, s", "ESS a second", "ratio"
    print_row(*titles, "whole call on all cores, s", header=True)
    ratios = []
    for name in names:
        graph, cases = read_case(data / name)
        expected = pd.read_csv(data / name / "areas.csv", index_col="node")["expected"]
        speeds = []
        for form in FORMS[: 1 + (len(graph) <= MOST_EIGENVECTORS)]:
            compiled = nutpie.compile_pymc_model(
                bym2(graph, cases, expected, form), var_names=["sigma", "rho", "z"]
            )
            started = time.perf_counter()
            trace = nutpie.sample(
                compiled, chains=4, cores=1, seed=1, progress_bar=False, save_warmup=False
            )
            seconds, ess = time.perf_counter() - started, least_ess(trace["posterior"])
            speeds.append(ess / seconds)
            found = means(trace["posterior"]), f"{ess:,.0f}", f"{seconds:.2f}", f"{speeds[-1]:,.0f}"
            print_row(name, f"nutpie, {form}", *found, "", "")
        options = {"family": "poisson", "exposure": expected, "cores": 1, "progressbar": False}
        gb.fit(graph, cases, draws=8, **options)
        posterior = gb.fit(graph, cases, random_seed=1, **options).idata["posterior"]
        started = time.perf_counter()
        fit = gb.fit(graph, cases, random_seed=1, **options | {"cores": None})
        whole = time.perf_counter() - started
        seconds, ess = posterior.attrs["sampling_time"], least_ess(posterior)
        ratios.append(ess / seconds / max(speeds))
        found = means(posterior), f"{ess:,.0f}", f"{seconds:.2f}", f"{ess / seconds:,.0f}"
        doubt = "" if fit.converged else ", not converged"
        print_row(name, "graphbayes", *found, f"{ratios[-1]:.1f}", f"{whole:.1f}{doubt}")
    print(f"\nThe ratios' geometric mean is {np.exp(np.log(ratios).mean()):.1f}.\n")


def own_model(data: Path) -> None:
    """PyMC's NUTS on BYM2 around `GraphEffect` and on a map with islands."""
    import pymc as pm

    graph, cases = read_case(data / MAPS[0])
    expected = pd.read_csv(data / MAPS[0] / "areas.csv")["expected"].to_numpy()
    print_row("GraphEffect, at target_accept", "sigma, rho", "divergences", header=True)
    with pm.Model():
        sigma, rho = pm.HalfNormal("sigma"), pm.Beta("rho", 0.5, 0.5)
        smooth = gb.GraphEffect("smooth", graph, sigma * rho**0.5)
        own = sigma * (1 - rho) ** 0.5 * pm.Normal("own", dims="node")
        rate = pm.math.exp(pm.Normal("intercept", 0, 5) + smooth + own)
        pm.Poisson("y", expected * rate, observed=cases.to_numpy())
        for target in (0.8, 0.9, 0.95):
            quiet = {"cores": 1, "random_seed": 1, "progressbar": False, "quiet": True}
            trace = pm.sample(chains=4, nuts_sampler="pymc", target_accept=target, **quiet)
            divergences = int(trace["sample_stats"]["diverging"].sum())
            print_row(target, means(trace["posterior"]), divergences)
    print()


def trees(graph: nx.Graph, features: pd.DataFrame, known: pd.Series) -> np.ndarray:
    """LightGBM on a node's features, its neighbours' mean features and their mean value."""
    from lightgbm import LGBMRegressor

    adjacency = nx.adjacency_matrix(graph)
    table = features.assign(value=known).to_numpy(float)
    near = adjacency @ np.nan_to_num(table) / (adjacency @ np.isfinite(table).astype(float))
    x = np.column_stack([table[:, :-1], near])
    model = LGBMRegressor(n_estimators=150, num_leaves=15, n_jobs=1, verbose=-1)
    return model.fit(x[known.index], known).predict(x)


def numbers(data: Path, names: list[str], sampler: str, resplits: int) -> None:
    titles = "R²", "LightGBM's R²", "50% cover", "90% cover", "seconds", "converged"
    print_row("graph", *titles, header=True)
    for name in names:
        graph, truth = read_case(data / name)
        truth, rows = truth.dropna(), []
        features = pd.read_csv(data / name / "features.csv", index_col="node")
        samples = [known for known, _ in read_splits(data / name, truth)]
        if resplits:
            samples = [truth.sample(frac=0.6, random_state=i).index for i in range(resplits)]
        for known in samples:
            hidden, started = truth.drop(known), time.perf_counter()
            options = {"sampler": sampler, "random_seed": 1, "cores": 1, "progressbar": False}
            fit = gb.fit(graph, truth[known], family="gaussian", features=features, **options)
            seconds = time.perf_counter() - started
            tables = [fit.predict(level, calibrated=True).loc[hidden.index] for level in (0.5, 0.9)]
            both = tables[0]["mean"], trees(graph, features, truth[known])[hidden.index]
            r2 = [1 - np.mean((each - hidden) ** 2) / hidden.var(ddof=0) for each in both]
            cover = [
                hidden.between(x["plausible_lower"], x["plausible_upper"]).mean() for x in tables
            ]
            rows.append([*r2, *cover, seconds, fit.converged])
        mean = np.mean(rows, axis=0)
        cells = *(f"{x:.3f}" for x in mean[:2]), *(f"{x:.1%}" for x in mean[2:4]), f"{mean[4]:.1f}"
        print_row(name, *cells, mean[5] == 1)
    print()


def on_a_grid(family: str, side: int = 317) -> list[str]:
    """Drawn from the model, with sigma 0.6, rho 0.7 and a value at every node."""
    rng, path = (
        np.random.default_rng(0),
        sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)),
    )
    # A grid's eigenvectors are cosines, which gives each node's variance too.
    along = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    spectrum, squares = along + along[:, None], fft.idct(np.eye(side), axis=0, norm="ortho") ** 2
    spectrum[0, 0] = np.inf
    field = fft.idctn(rng.standard_normal(spectrum.shape) / np.sqrt(spectrum), norm="ortho").ravel()
    f = 0.6 * 0.7**0.5 * field / np.exp(np.log(squares @ (1 / spectrum) @ squares.T).mean() / 2)
    z, exposure = f + 0.6 * 0.3**0.5 * rng.standard_normal(len(f)), rng.gamma(2, 4, len(f))
    y, truth, options = z, f, {"family": family, "sampler": "approximate", "progressbar": False}
    if family == "poisson":
        y, truth, options["exposure"] = rng.poisson(exposure * np.exp(z)), np.exp(z), exposure
    with measured() as usage:
        fit = gb.fit(sparse.kronsum(path, path, "csr"), y, **options)
        table = fit.predict(0.9)
    found = ", ".join(f"{float(fit.idata['approximation'][x]):.3f}" for x in ("sigma", "rho"))
    cover = np.mean((table["lower"] < truth) & (truth < table["upper"]))
    return [
        family,
        f"{len(y):,}",
        found,
        f"{cover:.1%}",
        f"{usage.seconds:.0f}",
        f"{usage.gib:.2f}",
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "parts", nargs="*", help="of counts, effect, numbers and grid; default: all"
    )
    options.add_argument("--only", nargs="+", default=MAPS + NUMBERS, help="maps and graphs")
    options.add_argument("--sampler", default="auto", help="for the numbers")
    options.add_argument("--resplits", type=int, default=0, help="in place of the listed samples")
    given = options.parse_args()
    parts = given.parts or ["counts", "effect", "numbers", "grid"]
    warnings.simplefilter("ignore")
    print_machine("nutpie", "lightgbm")
    if "counts" in parts:
        counts(given.data, [name for name in MAPS if name in given.only])
    if "effect" in parts:
        own_model(given.data)
    if "numbers" in parts:
        numbers(given.data, [x for x in NUMBERS if x in given.only], given.sampler, given.resplits)
    if "grid" in parts:
        print_row("family", "nodes", "sigma, rho", "90% cover", "seconds", "GiB", header=True)
        for family in ("gaussian", "poisson"):
            print_row(*in_fresh_process(on_a_grid, family))


if __name__ == "__main__":
    main()
