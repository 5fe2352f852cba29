"""What the notebooks share: the reduced setting, the look of the output, and repeated fits."""

import logging
import os
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd

import graphbayes as gb

QUICK = os.environ.get("GRAPHBAYES_QUICK") == "1"
BLUE, ORANGE, GREEN, YELLOW = "#0072B2", "#D55E00", "#009E73", "#E69F00"


def size(full, quick):
    """`full`, unless `run.py --quick` is only checking that the notebook runs."""
    return quick if QUICK else full


def setup():
    """Small figures, short numbers, and warnings without the file that raised them."""
    mpl.rcParams.update(
        {
            "figure.dpi": 90,
            "figure.constrained_layout.use": True,
            "font.size": 9.5,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": mpl.cycler(color=[BLUE, ORANGE, GREEN, YELLOW]),
            "legend.frameon": False,
        }
    )
    pd.set_option("display.precision", 3)
    logging.getLogger("pymc").setLevel(logging.WARNING)
    # ArviZ's rank plot calls this, and a reader can do nothing about it.
    warnings.filterwarnings("ignore", "Dataset.to_array is deprecated", FutureWarning)
    # pooch and scanpy import tqdm, which asks for widgets that no notebook here uses.
    warnings.filterwarnings("ignore", "IProgress not found")
    warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\n"


def quiet_fit(data, prior=None, *, chains=2, draws=800, **options):
    """One of many fits of a `Dataset`. It does not warn, so tabulate its `health`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.ConvergenceWarning)
        warnings.simplefilter("ignore", gb.ImproperPriorWarning)
        fit = gb.fit(
            data.graph,
            data.labels,
            prior=prior,
            chains=chains,
            draws=size(draws, 50),
            tune=size(None, 30),
            cores=1,
            progressbar=False,
            **options,
        )
    if fit.interrupted:
        raise KeyboardInterrupt
    return fit


def health(fit):
    """Whether the fit passed its convergence checks, and whether any chain ran away."""
    return {
        "converged": fit.converged,
        "ran away": bool(fit.idata["sample_stats"]["runaway"].any()),
    }


def mean_and_error(values, digits=1):
    """The mean over repeats with its standard error, as text."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"
