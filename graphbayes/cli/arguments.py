"""The flags. Only the standard library is imported here, so that --help answers at once."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from graphbayes import __version__

ROLES = ("graph", "labels", "covariates", "features", "seeds", "known", "exposure", "trials")
#: The readers' options that any of the files may need.
PER_FILE = {
    "format": "table, excel, parquet, biogrid, matrix, graphml, gexf, gml, json, pajek, mtx, npz, "
    "mat, konect, gal, gwt, sif, adjlist, gmt or gaf",
    "sep": "the separator: one character, tab or space",
    "header": "yes, no, or the header's line number",
    "encoding": "a code page, such as cp1252",
    "decimal": "the decimal mark: . or ,",
    "comment": "the characters that start a comment line; '' for none",
    "sheet": "the worksheet, by name or by position from 0",
}
#: What a file of covariates or features may need besides.
PER_TABLE = {
    "id_column": "the column of node ids",
    "columns": "the columns to use, with commas between them; or the array in a .mat or .npz file",
    "drop_columns": "the columns to leave out",
}

_GRAPHS = "a table of edges, a matrix, or a graph file; several are networks on the same nodes"
_COLUMNS = "Found by their usual names, or given by name or by position from 0; -1 is the last."
_EXIT_CODES = (
    "Exit codes: 0 done; 1 an output could not be written, or another failure; 2 bad input; "
    "3 not converged (the table is written); 130 interrupted (the draws so far are used)."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, any new flag could break a script.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"graphbayes: error: {message}. See {self.prog} --help.\n")


class _Command(_Parser):
    """Lets flags stand between the files, and tells the graphs from the file that follows them."""

    _inside = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._inside:
            return super().parse_known_args(args, namespace)
        self._inside = True
        try:
            options, rest = self.parse_known_intermixed_args(args, namespace)
        finally:
            self._inside = False
        # argparse gives a list all the files that it can.
        if "prior" in options and options.labels is None and len(options.graphs) > 1:
            options.labels = options.graphs.pop()
        return options, rest


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="graphbayes",
        description="Predict the missing labels of a graph's nodes, with credible intervals.",
    )
    top.add_argument("--version", action="version", version=f"graphbayes {__version__}")
    commands = top.add_subparsers(dest="command", required=True, parser_class=_Command)
    about = "predict hidden labels in Zachary's karate club, and compare with the truth"
    commands.add_parser("demo", help=about, description=f"P{about[1:]}.")
    predict = commands.add_parser(
        "predict",
        help="write a table of predictions for a graph and its known labels",
        usage="%(prog)s GRAPH [GRAPH ...] [LABELS] [-o FILE] [--seed N] [options]",
        description="Write a CSV table of node, label, probability, lower, upper, observed and "
        "informed; with --family, mean and sd replace label and probability. All else goes to "
        "standard error.",
        epilog=_EXIT_CODES,
    )
    add = predict.add_argument
    add("graphs", metavar="GRAPH", nargs="+", help=_GRAPHS)
    add(
        "labels",
        metavar="LABELS",
        nargs="?",
        help="a table of nodes and labels, or one label a line; left out, GRAPH's node attribute",
    )
    _add_output(predict.add_argument_group("output").add_argument)
    _add_model(predict.add_argument_group("model").add_argument)
    _add_sampling(predict.add_argument_group("sampling").add_argument)
    _add_columns(predict.add_argument_group("columns", _COLUMNS).add_argument)
    _add_layout(predict, "labels=, exposure=, trials=, covariates=", "labels")
    _add_update(commands.add_parser)
    _add_prioritize(commands.add_parser)
    return top


def _add_layout(command: argparse.ArgumentParser, roles: str, example: str) -> None:
    about = (
        "Detected where possible. A value applies to every file, unless it starts with graph=, "
        f"{roles} or features=, as in --sep {example}=tab. Each flag can be repeated."
    )
    layout = command.add_argument_group("file layout", about)
    for name, meaning in PER_FILE.items():
        layout.add_argument(f"--{name}", action="append", default=[], help=meaning)
    add = command.add_argument_group("columns of features or covariates", _COLUMNS).add_argument
    for name, meaning in PER_TABLE.items():
        flag = "--" + name.replace("_", "-")
        add(flag, action="append", default=[], metavar="COLUMN", help=meaning)


def _add_update(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    command = add_parser(
        "update",
        help="add labels or nodes to a saved fit, under the prior that it has",
        usage="%(prog)s FIT [LABELS] [--graph FILE] [-o FILE] [--save FILE] [options]",
        description="Write the table that predict writes. The saved fit stays as it is, unless "
        "--save names it.",
        epilog=_EXIT_CODES,
    )
    command.set_defaults(family=None, positive=None)
    add = command.add_argument
    add("fit", metavar="FIT", help="a file that --save wrote")
    add("labels", metavar="LABELS", nargs="?", help="more labels, or corrected ones")
    about = "the whole graph as it is now; repeat it for several networks"
    add("--graph", dest="graphs", metavar="FILE", action="append", default=[], help=about)
    _add_tables(add)
    _add_output(command.add_argument_group("output").add_argument)
    about = "The sampler and the numbers of draws and chains are by default those of FIT."
    _add_sampling(command.add_argument_group("sampling", about).add_argument)
    _add_columns(command.add_argument_group("columns", _COLUMNS).add_argument)
    _add_layout(command, "labels=, exposure=, trials=, covariates=", "labels")


def _add_prioritize(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    command = add_parser(
        "prioritize",
        help="rank the nodes from known members of one or more sets",
        usage="%(prog)s GRAPH [GRAPH ...] SEEDS [-o FILE] [--top K] [options]",
        description="Write a CSV table of set, rank, node, score and support. Without --known or "
        "--share the scores rank, and are no probabilities. All else goes to standard error.",
        epilog=_EXIT_CODES.replace(" (the draws so far are used)", ""),
    )
    add = command.add_argument
    add("graphs", metavar="GRAPH", nargs="+", help=_GRAPHS)
    add("seeds", metavar="SEEDS", help="a list of ids, a GMT file, or a table of node and term")
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="the candidates (default: standard output)")
    add("--top", type=_at_least(1), default=20, metavar="K", help="candidates for each set (20)")
    add("--scores", metavar="FILE", help="every node's score for every set")
    add("--table", metavar="FILE", help="for each set, how far to trust its ranking")
    add("--plot", metavar="FILE", help="a picture of one set's candidates: .png, .svg or .pdf")
    add("--quiet", action="store_true", help="show only warnings and errors")
    add = command.add_argument_group("model").add_argument
    add("--set", metavar="NAME", action="append", help="rank only this set; repeatable")
    add("--known", metavar="FILE", help="the nodes at which a non-seed is a non-member")
    add("--share", type=float, metavar="P", help="the expected share of nodes that are members")
    add("--features", metavar="FILE", help="a table, JSON, or a .npz, .npy, .mtx or .mat matrix")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="of the random numbers (0)")
    add("--jobs", type=_at_least(1), metavar="N", help="batches of 16 sets to run at once (1)")
    columns = command.add_argument_group("columns", _COLUMNS)
    _add_edge_columns(columns.add_argument)
    columns.add_argument("--node", metavar="COLUMN", help="the node ids in SEEDS")
    add = columns.add_mutually_exclusive_group().add_argument
    add("--term", metavar="COLUMN", help="the column of SEEDS that names each row's set")
    add("--one-set", action="store_true", help="all rows of SEEDS are one set")
    _add_layout(command, "seeds=, known=", "seeds")


def _add_output(add: Callable[..., Any]) -> None:
    add("-o", "--output", metavar="FILE", help="the table (default: standard output)")
    add("--level", type=_level, default=0.95, metavar="P", help="of intervals and sets (0.95)")
    add("--calibrated", action="store_true", help="add the columns confidence and plausible")
    add("--by-class", action="store_true", help="as --calibrated, with sets that cover every class")
    add("--unfamiliar", action="store_true", help="add a column: high where no label is alike")
    add("--totals", metavar="FILE", help="each class's share, or the values' sum, with an interval")
    add("--shortlist", metavar="FILE", help="the unlabelled nodes likeliest to be of class --of")
    add("--of", metavar="CLASS", help="the class of the shortlist")
    add("--false-share", type=_level, metavar="P", help="its expected share of wrong nodes (0.1)")
    add("--save", metavar="FILE", help="the whole fit, as netCDF for graphbayes.load")
    add("--plot", metavar="FILE", help="a picture of the graph: .png, .svg or .pdf")
    add("--quiet", action="store_true", help="show only warnings and errors")


def _add_tables(add: Callable[..., Any]) -> None:
    sizes = "a column of LABELS, a file, or one number"
    add("--exposure", metavar="COLUMN", help=f"what Poisson counts are in proportion to: {sizes}")
    add("--trials", metavar="COLUMN", help=f"what binomial counts are out of: {sizes}")
    add("--covariates", metavar="FILE", help="a table with a header; each column gets a slope")
    add("--features", metavar="FILE", help="a table, JSON, or a .npz, .npy, .mtx or .mat matrix")


def _add_model(add: Callable[..., Any]) -> None:
    families = ["gaussian", "poisson", "binomial"]
    add("--family", choices=families, help="LABELS holds numbers or counts, and no classes")
    add("--positive", metavar="CLASS", help="of two classes, the one whose probability is given")
    _add_tables(add)
    add("--prior", choices=["auto"], help="choose the prior from the labels")
    add("--q", type=float, help="the Laplacian's power (alpha + r/2)")
    add("--alpha", type=float, help="the smoothness, used without --q (1)")
    add("--r", type=float, help="the graph's dimension (from its spectrum)")
    add("--shift", type=float, help="added to the Laplacian (mean weight / n^2)")
    add("--scale", help="the prior on c: gamma:A,B, generalized-gamma or fixed:C")
    add("--normalized", action="store_true", default=None, help="use the normalised Laplacian")
    add("--rank", type=_rank, metavar="N", help="keep the N smoothest eigenvectors, or auto")
    add("--parts", metavar="NAME=W,...", help="the weights of the covariance's parts")
    add("--networks", metavar="NAME=W,...", help="the weights of the graphs, by their files' stems")


def _add_sampling(add: Callable[..., Any]) -> None:
    add("--seed", type=_at_least(0), metavar="N", help="makes the result repeatable")
    add(
        "--sampler",
        metavar="NAME",
        help="auto (the default), collapsed, many-labels, gibbs, single-site, nuts or nutpie, "
        "which are exact; or approximate",
    )
    add("--draws", type=_at_least(1), metavar="N", help="draws kept in each chain (1000)")
    add("--tune", type=_at_least(0), metavar="N", help="warm-up draws in each chain")
    add("--chains", type=_at_least(1), metavar="N", help="the number of chains (4)")
    add("--cores", type=_at_least(1), metavar="N", help="processes and threads (up to 4)")


def _add_edge_columns(add: Callable[..., Any]) -> None:
    add("--source", metavar="COLUMN", help="one end of each edge")
    add("--target", metavar="COLUMN", help="the other end")
    add("--weight", metavar="COLUMN", help="the column or edge attribute of weights")
    add("--unweighted", action="store_true", help="ignore weights")
    about = "whether edges run from source to target (as the file says)"
    add("--directed", action=argparse.BooleanOptionalAction, help=about)
    add("--node-id", metavar="NAME", help="the attribute of ids in a graph file")


def _add_columns(add: Callable[..., Any]) -> None:
    _add_edge_columns(add)
    add("--node", metavar="COLUMN", help="the node ids in LABELS")
    add("--label", metavar="COLUMN", help="the column or node attribute of classes or values")
    add("--missing", metavar="TEXT", action="append", help="marks an unlabelled node; repeatable")


def _at_least(least: int) -> Callable[[str], int]:
    def whole(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return whole


def _rank(text: str) -> int | str:
    return text if text == "auto" else _at_least(2)(text)


def _level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number between 0 and 1, such as 0.95")
