"""`graphbayes update`."""

from argparse import Namespace

import graphbayes as gb
from graphbayes.cli.messages import Exit
from graphbayes.cli.predict import check_flags, fit_aside, listed_class, write_results


def run(options: Namespace) -> Exit:
    check_flags(options)
    # Only now, so that a wrong path is reported before the slow imports.
    from graphbayes.cli.inputs import update_arguments

    old = gb.load(options.fit)
    data = old._record.data
    options.family = getattr(data.labels, "family", None)
    check_flags(options)
    arguments = update_arguments(options, data)
    listed = None if options.of is None else listed_class(options.of, arguments)
    return write_results(fit_aside(options.quiet, old.update, **arguments), options, listed)
