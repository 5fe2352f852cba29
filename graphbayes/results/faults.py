"""Why a sampled fit cannot be trusted, and what else its user should know."""

import numpy as np

from graphbayes.results.diagnostics import Check
from graphbayes.sampling.draws import Draws
from graphbayes.sampling.plan import WARM_UP, Completed, Plan, Run
from graphbayes.support.arrays import Floats

_MOST_SOLVER_ERROR = 0.05
_MOST_DIVERGENT = 0.01


def faults_of(
    done: Completed, run: Run, checks: tuple[Check, ...], own: tuple[str, ...] = ()
) -> tuple[str, ...]:
    """`own` are those that only one kind of outcome can have."""
    faults, size = [], len(done.chains) * done.draws
    if done.interrupted:
        faults.append(f"Sampling was interrupted; {size:,} draws are kept.")
    if (count := _divergences(done)) > _MOST_DIVERGENT * size:
        faults.append(f'NUTS diverged in {count} draws. Use sampler="auto", which cannot.')
    faults += own
    if failed := [str(check) for check in checks if not check.passed]:
        advice = "" if faults else f" {_advice(run)}"
        faults.append(
            f"The chains have not converged ({'; '.join(failed)}); they need R-hat <= 1.01 and "
            f"bulk ESS >= 400.{advice}"
        )
    return tuple(faults)


def class_faults(made: Draws) -> tuple[str, ...]:
    faults, stats = [], made.completed.stats
    if "runaway" in stats and (lost := stats["runaway"].any(axis=1).sum()):
        faults.append(
            f"{lost} of {len(made.c)} chains ran away towards c = 0 or infinity and were stopped, "
            "so the draws are not a posterior. Use a proper prior on c, such as the default."
        )
    if made.missed_c is not None:
        faults.append(
            f"The posterior looks to have another mode, near c = {made.missed_c:.0e}, which no "
            'chain reached. Use sampler="auto", which leaps between modes.'
        )
    if made.solver_error > _MOST_SOLVER_ERROR:
        faults.append(
            "The prior's variances span more digits than the sparse solves keep. Use a smaller "
            "or an integer q, a larger shift, or a truncated prior: LaplacianPrior(rank=...)."
        )
    return tuple(faults)


def _divergences(done: Completed) -> int:
    return int(np.sum(done.stats.get("diverging", 0)))


def _advice(run: Run) -> str:
    longer = f"draws={max(4 * run.draws, 1000)}"
    if run.sampler in WARM_UP:
        short = run.tune < WARM_UP[run.sampler]
        return f"Run longer, with {longer}" + (" and tune unset." if short else ".")
    return f'Use sampler="auto", which mixes faster, or run longer, with {longer}.'


def notes_of(plan: Plan, done: Completed, thinned: Floats, labelled: int) -> tuple[str, ...]:
    notes = []
    if count := _divergences(done):
        notes.append(f"NUTS diverged in {count} of {len(done.chains) * done.draws:,} draws.")
    if len(plan.thinned):
        count = thinned.shape[0] * thinned.shape[1]
        notes.append(
            f"To save memory, {len(plan.tracked):,} nodes have every draw and were checked for "
            f"convergence; the rest have {count} thinned draws. Name more nodes in keep=."
        )
    if len(plan.scored) < labelled:
        notes.append(f"log_likelihood covers {len(plan.scored):,} of the {labelled:,} labels.")
    return tuple(notes)
