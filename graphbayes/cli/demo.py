"""`graphbayes demo`."""

import subprocess
import sys
from argparse import Namespace
from importlib import import_module

import graphbayes as gb
from graphbayes.cli.messages import Exit, say
from graphbayes.cli.outputs import write_stdout
from graphbayes.cli.predict import fit_aside, outcome

_SEED = 1
_HIDDEN = 17
_LEVEL = 0.9
#: Compiling makes many objects and little garbage, and tidying up at exit only delays the fit.
_COMPILE = (
    "import gc, os; gc.disable(); "
    "from graphbayes.sampling.collapsed.sweeps import compile_kernels; "
    "compile_kernels(); os._exit(0)"
)


def run(options: Namespace) -> Exit:
    say("Fitting. The first run also compiles the sampler, which takes some seconds.")
    # Another process compiles the sampler, while this one imports PyMC and compiles all the rest.
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-c", _COMPILE], stdout=quiet, stderr=quiet):
        data = gb.datasets.karate(missing=_HIDDEN, random_seed=_SEED)
        first = gb.fit(
            data.graph,
            data.labels,
            prior="auto",
            positive="Officer",
            sampler="approximate",
            progressbar=False,
        )
        first.summary()
        import_module("graphbayes.sampling.run")
    fit = fit_aside(call=first.update, sampler="auto", random_seed=_SEED)
    table = fit.predict(_LEVEL, calibrated=True).assign(truth=data.truth)
    hidden = table[~table["observed"]]
    lines = [
        f"Zachary's karate club split in two. Of its {len(table)} members, {len(hidden)} have "
        "their side hidden,\nand predicted from their friendships.",
        "",
        "member  predicted  confidence  plausible          soft label    truth",
        *(
            f"{row.Index:>6}  {row.label:<9}  {row.confidence:>10.2f}  "
            f"{' or '.join(row.plausible):<17}  {row.lower:.2f} to {row.upper:.2f}  "
            f"{row.truth}{'' if row.label == row.truth else '  (wrong)'}"
            for row in hidden.itertuples()
        ),
        "",
        f"{(hidden['label'] == hidden['truth']).sum()} of {len(hidden)} are right. "
        f"The chains {'converged' if fit.converged else 'did not converge'}.",
        f"Confidence is the chance of being right, and {_LEVEL:.0%} of plausible sets should hold "
        "the truth.\nThe soft label is a member's own chance of siding with the Officer. A few "
        f"labels\nsay little of that, so its {_LEVEL:.0%} interval is often wide.",
        "",
        "For your own data: graphbayes predict GRAPH LABELS --prior auto --calibrated -o out.csv",
    ]
    write_stdout("\n".join(lines) + "\n")
    return outcome(fit)
