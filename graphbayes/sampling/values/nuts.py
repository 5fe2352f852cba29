"""NUTS on the declared model of numbers or counts."""

import numpy as np

from graphbayes.likelihood.families import Counts
from graphbayes.model.declaration import declare
from graphbayes.model.problem import Regression
from graphbayes.sampling.chains import processes_for, sample_chains
from graphbayes.sampling.nuts import run_nutpie
from graphbayes.sampling.plan import Completed, Run
from graphbayes.sampling.values.given_z import GivenZ, Latent
from graphbayes.support.arrays import Floats


def nuts_chains(
    problem: Regression, run: Run, rng: np.random.Generator
) -> tuple[GivenZ, Latent, Completed]:
    model, family, labelled = declare(problem), problem.family, problem.data.labels.positions
    names = ["sigma", "rho", *["z"] * isinstance(family, Counts)]
    if run.sampler == "nutpie":
        arrays, done = run_nutpie(model, None, names, run, rng)
    else:
        arrays = [
            np.empty((run.chains, run.draws, *[problem.data.graph.n] * (name == "z")))
            for name in names
        ]
        values = model.replace_rvs_by_values([model[name] for name in names])
        read = model.compile_fn(values, inputs=model.value_vars, on_unused_input="ignore")

        def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
            for array, value in zip(arrays, read(point), strict=True):
                array[chain, draw] = value

        processes, seed = processes_for(run, 2e-3, 2 * problem.data.graph.n), rng.integers(2**62)
        done = sample_chains(model, run, processes, record, int(seed), nuts_sampler="pymc")
    sigma, rho, *drawn = (done.cut(each).reshape(-1, *each.shape[2:]) for each in arrays)
    z = ((drawn[0][:, labelled] if drawn else family.values) - family.centre) / family.unit
    latent = Latent(sigma / family.unit, rho, np.broadcast_to(z, (len(rho), len(labelled))))
    return GivenZ(problem, problem.covariance.block(labelled)), latent, done
