"""Why a sampled fit cannot be trusted, and what else its user should know."""

import numpy as np

from graphbayes.results.diagnostics import Check
from graphbayes.sampling.draws import Draws
from graphbayes.sampling.plan import WARM_UP, Plan, Run

_MOST_SOLVER_ERROR = 0.05
_MOST_DIVERGENT = 0.01


def faults_of(made: Draws, run: Run, checks: tuple[Check, ...]) -> tuple[str, ...]:
    faults, stats = [], made.completed.stats
    if made.completed.interrupted:
        faults.append(f"Sampling was interrupted; {made.c.size:,} draws are kept.")
    if "runaway" in stats and (lost := stats["runaway"].any(axis=1).sum()):
        faults.append(
            f"{lost} of {len(made.c)} chains ran away towards c = 0 or infinity and were stopped, "
            "so the draws are not a posterior. Use a proper prior on c, such as the default."
        )
    if (count := _divergences(made)) > _MOST_DIVERGENT * made.c.size:
        faults.append(f'NUTS diverged in {count} draws. Use sampler="auto", which cannot.')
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
    if failed := [str(check) for check in checks if not check.passed]:
        advice = "" if faults else f" {_advice(run)}"
        faults.append(
            f"The chains have not converged ({'; '.join(failed)}); they need R-hat <= 1.01 and "
            f"bulk ESS >= 400.{advice}"
        )
    return tuple(faults)


def _divergences(made: Draws) -> int:
    return int(np.sum(made.completed.stats.get("diverging", 0)))


def _advice(run: Run) -> str:
    longer = f"draws={max(4 * run.draws, 1000)}"
    if run.sampler in WARM_UP:
        short = run.tune < WARM_UP[run.sampler]
        return f"Run longer, with {longer}" + (" and tune unset." if short else ".")
    return f'Use sampler="auto", which mixes faster, or run longer, with {longer}.'


def notes_of(plan: Plan, made: Draws, labelled: int) -> tuple[str, ...]:
    notes = []
    if count := _divergences(made):
        notes.append(f"NUTS diverged in {count} of {made.c.size:,} draws.")
    if len(plan.thinned):
        count = made.thinned.shape[0] * made.thinned.shape[1]
        notes.append(
            f"To save memory, {len(plan.tracked):,} nodes have every draw and were checked for "
            f"convergence; the rest have {count} thinned draws. Name more nodes in keep=."
        )
    notes += made.approximations
    if len(plan.scored) < labelled:
        notes.append(f"log_likelihood covers {len(plan.scored):,} of the {labelled:,} labels.")
    return tuple(notes)
