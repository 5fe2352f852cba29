"""Running the samplers whose state holds f."""

import threading
from dataclasses import replace

import numpy as np
import pymc as pm

from graphbayes.model.problem import Problem
from graphbayes.sampling.chains import (
    Completed,
    dispersed_starts,
    processes_for,
    sample_chains,
    without_compilation,
)
from graphbayes.sampling.collapsed.block import labelled_block
from graphbayes.sampling.collapsed.extension import Extension
from graphbayes.sampling.collapsed.kriging import Kriging
from graphbayes.sampling.draws import (
    Draws,
    draw_storage,
    label_estimates,
    latent_of,
    scorer,
    thinned_storage,
)
from graphbayes.sampling.forecast import Forecast
from graphbayes.sampling.held_out import HeldOut, reweighted
from graphbayes.sampling.many_labels.conditionals import SiteConditionals
from graphbayes.sampling.plan import Plan, Run
from graphbayes.sampling.step import Layout
from graphbayes.sampling.step_methods import step_methods
from graphbayes.sampling.trials import try_steps
from graphbayes.sampling.weights import MeanWeights
from graphbayes.support.arrays import Floats, evenly
from graphbayes.support.interrupts import deferred_interrupt


def sample_fields(
    model: pm.Model, run: Run, plan: Plan, forecast: Forecast, rng: np.random.Generator
) -> Draws:
    recorder, steps = _Recorder(Layout(model), run, plan), step_methods(model, run.sampler)
    problem, trial = steps[0].problem, try_steps(model, steps)
    forecast.pace(trial.seconds_per_draw, bound=True)
    starts = dispersed_starts(problem, trial.c, run.chains, rng)
    size = 2 * problem.covariance.n * problem.outcome.fields
    processes = processes_for(run, trial.seconds_per_draw, size)

    def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
        recorder.add(chain, draw, point)
        forecast.watch(chain, draw, processes)

    with without_compilation():
        step, seed = steps[0] if len(steps) == 1 else steps, int(rng.integers(2**62))
        done = sample_chains(model, run, processes, record, seed, step=step, initvals=starts)
    with deferred_interrupt() as pressed:
        made = recorder.draws(done, rng)
    return replace(made, completed=replace(done, interrupted=done.interrupted or pressed.is_set()))


class _Recorder:
    """Keeps what the plan wants of each draw."""

    def __init__(self, layout: Layout, run: Run, plan: Plan) -> None:
        self._layout, self._plan, problem = layout, plan, layout.problem
        self._labelled = problem.data.labels.positions
        self._log_c, self._slopes, self._fields = draw_storage(problem, run, len(plan.tracked))
        # Scored draw by draw: keeping the fields at thousands of labels would take gigabytes.
        self._score = scorer(problem, plan.scored, np.arange(problem.covariance.n))
        self._log_likelihood = np.empty((run.chains, run.draws, len(plan.scored)))
        self._thinned = thinned_storage(problem, run.chains, len(plan.thinned))
        self._wanted = plan.thinned if len(plan.thinned) else evenly(np.arange(run.draws), 1000)
        self._slots = {draw: slot for slot, draw in enumerate(self._wanted)}
        # Integrating f out predicts best, but takes a matrix over the labels and f at all of them.
        dense = problem.route.factors_all_nodes
        self._sites = None if dense else SiteConditionals(problem, run.chains, len(self._wanted))
        self._at_labels = draw_storage(problem, run, len(self._labelled) * dense)[2]

    def add(self, chain: int, draw: int, point: dict[str, Floats]) -> None:
        layout, outcome, slot = self._layout, self._layout.problem.outcome, self._slots.get(draw)
        f, log_c, slopes = (
            layout.read(point, "f"),
            layout.log_c(point),
            layout.read(point, "slopes"),
        )
        self._log_c[chain, draw], self._slopes[chain, draw] = log_c, slopes
        self._fields[chain, draw] = f[:, self._plan.tracked]
        self._log_likelihood[chain, draw] = self._score(f)
        if self._sites is None:
            self._at_labels[chain, draw] = f[:, self._labelled]
        elif slot is not None:
            self._sites.add(chain, slot, f, slopes, np.exp(log_c))
        if slot is not None and len(self._plan.thinned):
            self._thinned[chain, slot] = outcome.soft_label(outcome.as_f(f))

    def draws(self, done: Completed, rng: np.random.Generator) -> Draws:
        problem, plan = self._layout.problem, self._plan
        c, slopes = np.exp(done.cut(self._log_c)), done.cut(self._slopes)
        kept = self._wanted[self._wanted < done.draws]

        def cut(slots: Floats) -> Floats:
            return slots[done.chains, : len(kept)] if done.interrupted else slots

        if self._sites is None:
            at_labels = done.cut(self._at_labels)
            means, held_out, weights = _estimates(problem, c, slopes, at_labels, plan, rng)
        else:
            scored, codes = np.searchsorted(self._labelled, plan.scored), problem.data.labels.codes
            means, weights = self._sites.mean(done.chains), None
            held_out = reweighted(cut(self._sites.at_labels), codes, scored)
        thinned = cut(self._thinned), kept[: len(plan.thinned)]
        fields, log_likelihood = done.cut(self._fields), done.cut(self._log_likelihood)
        return Draws(c, slopes, fields, log_likelihood, *thinned, done, means, held_out, weights)


def _estimates(
    problem: Problem,
    c: Floats,
    slopes: Floats,
    at_labels: Floats,
    plan: Plan,
    rng: np.random.Generator,
) -> tuple[Floats, HeldOut, MeanWeights]:
    """The probabilities, leave-one-out and the weights, from draws of f at the labelled nodes."""
    nodes = None if problem.covariance.explicit else np.arange(problem.covariance.n)
    block, latent = labelled_block(problem, nodes), latent_of(problem, c, slopes, at_labels, rng)
    chosen = evenly(np.arange(c.size), len(plan.thinned) * len(c) or c.size)
    extension = Extension(Kriging(block, block.nodes), latent, chosen, rng)
    probabilities = extension.run(None, 1, threading.Event(), rng)[0]
    return probabilities, *label_estimates(block, latent, c.shape, plan.scored)
