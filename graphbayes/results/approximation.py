"""What an approximate fit has in place of draws: a Gaussian for each node's f."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from graphbayes.inputs.data import Data
from graphbayes.likelihood.class_probabilities import class_probabilities
from graphbayes.model.declaration import coordinates
from graphbayes.model.problem import Problem
from graphbayes.results.predictions import sorted_quantiles
from graphbayes.sampling.approximate.grams import gram_for
from graphbayes.sampling.approximate.posterior import Approximation
from graphbayes.sampling.shared_noise import turned
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import batches, in_threads

GROUP = "approximation"
_POINTS, _POINT_VALUES = (128, 1024), 2e8
_BATCH_VALUES = 2**21


def approximation_groups(data: Data, found: Approximation, seconds: float) -> dict[str, xr.Dataset]:
    """There is no `posterior`, so ArviZ cannot take this for converged chains."""
    coords = coordinates(data)
    classes = () if data.labels.binary else ("class",)
    variables: dict[str, Any] = {
        "c": ((), found.c),
        "f_mean": (("node", *classes), found.f),
        "f_sd": ("node", np.sqrt(found.variances)),
        "site_precision": ("labelled_node", found.precisions),
    }
    if data.covariates.names:
        variables["coefficients"] = (("covariate", *classes), found.slopes)
    coords.pop("contrast", None)
    attrs = {"sampler": "approximate", "sampling_time": seconds}
    labelled = {"labelled_node": coords["labelled_node"]}
    return {
        GROUP: xr.Dataset(variables, coords, attrs),
        "observed_data": xr.Dataset({"y": ("labelled_node", data.labels.codes)}, labelled),
    }


def gaussian_intervals(group: Any, codes: Ints, level: float) -> Floats:
    """Equal-tailed intervals of class codes[i]'s soft label at node i, of shape (2, nodes)."""
    f, sd, tail = group["f_mean"].to_numpy(), group["f_sd"].to_numpy(), (1 - level) / 2
    if f.ndim == 1:
        return ndtr((2 * codes - 1) * f + np.outer(ndtri([tail, 1 - tail]), sd))
    # Every node takes the same evenly spread points, in the order of its own scores.
    count = 2 ** int(np.log2(np.clip(_POINT_VALUES / f.size, *_POINTS)))
    points = ndtri(qmc.Sobol(f.shape[1], rng=0).random(count) + 2.0**-31).astype(np.float32)

    def bounds(part: slice) -> Floats:
        order = np.argsort(-f[part], axis=1, kind="stable")
        scores = sd[part, None, None].astype(np.float32) * points
        scores += np.take_along_axis(f[part], order, axis=1)[:, None].astype(np.float32)
        place = (order == codes[part, None]).argmax(axis=1)
        values = class_probabilities(scores)[np.arange(len(order)), :, place]
        return sorted_quantiles(np.sort(values, axis=1), tail)

    parts = batches(len(f), max(1, _BATCH_VALUES // points.size))
    return np.hstack(list(in_threads(bounds, parts, "Intervals")))


def gaussian_draws(problem: Problem, group: Any, nodes: Ints, count: int) -> tuple[Floats, int]:
    """Joint draws of these nodes' soft labels, and how many apart they share their noise."""
    probit, gram, rng = problem.probit, gram_for(problem, joint=True), np.random.default_rng(0)
    gram.rescale(float(group["c"]))
    gram.sharpen()
    gram.condition(group["site_precision"].to_numpy())
    errors, groups = gram.errors()[nodes].T, gram.probes // probit.fields
    stock = errors[: groups * probit.fields].reshape(groups, probit.fields, -1)
    mean = group["f_mean"].to_numpy()[nodes].astype(np.float32)
    noise = (probit.as_f(turned(stock[d % groups], rng)) for d in range(count))
    return np.array([probit.soft_label(mean + more) for more in noise]), groups
