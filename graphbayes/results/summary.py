"""A fit in a few lines, as text and as HTML."""

from html import escape

import numpy as np

from graphbayes.errors import examples
from graphbayes.inputs.graph import Graph
from graphbayes.inputs.labels import Labels
from graphbayes.inputs.values import Values
from graphbayes.likelihood.families import family_of
from graphbayes.priors.prior import network_shares, shares_of
from graphbayes.priors.scale import FixedScale, GammaScale
from graphbayes.priors.selection.search import BY_EVIDENCE
from graphbayes.results.posterior import Rows, View
from graphbayes.results.predictions import informed
from graphbayes.results.quality import findings, listed
from graphbayes.results.record import Record

#: An updated fit's prior suits its graph and its labels until they have grown by these factors.
_GROWTH, _MORE_LABELS = 1.5, 2.0


class Summary(str):
    """Text that shows as it is in a console, and as a table in a notebook."""

    rows: Rows

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{_inert(text)}</td></tr>"
            for name, text in self.rows
        )
        return f"<table>{rows}</table>"


def _inert(text: str) -> str:
    # A span around each dollar sign keeps MathJax from reading names as formulas.
    return escape(text).replace("$", "<span>$</span>")


def summarise(posterior: View, quality: Rows) -> Summary:
    record = posterior.record
    graph, labels = record.data.graph, record.data.labels
    rows = [
        ("graph", f"{graph.n:,} nodes ({examples(graph.nodes)}), {_links(graph)}"),
        *_networks(record),
        ("labels", _labels_text(labels)),
        ("prior", _prior_text(record)),
        *_parts(record),
        *posterior.describe(),
    ]
    if (features := record.data.features) is not None:
        rows.insert(2, ("features", f"{features.values.shape[1]:,} columns"))
    if record.data.covariates.names:
        rows.insert(2, ("covariates", examples(record.data.covariates.names, 10)))
    if uninformed := int((~informed(record)).sum()):
        lying = f"{uninformed:,} nodes lie in components"
        lying = lying if uninformed > 1 else "1 node lies in a component"
        rows.append(("note", f"{lying} without a label."))
    if record.data.origin is not None:
        rows.append(("note", "This is an update, which kept the prior of an earlier fit."))
    rows += [("note", note) for note in record.notes]
    # Faults come first, since they put all the rest in doubt.
    faults = [("doubtful", "The fit did not converge; see below.")] if record.faults else []
    rows = faults + _outgrown(record) + quality + rows
    summary = Summary("\n".join(f"{name:<11}{text}" for name, text in rows))
    summary.rows = rows
    return summary


def _outgrown(record: Record) -> Rows:
    """For an updated fit, how far the data have moved from those that its prior was set on."""
    graph, labels, origin = record.data.graph, record.data.labels, record.data.origin
    if origin is None:
        return []
    counts = {
        "nodes": (len(origin.nodes), graph.n, _GROWTH),
        "edges": (origin.edges, graph.adjacency.nnz // 2, _GROWTH),
        "classes": (origin.classes, len(labels.classes), 1),
    }
    if any(BY_EVIDENCE in note for note in record.notes):
        counts["labels"] = len(origin.labelled), len(labels.codes), _MORE_LABELS
    changes = [
        f"{now:,} {what} where there were {then:,}"
        for what, (then, now, most) in counts.items()
        if max(then, now) > most * min(then, now)
    ]
    text = f"The data have outgrown the prior: there are {' and '.join(changes)}. Fit afresh."
    return [("doubtful", text)] * bool(changes)


def _labels_text(labels: Labels) -> str:
    if isinstance(labels, Values):
        spread = f"from {labels.values.min():.4g} to {labels.values.max():.4g}"
        return f'{len(labels.values):,} {spread}, of the family "{labels.family}"'
    counts = np.bincount(labels.codes, minlength=len(labels.classes))
    classes = [f"{examples([name])}: {n}" for name, n in zip(labels.classes, counts, strict=True)]
    positive = f"; the soft label is P({examples(labels.classes[1:])})" if labels.binary else ""
    return f"{len(labels.codes):,} ({listed(classes)}){positive}"


def _links(graph: Graph) -> str:
    edges = f"{graph.adjacency.nnz // 2:,} edges"
    return edges if graph.arcs is None else f"{edges} from {graph.arcs.nnz:,} arcs"


def _networks(record: Record) -> Rows:
    shares = network_shares(record.prior, record.data.graph)
    texts = [f"{name} {share:.0%}" for name, share in sorted(shares.items(), key=lambda x: -x[1])]
    return [("networks", ", ".join(texts))] * bool(texts)


def _parts(record: Record) -> Rows:
    if record.prior.weights is None:
        return []
    shares = sorted(shares_of(record.prior).items(), key=lambda part: -part[1])
    rows = [("parts", ", ".join(f"{name} {share:.0%}" for name, share in shares))]
    return rows + [("", text) for text in [findings(record)] if text]


def _prior_text(record: Record) -> str:
    prior, scale = record.prior, "generalized gamma c"
    if isinstance(labels := record.data.labels, Values):
        scale = f"sigma ~ HalfNormal({family_of(labels).unit:.3g}), rho ~ Beta(0.5, 0.5)"
    elif isinstance(prior.scale, GammaScale):
        scale = f"c ~ Gamma({prior.scale.a:.3g}, {prior.scale.b:.3g})"
    elif isinstance(prior.scale, FixedScale):
        scale = f"c = {prior.scale.c:.3g}"
    if "laplacian" not in shares_of(prior):
        return scale
    laplacian = "normalised" if prior.normalized else "plain"
    if prior.shift is None:
        return f"{laplacian} Laplacian scaled by component, q = {prior.q:.3g}, {scale}"
    settings = f"q = {prior.q:.3g}, r = {prior.r:.3g}, shift = {prior.shift:.3g}"
    return f"{laplacian} Laplacian, {settings}, {scale}"
