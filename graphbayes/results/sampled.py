"""The posterior of an exact fit, which answers from its draws."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from graphbayes.errors import ApproximationWarning, warn
from graphbayes.results.inference_data import LOO_NOTE
from graphbayes.results.posterior import JointDraws, Posterior, Rows, View
from graphbayes.results.predictions import sorted_quantiles
from graphbayes.sampling.approximate.posterior import approximate
from graphbayes.sampling.collapsed.block import labelled_block
from graphbayes.sampling.draws import label_estimates, latent_of
from graphbayes.sampling.held_out import HeldOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.parallel import batches, in_threads, resources

_BATCH_VALUES = 2**22


class SampledPosterior(Posterior):
    """The tracked nodes have every draw, in `posterior`. Any others have those in `thinned`.

    A file of format 1 holds neither probabilities nor leave-one-out, so they come from the draws.
    """

    @cached_property
    def probabilities(self) -> Floats:
        if self.record.probabilities is not None:
            return self.record.probabilities
        means = np.empty((self.record.data.graph.n, *self.outcome.shape))
        for nodes, draws in flat_draws(self, "soft_label"):
            means[nodes] = draws.mean(axis=0, dtype=float)
        if means.ndim == 1:
            return np.column_stack([1 - means, means])
        return means / means.sum(axis=1, keepdims=True)

    @cached_property
    def held_out(self) -> HeldOut:
        if self.record.held_out is None and not self._tracks_labels:
            warn(
                "This file keeps draws at only some labelled nodes, so leave-one-out comes from "
                "the approximate posterior. Fit again for the exact one."
            )
        return self.record.held_out or self._recovered[0]

    @cached_property
    def weights(self) -> MeanWeights:
        if self.record.weights is None and not self._tracks_labels:
            warn(
                "This fit keeps draws at only some labelled nodes, so the explanation is that of "
                "the approximate posterior, at the median of c.",
                ApproximationWarning,
            )
        return self.record.weights or self._recovered[1]

    @property
    def c(self) -> Floats:
        return self.idata["posterior"]["c"].to_numpy().ravel()

    def intervals(self, codes: Ints, level: float) -> Floats:
        bounds = np.empty((2, len(codes)))
        for nodes, draws in flat_draws(self, "soft_label"):
            parts = batches(len(nodes), max(1, _BATCH_VALUES // len(draws)))
            of_part = partial(_intervals, draws, codes[nodes], (1 - level) / 2)
            bounds[:, nodes] = np.hstack(list(in_threads(of_part, parts, "Intervals")))
        return bounds

    def joint_draws(self, wanted: Ints, least: int, count: int) -> JointDraws:
        groups = self.idata["thinned"].attrs.get("noise_groups") if "thinned" in self.idata else 0
        return JointDraws(*flat_draws(self, "soft_label")[0], int(groups or 0))

    def describe(self) -> Rows:
        median, low, high = np.quantile(self.c, [0.5, 0.025, 0.975])
        return [
            ("c", f"median {median:.3g}, 95% interval {low:.3g} to {high:.3g}"),
            *run_rows(self),
        ]

    def check_whole(self) -> None:
        check_nodes(self, "soft_label")

    @property
    def _tracks_labels(self) -> bool:
        return bool(np.isin(self.record.data.labels.positions, self.record.tracked).all())

    @cached_property
    @resources()
    def _recovered(self) -> tuple[HeldOut, MeanWeights]:
        posterior, tracked, outcome = self.idata["posterior"], self.record.tracked, self.outcome
        labelled, c = self.record.data.labels.positions, posterior["c"].to_numpy()
        if not self._tracks_labels:
            found = approximate(self.problem("approximate"), float(np.median(c)))
            return replace(found.held_out, reliable=np.zeros(len(labelled), bool)), found.weights
        f = posterior["f"].to_numpy()[:, :, np.searchsorted(tracked, labelled)]
        problem, slopes = self.problem("collapsed"), np.empty((*c.shape, outcome.fields, 0))
        if "coefficients" in posterior:
            slopes = outcome.as_fields(posterior["coefficients"].to_numpy())
        latent = latent_of(problem, c, slopes, outcome.as_fields(f), np.random.default_rng(0))
        return label_estimates(labelled_block(problem), latent, c.shape, labelled)


def run_rows(view: View) -> Rows:
    posterior, faults = view.idata["posterior"], view.record.faults
    run = f"{posterior.sizes['chain']} x {posterior.sizes['draw']:,} draws"
    seconds = posterior.attrs["sampling_time"]
    return [
        ("sampler", f"{posterior.attrs['sampler']}, {run} in {seconds:.1f} s"),
        ("converged", f"no. {' '.join(faults)}" if faults else "yes"),
        *(("", str(check)) for check in view.record.checks),
        ("arviz", LOO_NOTE),
    ]


def check_nodes(view: View, variable: str) -> None:
    needed, n = {"posterior": len(view.record.tracked)}, view.record.data.graph.n
    for name, count in (needed | ({"thinned": n} if needed["posterior"] < n else {})).items():
        group = view.idata.get(name, ())
        if variable not in group or group.sizes.get("node") != count:
            raise ValueError(f"the group {name!r} lacks {variable} at its {count} nodes")


def flat_draws(view: View, variable: str) -> list[tuple[Ints, Floats]]:
    """Nodes and their draws, flattened over the chains. The first pair has all the nodes."""
    groups = {"thinned": np.arange(view.record.data.graph.n), "posterior": view.record.tracked}
    found = {name: view.idata[name][variable].to_numpy() for name in groups if name in view.idata}
    return [(groups[name], draws.reshape(-1, *draws.shape[2:])) for name, draws in found.items()]


def _intervals(draws: Floats, codes: Ints, tail: float, part: slice) -> Floats:
    if draws.ndim == 2:
        values = draws[:, part].T.copy()
        values[codes[part] == 0] = 1 - values[codes[part] == 0]
    else:
        values = draws[:, np.arange(part.start, part.stop), codes[part]].T.copy()
    # Sorting contiguous rows is faster than the partition inside `quantile`.
    values.sort(axis=1)
    return sorted_quantiles(values, np.array([tail, 1 - tail]))
