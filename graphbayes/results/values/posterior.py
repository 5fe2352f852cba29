"""The posterior of numbers or counts, from draws or from a Gaussian for each node."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from graphbayes.inputs.values import Values
from graphbayes.likelihood.families import Family, family_of
from graphbayes.results.gaussian import approximation_rows
from graphbayes.results.posterior import Rows, View
from graphbayes.results.predictions import sorted_quantiles
from graphbayes.results.sampled import check_nodes, flat_draws, run_rows
from graphbayes.sampling.values.left_out import LeftOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats
from graphbayes.support.parallel import batches

_BATCH_NODES = 512
_MOST_SHOWN = 10


class ValuePosterior(View):
    """All is in the user's units. The *latent* variable is z for counts, and f for numbers."""

    #: The container's group that has sigma and rho.
    group: str

    @cached_property
    def family(self) -> Family:
        assert isinstance(self.record.data.labels, Values)
        return family_of(self.record.data.labels)

    @property
    def left_out(self) -> LeftOut:
        assert self.record.left_out is not None
        return self.record.left_out

    @property
    def weights(self) -> MeanWeights:
        assert self.record.weights is not None
        return self.record.weights

    def parameter(self, name: str) -> Floats:
        """Its draws in one row, or its one value."""
        return self.idata[self.group][name].to_numpy().ravel()

    @property
    def noise(self) -> Floats:
        """The deviation of z around f."""
        return self.parameter("sigma") * np.sqrt(1 - self.parameter("rho"))

    def predictive(self) -> tuple[Floats, Floats]:
        """The mean and the deviation of the z of a new outcome at each node."""
        means, deviations = self._latent_moments()
        noise = np.mean(self.noise**2) * (self.family.latent == "f")
        return means, np.sqrt(deviations**2 + noise)

    def describe(self) -> Rows:
        rows = [(name, self._estimate(self.parameter(name))) for name in ("sigma", "rho")]
        if names := self.record.data.covariates.names:
            columns = self.parameter("coefficients").reshape(-1, len(names)).T[:_MOST_SHOWN]
            rows += [
                ("slope", f"of {name}: {self._estimate(column)}")
                for name, column in zip(names, columns, strict=False)
            ]
        return rows

    @abstractmethod
    def expected(self, level: float) -> Floats:
        """Each node's expected value: its mean, deviation, lower end and upper end, in rows."""

    @abstractmethod
    def above(self, threshold: float) -> Floats:
        """The probability that each node's latent variable is above it."""

    @abstractmethod
    def joint(self) -> tuple[Floats, Floats]:
        """Draws at all nodes, and for each the deviation of the noise that makes it one of z."""

    @abstractmethod
    def _latent_moments(self) -> Floats: ...

    def _estimate(self, values: Floats) -> str:
        if not self.record.exact:
            return f"approximately {values[0]:.3g}"
        low, high = np.quantile(values, [0.025, 0.975])
        return f"mean {values.mean():.3g}, 95% interval {low:.3g} to {high:.3g}"


class SampledValues(ValuePosterior):
    group = "posterior"

    def expected(self, level: float) -> Floats:
        def of_nodes(draws: Floats) -> list[Floats]:
            values = np.sort(self.family.expected(draws.T), axis=1)
            ends = sorted_quantiles(values, np.array([1 - level, 1 + level]) / 2)
            return [values.mean(axis=1), values.std(axis=1), *ends]

        return self._by_node(4, of_nodes)

    def above(self, threshold: float) -> Floats:
        return self._by_node(1, lambda draws: [(draws > threshold).mean(axis=0)])[0]

    def joint(self) -> tuple[Floats, Floats]:
        noise = self.noise.reshape(self.idata["posterior"].sizes["chain"], -1)
        if "thinned" in self.idata:
            noise = noise[:, self.idata["thinned"]["draw"].to_numpy()]
        draws = flat_draws(self, self.family.latent)[0][1]
        return draws, noise.ravel() * (self.family.latent == "f")

    def describe(self) -> Rows:
        return super().describe() + run_rows(self)

    def check_whole(self) -> None:
        check_nodes(self, self.family.latent)

    def _latent_moments(self) -> Floats:
        return self._by_node(2, lambda draws: [draws.mean(axis=0), draws.std(axis=0)])

    def _by_node(self, count: int, function: Callable[[Floats], list[Floats]]) -> Floats:
        result = np.empty((count, self.record.data.graph.n))
        for nodes, draws in flat_draws(self, self.family.latent):
            for part in batches(len(nodes), _BATCH_NODES):
                result[:, nodes[part]] = function(draws[:, part])
        return result


class GaussianValues(ValuePosterior):
    group = "approximation"

    def expected(self, level: float) -> Floats:
        means, deviations = self._latent_moments()
        ends = means + np.outer([-1, 1], ndtri((1 + level) / 2) * deviations)
        return np.vstack([*self.family.moments(means, deviations), self.family.expected(ends)])

    def above(self, threshold: float) -> Floats:
        means, deviations = self._latent_moments()
        return ndtr((means - threshold) / deviations)

    def joint(self) -> tuple[Floats, Floats]:
        errors = self.idata[self.group]["f_error"].to_numpy()
        # With their mirror images, the draws have the right mean.
        draws = self.parameter("f_mean") + np.vstack([errors, -errors])
        return draws, np.repeat(self.noise, len(draws))

    def describe(self) -> Rows:
        return super().describe() + approximation_rows(self, "means")

    def check_whole(self) -> None:
        group = self.idata.get(self.group, ())
        if "f_error" not in group or group.sizes["node"] != self.record.data.graph.n:
            raise ValueError(f"the group {self.group!r} lacks some nodes")

    def _latent_moments(self) -> Floats:
        return np.array([self.parameter(f"{self.family.latent}_{x}") for x in ("mean", "sd")])
