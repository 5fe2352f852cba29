"""`graphbayes predict`."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import graphbayes as gb
from graphbayes.cli.messages import Exit, report, say, with_flags
from graphbayes.cli.outputs import attempt, check_outputs, write_plot, write_table


def run(options: Namespace) -> Exit:
    check_outputs(options)
    # Only now, so that a wrong path is reported before the slow imports.
    from graphbayes.cli.inputs import fit_arguments

    fit = fit_aside(quiet=options.quiet, **fit_arguments(options))
    if not fit.exact:
        report("note", "The results are approximate, since --sampler approximate draws nothing.")
    table = partial(fit.predict, options.level, calibrated=options.calibrated)
    picture = partial(write_plot, lambda: gb.plots.graph(fit), options.plot)
    # The picture is the likeliest to fail, and the easiest to make again.
    written = [
        attempt("The table", lambda: write_table(table(), options.output)),
        options.save is None or attempt("The fit", lambda: fit.save(options.save)),
        options.plot is None or attempt("The picture", picture),
    ]
    if not options.quiet:
        say(with_flags(fit.summary()))
    return outcome(fit) if all(written) else Exit.FAILED


def fit_aside(quiet: bool = False, **arguments: Any) -> "gb.Fit":
    """Fit with progress on a terminal, and with nothing but results on standard output."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    with redirect_stdout(sys.stderr):
        return gb.fit(**arguments, progressbar=terminal and not quiet)


def outcome(fit: "gb.Fit") -> Exit:
    if fit.interrupted:
        return Exit.INTERRUPTED
    return Exit.OK if fit.converged else Exit.NOT_CONVERGED
