"""`graphbayes predict`."""

import sys
from argparse import Namespace
from collections.abc import Callable, Hashable
from contextlib import redirect_stdout
from functools import partial
from typing import TYPE_CHECKING, Any

import graphbayes as gb
from graphbayes.cli.messages import Exit, report, say, with_flags
from graphbayes.cli.outputs import attempt, check_outputs, write_plot, write_table
from graphbayes.errors import InputError, examples

if TYPE_CHECKING:
    import pandas as pd


def run(options: Namespace) -> Exit:
    check_flags(options)
    # Only now, so that a wrong path is reported before the slow imports.
    from graphbayes.cli.inputs import fit_arguments

    arguments = fit_arguments(options)
    listed = None if options.of is None else listed_class(options.of, arguments)
    return write_results(fit_aside(options.quiet, **arguments), options, listed)


def check_flags(options: Namespace) -> None:
    check_outputs(options)
    if (options.shortlist is None) != (options.of is None):
        raise InputError("--shortlist FILE and --of CLASS need each other.")
    if options.false_share is not None and options.shortlist is None:
        raise InputError("--false-share needs --shortlist FILE.")
    for name in ("positive", "shortlist", "by_class", "unfamiliar") if options.family else ():
        if getattr(options, name):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} needs classes, and has no meaning with --family.")


def write_results(fit: "gb.Fit", options: Namespace, listed: Hashable) -> Exit:
    if not fit.exact:
        report("note", "The results are approximate, since --sampler approximate draws nothing.")
    tables = [("The table", partial(_predictions, fit, options), options.output)]
    if options.totals is not None:
        tables.append(("The table of totals", partial(fit.totals, options.level), options.totals))
    if options.shortlist is not None:
        shortlist = partial(fit.shortlist, listed, options.false_share or 0.1)
        tables.append(("The shortlist", shortlist, options.shortlist))
    picture = partial(write_plot, lambda: gb.plots.graph(fit), options.plot)
    # The picture is the likeliest to fail, and the easiest to make again.
    written = [
        *(attempt(what, partial(_write, make, path)) for what, make, path in tables),
        options.save is None or attempt("The fit", lambda: fit.save(options.save)),
        options.plot is None or attempt("The picture", picture),
    ]
    if not options.quiet:
        say(with_flags(fit.summary()))
    return outcome(fit) if all(written) else Exit.FAILED


def listed_class(text: str, arguments: dict[str, Any]) -> Hashable:
    """The class that --of names. A wrong name must not cost a fit."""
    from graphbayes.inputs.labels import labelled_graph

    # Kept, so that their warnings are not given twice.
    graph, labels = labelled_graph(arguments["graph"], arguments["labels"])
    arguments |= {"graph": graph, "labels": labels}
    for name in labels.classes:
        if str(name) == text:
            return name
    raise InputError(f"--of {text} is not a class: {examples(labels.classes, 10)}.")


def _predictions(fit: "gb.Fit", options: Namespace) -> "pd.DataFrame":
    table = fit.predict(options.level, calibrated=options.calibrated, by_class=options.by_class)
    return table.assign(unfamiliar=fit.unfamiliar().to_numpy()) if options.unfamiliar else table


def _write(make: Callable[[], "pd.DataFrame"], path: str | None) -> None:
    write_table(make(), path)


def fit_aside(quiet: bool = False, call: Any = None, **arguments: Any) -> "gb.Fit":
    """Fit with progress on a terminal, and with nothing but results on standard output."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    with redirect_stdout(sys.stderr):
        return (call or gb.fit)(**arguments, progressbar=terminal and not quiet)


def outcome(fit: "gb.Fit") -> Exit:
    if fit.interrupted:
        return Exit.INTERRUPTED
    return Exit.OK if fit.converged else Exit.NOT_CONVERGED
