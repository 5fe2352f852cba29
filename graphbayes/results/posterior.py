"""What results, plots and the command may ask of a posterior, whichever sampler made it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

from graphbayes.likelihood.outcome import Outcome
from graphbayes.likelihood.probit import probit_of
from graphbayes.model.problem import Problem, problem_for
from graphbayes.model.route import choose_route, most_demanding
from graphbayes.priors.defaults import resolve_prior
from graphbayes.results.record import Record
from graphbayes.sampling.held_out import HeldOut
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats, Ints
from graphbayes.support.recent import recall

#: Lines of the summary, each a heading and a text.
Rows = list[tuple[str, str]]


class JointDraws(NamedTuple):
    nodes: Ints
    #: (draws, nodes, *outcome.shape)
    soft_labels: Floats
    #: Draws this many apart share their noise; 0 if none do.
    noise_groups: int


class View(ABC):
    """Of a fit's ArviZ container and its record, whatever the outcome."""

    def __init__(self, idata: Any, record: Record) -> None:
        self.idata, self.record = idata, record

    def problem(self, sampler: str | None = None) -> Problem:
        """The problem whose posterior this is, built to suit this sampler, or any."""
        if sampler == "approximate" and (known := recall(self.record)):
            return known
        data, prior = self.record.data, self.record.prior
        route = choose_route(data, prior, sampler or most_demanding(data))
        resolved = resolve_prior(prior, data, route.decompose, self.record.old_scaling)
        return problem_for(data, resolved, route)

    @property
    @abstractmethod
    def weights(self) -> MeanWeights:
        """Each label's weight in the posterior mean of f."""

    @abstractmethod
    def describe(self) -> Rows:
        """How it was computed, and whether that worked."""

    @abstractmethod
    def check_whole(self) -> None:
        """Raise a ValueError if the container lacks some nodes."""


class Posterior(View):
    """That of classes."""

    @cached_property
    def outcome(self) -> Outcome:
        return probit_of(self.record.data.labels)

    @property
    def probabilities(self) -> Floats:
        """Each node's probability of each class."""
        assert self.record.probabilities is not None
        return self.record.probabilities

    @property
    def held_out(self) -> HeldOut:
        """Each label's prediction from the other labels."""
        assert self.record.held_out is not None
        return self.record.held_out

    @property
    @abstractmethod
    def c(self) -> Floats:
        """The draws of c in one row, or the one value at which it is held."""

    @abstractmethod
    def intervals(self, codes: Ints, level: float) -> Floats:
        """Equal-tailed intervals of class codes[i]'s soft label at node i, of shape (2, nodes)."""

    @abstractmethod
    def joint_draws(self, wanted: Ints, least: int, count: int) -> JointDraws:
        """At all nodes, or else at `least` of the `wanted` ones or more. `count` draws will do."""
