"""NUTS on the labelled nodes' f, with z integrated out.

The coordinates are the eigenmodes of K on the labelled nodes, so there are m and not n. Each is
divided by a power of c that makes its posterior spread nearly free of c: by sqrt(c) where the
prior rules (non-centred), by 1 where the labels do (centred), and in between as need be.
"""

import time
from importlib.util import find_spec

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from graphbayes.errors import InputError
from graphbayes.likelihood.propagation import DenseGram, first_sites, propagate
from graphbayes.model.declaration import scale_variable
from graphbayes.model.observation import log_cdf, log_win_probability
from graphbayes.sampling.approximate.grams import gram_for
from graphbayes.sampling.approximate.posterior import modes_of
from graphbayes.sampling.chains import dispersed_starts, processes_for, sample_chains
from graphbayes.sampling.collapsed.block import LabelledBlock
from graphbayes.sampling.collapsed.kriging import Latent
from graphbayes.sampling.plan import Completed, Run
from graphbayes.support.arrays import Floats
from graphbayes.support.compat import groups_of
from graphbayes.support.progress import progress

#: In the pilot, a mode with more variance than this many times the median's is as good as flat.
_FLAT = 1e6
#: Taken as each label's information where there are too many labels for a pilot.
_INFORMATION = 0.3


class NutsModel:
    def __init__(self, block: LabelledBlock) -> None:
        problem, outcome = block.problem, block.problem.outcome
        self.block = block
        used = block.spectrum > 0
        self._basis = np.column_stack([block.basis[:, used], block.design.T])
        self._slopes = len(block.design) - 1
        self._log_precisions = np.r_[-np.log(block.spectrum[used]), np.log(problem.precisions)]
        self._follows_c = np.r_[np.ones(used.sum() + 1), np.zeros(self._slopes)]
        self.centre = float(np.log(modes_of(gram_for(problem), problem.prior.fixed_c)[0].c))
        below, above = (self._log_spreads(self.centre + step) for step in (-1.0, 1.0))
        self._log_spread, self._exponents = (below + above) / 2, (above - below) / 2

        with pm.Model(model=None) as self.model:
            log_c = pt.log(scale_variable(problem))
            log_spreads = self._log_spread + self._exponents * (log_c - self.centre)
            log_sd = -(self._log_precisions + self._follows_c * log_c) / 2 - log_spreads
            modes = pm.Flat("modes", shape=(outcome.fields, len(self._follows_c)))
            pm.Potential("prior", (-0.5 * (modes * pt.exp(-log_sd)) ** 2 - log_sd).sum())
            if problem.data.labels.binary:
                signed = self._basis * (2 * outcome.codes - 1)[:, None]
                likelihood = log_cdf(pt.dot(signed, modes[0] * pt.exp(log_spreads)))
            else:
                fields = pt.dot(self._basis, (modes * pt.exp(log_spreads)).T)
                rivals = (outcome.codes[:, None] + 1 + np.arange(outcome.fields)) % (
                    outcome.fields + 1
                )
                walls = outcome.vertices[outcome.codes][:, None] - outcome.vertices[rivals]
                likelihood = log_win_probability((walls * fields[:, None, :]).sum(axis=-1))
            pm.Potential("labels", likelihood.sum())

    def latent(self, c: Floats, modes: Floats, rng: np.random.Generator) -> Latent:
        """Complete each draw with z given f, from which f at the other nodes is drawn."""
        log_spreads = self._log_spread + np.outer(np.log(c) - self.centre, self._exponents)
        modes = modes * np.exp(log_spreads)[:, None, :]
        labelled = (modes.reshape(-1, modes.shape[-1]) @ self._basis.T).reshape(
            *modes.shape[:2], -1
        )
        z = np.array([self.block.problem.outcome.draw_latent(fields, rng) for fields in labelled])
        return Latent(c, z, modes[..., modes.shape[-1] - self._slopes :])

    def _log_spreads(self, log_c: float) -> Floats:
        """Each mode's posterior deviation, with the labels' information by propagation."""
        outcome, log_precisions = self.block.problem.outcome, self._log_precisions
        variances = np.exp(-log_precisions - self._follows_c * log_c)
        information = np.full(len(outcome.codes), _INFORMATION)
        if self.block.problem.route.propagates_densely:
            capped = np.minimum(variances, _FLAT * (1 + np.median(variances)))
            gram = DenseGram(self._basis * capped @ self._basis.T)
            sites = propagate(gram, outcome, first_sites(outcome, gram.matrix.diagonal()))
            information = sites.precisions
        return -0.5 * np.log(1 / variances + information @ self._basis**2)


def sample_nuts(
    block: LabelledBlock, run: Run, rng: np.random.Generator
) -> tuple[Latent, Completed]:
    with progress("Scaling the coordinates for NUTS"):
        nuts = NutsModel(block)
    sample = _with_nutpie if run.sampler == "nutpie" else _with_pymc
    log_c, modes, completed = sample(nuts, run, rng)
    started = time.perf_counter()
    latent = nuts.latent(np.exp(log_c).ravel(), modes.reshape(-1, *modes.shape[2:]), rng)
    return latent, completed.plus(time.perf_counter() - started)


def _with_pymc(
    nuts: NutsModel, run: Run, rng: np.random.Generator
) -> tuple[Floats, Floats, Completed]:
    log_c = np.empty((run.chains, run.draws))
    modes = np.empty((run.chains, run.draws, *nuts.model["modes"].type.shape))

    def record(chain: int, draw: int, point: dict[str, Floats]) -> None:
        log_c[chain, draw], modes[chain, draw] = point.get("c_log__", nuts.centre), point["modes"]

    starts = dispersed_starts(nuts.block.problem, np.exp(nuts.centre), run.chains, rng)
    processes = processes_for(run, 2e-3, modes[0, 0].size)
    completed = sample_chains(
        nuts.model,
        run,
        processes,
        record,
        int(rng.integers(2**62)),
        nuts_sampler="pymc",
        initvals=starts,
    )
    return completed.cut(log_c), completed.cut(modes), completed


def _with_nutpie(
    nuts: NutsModel, run: Run, rng: np.random.Generator
) -> tuple[Floats, Floats, Completed]:
    start = {"c": np.exp(nuts.centre)} if nuts.block.problem.prior.fixed_c is None else None
    (modes, c), completed = run_nutpie(nuts.model, start, ["modes", "c"], run, rng)
    return completed.cut(np.log(c)), completed.cut(modes), completed


def run_nutpie(
    model: pm.Model, start: dict | None, names: list[str], run: Run, rng: np.random.Generator
) -> tuple[list[Floats], Completed]:
    """The draws of these variables, not yet cut to what was completed."""
    if find_spec("nutpie") is None:
        raise InputError('sampler="nutpie" needs the nutpie package: pip install nutpie.')
    import nutpie

    compiled = nutpie.compile_pymc_model(model, initial_points=start)
    started = time.perf_counter()
    with progress("Sampling"):
        trace = nutpie.sample(
            compiled,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=run.cores or run.chains,
            seed=int(rng.integers(2**62)),
            progress_bar=False,
            save_warmup=False,
        )
    seconds = time.perf_counter() - started
    groups = groups_of(trace)
    draws = [groups["posterior"][name].to_numpy() for name in names]
    # After Ctrl-C, nutpie pads the shorter chains with NaN.
    made = np.isfinite(draws[0]).all(axis=tuple(range(2, draws[0].ndim))).sum(axis=1)
    stats = {
        name: value.to_numpy()
        for name, value in groups["sample_stats"].items()
        if value.ndim == 2 and value.dtype.kind in "biuf"
    }
    return draws, Completed.of(made, stats, run, seconds)
