"""`graphbayes demo`."""

import subprocess
import sys
from argparse import Namespace

import graphbayes as gb
from graphbayes.cli.messages import Exit, say
from graphbayes.cli.outputs import write_stdout
from graphbayes.cli.predict import fit_aside, outcome

_SEED = 1
_HIDDEN = 17
#: Compiling makes many objects and little garbage, and tidying up at exit only delays the fit.
_COMPILE = (
    "import gc, os; gc.disable(); "
    "from graphbayes.sampling.collapsed.sweeps import compile_kernels; "
    "compile_kernels(); os._exit(0)"
)


def run(options: Namespace) -> Exit:
    say("Fitting. The first run also compiles the sampler, which takes some seconds.")
    # Another process fills the kernels' cache while this one imports PyMC.
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-c", _COMPILE], stdout=quiet, stderr=quiet):
        data = gb.datasets.karate(missing=_HIDDEN, random_seed=_SEED)
        _ = gb.fit
    fit = fit_aside(graph=data.graph, labels=data.labels, positive="Officer", random_seed=_SEED)
    table = fit.predict().assign(truth=data.truth)
    hidden = table[~table["observed"]]
    lines = [
        f"Zachary's karate club split in two. Of its {len(table)} members, {len(hidden)} have "
        "their side hidden,\nand predicted from their friendships.",
        "",
        "member  P(Officer)  95% interval  predicted  truth",
        *(
            f"{row.Index:>6}  {row.probability:>10.2f}  {row.lower:.2f} to {row.upper:.2f}  "
            f"{row.label:<9}  {row.truth}{'' if row.label == row.truth else '  (wrong)'}"
            for row in hidden.itertuples()
        ),
        "",
        f"{(hidden['label'] == hidden['truth']).sum()} of {len(hidden)} are right. "
        f"The chains {'converged' if fit.converged else 'did not converge'}.",
        "For your own data: graphbayes predict GRAPH LABELS -o predictions.csv",
    ]
    write_stdout("\n".join(lines) + "\n")
    return outcome(fit)
