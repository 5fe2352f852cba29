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
from graphbayes.support import sizes
from graphbayes.support.progress import progress

#: The pilot's length, in warm-ups of one chain.
_PILOT_WARM_UPS = 4
#: A draw keeps at least this share of the sweeps that it had during warm-up.
_LEAST_KEPT = 0.3
#: About so many of each are solved for on a large graph.
_THINNED_DRAWS, _NOISE_FIELDS = 600, 1000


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


def _extension_share(block: LabelledBlock) -> float:
    """The solves that take the draws to every node, as a share of those that made the block."""
    covariance, m = block.problem.covariance, len(block.spectrum)
    means = _THINNED_DRAWS * block.problem.outcome.fields + _NOISE_FIELDS
    if 4 * covariance.n * m <= sizes.ARRAY_BYTES:
        means = min(means, m)
    return 0.0 if covariance.explicit else (means + _NOISE_FIELDS) / len(block.nodes)


def tune_pilot(
    block: LabelledBlock, run: Run, forecast: Forecast, rng: np.random.Generator
) -> tuple[CollapsedChain, Trial]:
    """Tune one chain for all. Chains that each guess their own sweeps waste the slowest's time."""
    problem, length = block.problem, _PILOT_WARM_UPS * run.tune
    afterwards = _extension_share(block) * (time.perf_counter() - forecast.sized_at)
    log_c, (low, high) = float(np.log(problem.typical_c)), problem.log_c_bounds
    coefficients = np.zeros((problem.outcome.fields, len(block.design)))
    pilot = CollapsedChain(block)
    pilot.place(State(log_c, problem.outcome.inside(), coefficients), rng)
    with progress("Compiling"):
        pilot.advance(rng, tune=False)
    visited, paces, started = [log_c], [], time.perf_counter()
    with progress("Tuning", length) as advance:
        while len(visited) <= length:
            before = time.perf_counter()
            made = pilot.advance(rng, tune=True, ahead=True)
            paces.append((time.perf_counter() - before) / (len(made) * made[0].sweeps))
            if len(visited) > run.tune:
                seconds = min(paces[len(paces) // 2 :]) * made[0].sweeps
                rest = afterwards + seconds * (length - len(visited))
                forecast.pace(_LEAST_KEPT * seconds, rest, bound=True)
            if not low < made[-1].log_c < high:
                # The chains must show for themselves that they run away.
                return CollapsedChain(block), Trial(problem.typical_c)
            for draw in made:
                visited.append(draw.log_c)
                advance()
    pilot.settle()
    if paces:
        sweeps = pilot.advance(np.random.default_rng(0), tune=False)[0].sweeps
        forecast.pace(sweeps * float(np.median(paces[len(paces) // 2 :])), afterwards)
    c = float(np.exp(np.median(visited[len(visited) // 2 :])))
    return pilot, Trial(c, seconds=time.perf_counter() - started)
