"""The posterior of an approximate fit, which has a Gaussian for each node's f and no draws."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from graphbayes.errors import ApproximationWarning, warn
from graphbayes.inputs.data import Data
from graphbayes.model.coordinates import coordinates
from graphbayes.results.posterior import JointDraws, Posterior, Rows, View
from graphbayes.results.predictions import sorted_quantiles
from graphbayes.sampling.approximate.grams import gram_for
from graphbayes.sampling.approximate.posterior import Approximation, approximate
from graphbayes.sampling.shared_noise import turned
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support import sizes
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import batches, in_threads

_GROUP = "approximation"
_POINTS, _POINT_VALUES = (128, 1024), 5e7
_BATCH_VALUES = 2**21
#: The factor by which a node's deviation may well be off, and a change in an interval's end that
#: would mislead.
_DEVIATION_ERROR, _FAR_OFF = 1.4, 0.3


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
        variables["coefficients"] = (("covariate", *classes), found.weights.coefficients[1:])
    coords.pop("contrast", None)
    attrs = {"sampler": "approximate", "sampling_time": seconds}
    labelled = {"labelled_node": coords["labelled_node"]}
    return {
        _GROUP: xr.Dataset(variables, coords, attrs),
        "observed_data": xr.Dataset({"y": ("labelled_node", data.labels.codes)}, labelled),
    }


def approximation_rows(view: View, estimates: str) -> Rows:
    seconds = view.idata[_GROUP].attrs["sampling_time"]
    verdict = f"no: {estimates} and intervals are approximate."
    return [
        ("sampler", f"approximate: expectation propagation, in {seconds:.1f} s"),
        ("exact", " ".join([verdict, *view.record.faults])),
    ]


class GaussianPosterior(Posterior):
    @cached_property
    def weights(self) -> MeanWeights:
        """A file of format 2 lacks them, and they are found again at its c."""
        return self.record.weights or approximate(self.problem("approximate"), self.c[0]).weights

    @property
    def c(self) -> Floats:
        return self.idata[_GROUP]["c"].to_numpy().ravel()

    def intervals(self, codes: Ints, level: float) -> Floats:
        """Warns if an end hinges on how well its node's deviation is known.

        Where f is large, a soft label is nearly 0 or 1 in most draws. An end then leaps from one
        to the other as the mass beyond it passes the level, and no approximation can place it.
        """
        margins = ndtri((1 + level) / 2) * _DEVIATION_ERROR ** np.array([0, -1, 1])
        ends = self._quantiles(codes, np.outer(margins, [-1, 1]).ravel()).reshape(3, 2, -1)
        if np.abs(ends[1:] - ends[0]).max() > _FAR_OFF:
            warn(
                f"This fit is approximate, and at some nodes `lower` or `upper` may be off by "
                f"{_FAR_OFF} or more. Labels and probabilities are far less affected. To report "
                "intervals, fit again with `sampler` unset.",
                ApproximationWarning,
            )
        return ends[0]

    def joint_draws(self, wanted: Ints, least: int, count: int) -> JointDraws:
        group, outcome, rng = self.idata[_GROUP], self.outcome, np.random.default_rng(0)
        nodes, count = np.arange(self.record.data.graph.n), min(count, 1000)
        most = max(sizes.DRAW_BYTES // (4 * count * outcome.columns), least)
        if len(nodes) > most:
            nodes = np.sort(rng.permutation(wanted)[:most])
        gram = gram_for(self.problem("approximate"), joint=True)
        gram.rescale(self.c[0])
        gram.use_all_probes()
        gram.condition(group["site_precision"].to_numpy())
        groups = gram.probes // outcome.fields
        errors = gram.errors()[nodes, : groups * outcome.fields].T.reshape(groups, -1, len(nodes))
        mean = group["f_mean"].to_numpy()[nodes].astype(np.float32)
        noise = (outcome.as_f(turned(errors[draw % groups], rng)) for draw in range(count))
        return JointDraws(nodes, np.array([outcome.soft_label(mean + e) for e in noise]), groups)

    def describe(self) -> Rows:
        return [("c", f"held at {self.c[0]:.3g}"), *approximation_rows(self, "probabilities")]

    def check_whole(self) -> None:
        group = self.idata.get(_GROUP, ())
        if "f_sd" not in group or group.sizes["node"] != self.record.data.graph.n:
            raise ValueError(f"the group {_GROUP!r} lacks some nodes")

    def _quantiles(self, codes: Ints, margins: Floats) -> Floats:
        """Of class codes[i]'s soft label at node i, with a row for each share Phi(margin)."""
        f, sd = (self.idata[_GROUP][name].to_numpy() for name in ("f_mean", "f_sd"))
        if f.ndim == 1:
            return ndtr((2 * codes - 1) * f + np.outer(margins, sd))
        # Every node takes the same evenly spread points, in the order of its own scores.
        count = 2 ** int(np.log2(np.clip(_POINT_VALUES / f.size, *_POINTS)))
        points = ndtri(qmc.Sobol(f.shape[1], rng=0).random(count) + 2.0**-31).astype(np.float32)

        def of_part(part: slice) -> Floats:
            order = np.argsort(-f[part], axis=1, kind="stable")
            scores = sd[part, None, None].astype(np.float32) * points
            scores += np.take_along_axis(f[part], order, axis=1)[:, None].astype(np.float32)
            place = (order == codes[part, None]).argmax(axis=1)
            values = self.outcome.soft_label(scores)[np.arange(len(order)), :, place]
            return sorted_quantiles(np.sort(values, axis=1), ndtr(margins))

        parts = batches(len(f), max(1, _BATCH_VALUES // points.size))
        return np.hstack(list(in_threads(of_part, parts, "Intervals")))
