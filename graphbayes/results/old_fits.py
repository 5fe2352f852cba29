"""Leave-one-out for a fit from a format 1 file, which does not hold it."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphbayes.errors import warn
from graphbayes.model.problem import Problem
from graphbayes.results.record import Record
from graphbayes.sampling.approximate.posterior import approximate
from graphbayes.sampling.collapsed.block import labelled_block
from graphbayes.sampling.draws import held_out_of, latent_of
from graphbayes.sampling.held_out import HeldOut


def recovered_held_out(problem: Problem, idata: Any, record: Record) -> HeldOut:
    posterior, probit = idata["posterior"], problem.probit
    labelled, c = record.data.labels.positions, posterior["c"].to_numpy()
    if not np.isin(labelled, record.tracked).all():
        warn(
            "This file keeps draws at only some labelled nodes, so leave-one-out comes from the "
            "approximate posterior. Fit again for the exact one."
        )
        found = approximate(problem, float(np.median(c))).held_out
        return replace(found, reliable=np.zeros(len(labelled), bool))
    f = posterior["f"].to_numpy()[:, :, np.searchsorted(record.tracked, labelled)]
    slopes = np.empty((*c.shape, probit.fields, 0))
    if "coefficients" in posterior:
        slopes = probit.as_fields(posterior["coefficients"].to_numpy())
    latent = latent_of(problem, c, slopes, probit.as_fields(f), np.random.default_rng(0))
    return held_out_of(labelled_block(problem), latent, c.shape, labelled)
