"""Short runs before the chains start. They also compile the kernels, once for all workers."""

import copy
import time
from dataclasses import dataclass

import numpy as np
import pymc as pm

from graphbayes.sampling.chains import without_compilation
from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.chain import CollapsedChain
from graphbayes.sampling.collapsed.moves import State
from graphbayes.sampling.forecast import Forecast
from graphbayes.sampling.plan import Run
from graphbayes.sampling.step import Step
from graphbayes.support.progress import progress

#: The pilot's length, in warm-ups of one chain.
_PILOT_WARM_UPS = 4


@dataclass(frozen=True)
class Trial:
    #: The chains start around this.
    c: float
    seconds_per_draw: float = 0.0
    #: The time that counts as warm-up.
    seconds: float = 0.0


def try_steps(model: pm.Model, steps: list[Step]) -> Trial:
    """Time a draw of throwaway copies of the steps. The first two may each compile a move."""
    copies = [copy.copy(step) for step in steps]
    for step in copies:
        step.rng = np.random.default_rng(0)
    with progress("Compiling"), without_compilation():
        point = model.initial_point(random_seed=0)
        for _ in range(3):
            started = time.perf_counter()
            for step in copies:
                point = step.step(point)[0]
    return Trial(steps[0].problem.typical_c, time.perf_counter() - started)


def tune_pilot(
    block: LabelledBlock, run: Run, forecast: Forecast, rng: np.random.Generator
) -> tuple[CollapsedChain, Trial]:
    """Tune one chain for all. Chains that each guess their own sweeps waste the slowest's time."""
    problem = block.problem
    log_c, (low, high) = float(np.log(problem.typical_c)), problem.log_c_bounds
    coefficients = np.zeros((problem.outcome.fields, len(block.design)))
    pilot = CollapsedChain(block)
    pilot.place(State(log_c, problem.outcome.inside(), coefficients), rng)
    with progress("Compiling"):
        pilot.advance(rng, tune=False)
    visited, started = [log_c], time.perf_counter()
    with progress("Tuning", _PILOT_WARM_UPS * run.tune) as advance:
        while len(visited) <= _PILOT_WARM_UPS * run.tune:
            before = time.perf_counter()
            made = pilot.advance(rng, tune=True, ahead=True)
            seconds_per_sweep = (time.perf_counter() - before) / (len(made) * made[0].sweeps)
            if len(visited) > run.tune:
                forecast.pace(seconds_per_sweep * made[0].sweeps / 2)
            if not low < made[-1].log_c < high:
                # The chains must show for themselves that they run away.
                return CollapsedChain(block), Trial(problem.typical_c)
            for draw in made:
                visited.append(draw.log_c)
                advance()
    pilot.settle()
    c = float(np.exp(np.median(visited[len(visited) // 2 :])))
    return pilot, Trial(c, seconds=time.perf_counter() - started)
