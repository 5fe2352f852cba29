"""From flags and files to the arguments of `fit`."""

import os
from argparse import Namespace
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from graphbayes.cli.arguments import PER_FILE, PER_TABLE, ROLES
from graphbayes.cli.messages import reporting_warnings, with_flags
from graphbayes.errors import InputError
from graphbayes.inputs.covariates import as_covariates
from graphbayes.inputs.data import Data, as_data
from graphbayes.inputs.features import as_features
from graphbayes.inputs.files import read_labels
from graphbayes.inputs.files.encodings import one_job
from graphbayes.inputs.files.node_tables import read_node_table
from graphbayes.inputs.files.numbers import read_numbers
from graphbayes.inputs.files.readers import read_for_fit
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.growth import grown
from graphbayes.inputs.labels import Labels, labelled_graph
from graphbayes.inputs.objects import node_attributes
from graphbayes.inputs.values import USUAL_NAMES, check_family
from graphbayes.priors.parts.weights import PARTS, Weights
from graphbayes.priors.prior import LaplacianPrior
from graphbayes.priors.scale import FixedScale, GammaScale, GeneralizedGammaScale, Scale

_PRIOR_FLAGS = ("q", "alpha", "r", "shift", "scale", "normalized", "rank", "parts", "networks")


@one_job()
def fit_arguments(options: Namespace) -> dict[str, Any]:
    prior = _prior(options)
    check_family(options.family, exposure=options.exposure, trials=options.trials)
    graph = graph_from(options)
    labels = _labels(options, graph)
    if options.family is not None:
        sizes = {
            what: _sizes(options, graph, what) for what in _given(options, ("exposure", "trials"))
        }
        data = as_data(graph, labels, family=options.family, **sizes)
        graph, labels = data.graph, data.labels
    arguments = {"prior": prior, "random_seed": options.seed}
    if options.positive is not None:
        arguments["positive"] = _class_named(options.positive, labels)
    if roles := list(_given(options, ("covariates", "features"))):
        # Labels can add isolated nodes, which have rows too.
        graph, labels = labelled_graph(graph, labels)
        arguments |= {role: node_table(options, role, graph, labels) for role in roles}
    arguments |= {"graph": graph, "labels": labels}
    return arguments | _given(options, ("sampler", "draws", "tune", "chains", "cores"))


@one_job()
def update_arguments(options: Namespace, old: Data) -> dict[str, Any]:
    check_family(options.family, exposure=options.exposure, trials=options.trials)
    if options.directed is None and not old.graph.networks:
        options.directed = old.graph.arcs is not None
    source = graph_from(options) if options.graphs else None
    labels = None if options.labels is None else _labels(options, source)
    sizes = [_sizes(options, source, what) for what in _given(options, ("exposure", "trials"))]
    graph, labels = grown(old, source, labels, sizes[0] if sizes else None, options.directed)
    tables = _given(options, ("covariates", "features"))
    arguments = {role: node_table(options, role, graph, labels) for role in tables}
    arguments |= {"graph": graph, "labels": labels, "random_seed": options.seed}
    return arguments | _given(options, ("sampler", "draws", "tune", "chains", "cores"))


def node_table(options: Namespace, role: str, graph: Graph, labels: Labels | None = None) -> Any:
    """The file of covariates or features."""
    path = getattr(options, role)
    ids, columns, dropped = (_value_for(role, getattr(options, name)) for name in PER_TABLE)
    left_out = dropped.split(",") if dropped else []
    if ids is None and path == getattr(options, "labels", None):
        ids = options.node
    chosen = columns.split(",") if columns else []
    with reading(options, role, path) as layout:
        table = read_node_table(
            Path(path).expanduser(),
            graph,
            role,
            ids=ids,
            columns=chosen,
            dropped=left_out,
            **layout,
        )
    if isinstance(table, pd.DataFrame | pd.Series):
        return table
    # Its rows are in the graph's order by now, whatever that is.
    convert = as_features if role == "features" else as_covariates
    return convert(table, Graph(pd.RangeIndex(graph.n), graph.adjacency), labels=labels)


def _given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """What was not given is left out, so that the defaults stay those of the library."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _prior(options: Namespace) -> LaplacianPrior | str | None:
    stated = _given(options, _PRIOR_FLAGS)
    if options.prior is not None:
        if stated:
            raise InputError(f"--prior auto chooses the whole prior: drop --{next(iter(stated))}.")
        return options.prior
    if not stated and options.features is not None:
        return None
    if "parts" in stated:
        wanted = f"some of {', '.join(PARTS)}, as in laplacian=1,shared_neighbours=2"
        stated["weights"] = _weights(
            stated.pop("parts"), "weights", f"--parts must give weights to {wanted}"
        )
    if "networks" in stated:
        wanted = "--networks must weigh the graphs by name, as in binding=2,coexpression=1"
        stated["networks"] = _weights(stated["networks"], "networks", wanted)
    if "scale" in stated:
        stated["scale"] = _scale(stated["scale"])
    try:
        return LaplacianPrior(**stated)
    except InputError as error:
        # The message starts with the field's name, which is the flag's too.
        raise InputError(f"--{error}") from None


def _weights(text: str, what: str, wanted: str) -> Weights:
    try:
        pairs = [part.split("=") for part in text.split(",")]
        return Weights({name.strip(): float(weight) for name, weight in pairs}, what)
    except ValueError:
        raise InputError(f"{wanted}; not {text!r}.") from None


def _scale(text: str) -> Scale:
    kinds = {"gamma": GammaScale, "generalized-gamma": GeneralizedGammaScale, "fixed": FixedScale}
    kind, _, numbers = text.partition(":")
    try:
        return kinds[kind](*map(float, numbers.split(",") if numbers else ()))
    except InputError as error:
        raise InputError(f"--scale {text}: {error}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"--scale must be gamma:A,B, generalized-gamma or fixed:C, not {text!r}."
        ) from None


def graph_from(options: Namespace) -> Any:
    """The one graph, or a dict of several by their files' stems."""
    if options.unweighted and options.weight is not None:
        raise InputError("Pass either --weight or --unweighted.")
    graphs = {}
    for path in options.graphs:
        with reading(options, "graph", path) as layout:
            graphs[path] = read_for_fit(
                path,
                source=options.source,
                target=options.target,
                weight=False if options.unweighted else options.weight,
                node_id=options.node_id,
                directed=options.directed,
                **layout,
            )
    if len(graphs) == 1:
        return graphs[path]
    stems = {Path(path.removesuffix(".gz")).stem: graph for path, graph in graphs.items()}
    return stems if len(stems) == len(graphs) else graphs


def _labels(options: Namespace, graph: Any, sizes: str | None = None) -> Any:
    """The labels, or else the column of their file that is called `sizes`."""
    path, role, node = options.labels, "labels", options.node
    attributes = node_attributes(graph)
    if path is None and not attributes:
        raise InputError("The graph's file holds no labels. Name a file of labels after it.")
    if path is None or (attributes and path in options.graphs):
        path, role, node = path or options.graphs[0], "graph", options.node_id
    elif not os.path.exists(path) and path in attributes:
        raise InputError(f"There is no file {path!r}. For the node attribute, pass label={path!r}.")
    with reading(options, role, path) as layout:
        if options.family is not None:
            chosen = {"node": node, "column": sizes or options.label, "missing": options.missing}
            return read_numbers(path, USUAL_NAMES["labels"], **chosen, **layout)
        layout.pop("decimal", None)
        return read_labels(path, node=node, label=options.label, missing=options.missing, **layout)


def _sizes(options: Namespace, graph: Any, what: str) -> Any:
    """The exposure or the trials: one number, a file, or a column beside the labels."""
    text = getattr(options, what)
    with suppress(ValueError):
        return float(text)
    if not os.path.isfile(os.path.expanduser(text)):
        try:
            return _labels(options, graph, text)
        except InputError as error:
            cause = str(error).replace("--label ", "")
            raise InputError(f"--{what} {text} is no file, and no column. {cause}") from None
    # An unscoped --columns is meant for the covariates or the features.
    scoped = [value for value in options.columns if value.startswith(f"{what}=")]
    ids, column = _value_for(what, options.id_column), _value_for(what, scoped)
    with reading(options, what, text) as layout:
        try:
            return read_numbers(text, USUAL_NAMES[what], node=ids, column=column, **layout)
        except InputError as error:
            raise InputError(str(error).replace("label=", f"--columns {what}=NAME")) from None


def _class_named(text: str, labels: Any) -> Hashable:
    classes = set(labels.tolist() if isinstance(labels, pd.Series) else labels)
    try:
        return text if text in classes or int(text) not in classes else int(text)
    except ValueError:
        return text


@contextmanager
def reading(options: Namespace, role: str, path: str) -> Iterator[dict[str, Any]]:
    """The layout options of one file, while its messages name the flags for that file."""
    layout: dict[str, Any] = {name: _value_for(role, getattr(options, name)) for name in PER_FILE}
    if layout["header"] is not None:
        layout["header"] = _header(layout["header"])
    try:
        with reporting_warnings(path, role):
            yield layout
    except InputError as error:
        message = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: {with_flags(message, role)}") from None


def _value_for(role: str, values: list[str]) -> str | None:
    scoped: dict[str | None, str] = {}
    for text in values:
        scope, equals, value = text.partition("=")
        scoped.update({scope: value} if equals and scope in ROLES else {None: text})
    return scoped.get(role, scoped.get(None))


def _header(text: str) -> bool | int:
    if text in ("yes", "no"):
        return text == "yes"
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"--header must be yes, no or a line number from 1, not {text!r}.")
    return int(text)
