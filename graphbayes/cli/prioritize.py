"""`graphbayes prioritize`."""

import sys
from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import graphbayes as gb
from graphbayes.cli.messages import Exit, say
from graphbayes.cli.outputs import attempt, check_outputs, write_plot, write_table
from graphbayes.errors import InputError, examples


def run(options: Namespace) -> Exit:
    check_outputs(options)
    # Only now, so that a wrong path is reported before the slow imports.
    from graphbayes.inputs.files.encodings import one_job

    with one_job():
        arguments = _arguments(options)
    if options.plot is not None and len(arguments["seeds"]) > 1:
        raise InputError(
            f"--plot draws one set. Pass --set, one of {examples(arguments['seeds'])}."
        )
    ranking = gb.prioritize(
        **arguments,
        share=options.share,
        n_jobs=options.jobs,
        random_seed=options.seed,
        progressbar=sys.stderr is not None and sys.stderr.isatty() and not options.quiet,
    )

    def candidates() -> None:
        write_table(ranking.top(options.top).set_index("set"), options.output)

    def picture() -> None:
        write_plot(lambda: gb.plots.candidates(ranking, k=options.top), options.plot)

    written = [
        attempt("The candidates' table", candidates),
        options.scores is None
        or attempt("The scores' table", lambda: write_table(ranking.scores, options.scores)),
        options.table is None
        or attempt("The sets' table", lambda: write_table(ranking.table, options.table)),
        options.plot is None or attempt("The picture", picture),
    ]
    if not options.quiet:
        say(repr(ranking))
    if not all(written):
        return Exit.FAILED
    return Exit.OK if ranking.table["converged"].all() else Exit.NOT_CONVERGED


def _arguments(options: Namespace) -> dict[str, Any]:
    from graphbayes.cli.inputs import graph_from, node_table, reading
    from graphbayes.inputs.graph import as_graph

    def sets_in(role: str, **columns: Any) -> dict[Hashable, list[Hashable]]:
        with reading(options, role, getattr(options, role)) as layout:
            layout.pop("decimal")
            return gb.read_sets(getattr(options, role), **columns, **layout)

    graph = graph_from(options)
    sets = sets_in("seeds", node=options.node, term=False if options.one_set else options.term)
    if options.set:
        if unknown := sorted(set(options.set) - set(map(str, sets))):
            raise InputError(f"SEEDS has no set {examples(unknown)}. It has {examples(sets)}.")
        sets = {name: ids for name, ids in sets.items() if str(name) in options.set}
    arguments: dict[str, Any] = {"graph": graph, "seeds": sets}
    if options.known is not None:
        arguments["known"] = [n for ids in sets_in("known", term=False).values() for n in ids]
    if options.features is not None:
        arguments["features"] = node_table(options, "features", as_graph(graph))
    return arguments
