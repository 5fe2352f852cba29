"""A fit in a few lines, as text and as HTML."""

from html import escape
from typing import Any

import numpy as np

from graphbayes.errors import examples
from graphbayes.priors.scale import FixedScale, GammaScale
from graphbayes.results.predictions import informed
from graphbayes.results.record import Record


class Summary(str):
    """Text that shows as it is in a console, and as a table in a notebook."""

    rows: list[tuple[str, str]]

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


def summarise(idata: Any, record: Record) -> Summary:
    graph, labels = record.data.graph, record.data.labels
    posterior = idata["posterior"]
    c = np.quantile(posterior["c"], [0.5, 0.025, 0.975])
    counts = np.bincount(labels.codes, minlength=len(labels.classes))
    classes = [f"{examples([name])}: {n}" for name, n in zip(labels.classes, counts, strict=True)]
    listed = ", ".join(classes[:10] + ["..."] * (len(classes) > 10))
    positive = f"; the soft label is P({examples(labels.classes[1:])})" if labels.binary else ""
    rows = [
        (
            "graph",
            f"{graph.n:,} nodes ({examples(graph.nodes)}), {graph.adjacency.nnz // 2:,} edges",
        ),
        ("labels", f"{len(labels.codes):,} ({listed}){positive}"),
        ("prior", _prior_text(record)),
        ("c", f"median {c[0]:.3g}, 95% interval {c[1]:.3g} to {c[2]:.3g}"),
        (
            "sampler",
            f"{posterior.attrs['sampler']}, {posterior.sizes['chain']} x "
            f"{posterior.sizes['draw']:,} draws in {posterior.attrs['sampling_time']:.1f} s",
        ),
        ("converged", f"no. {' '.join(record.faults)}" if record.faults else "yes"),
        *(("", str(check)) for check in record.checks),
    ]
    if record.data.covariates.names:
        rows.insert(2, ("covariates", examples(record.data.covariates.names, 10)))
    if uninformed := int((~informed(record)).sum()):
        rows.append(("note", f"{uninformed:,} nodes lie in components without a label."))
    rows += [("note", note) for note in record.notes]
    summary = Summary("\n".join(f"{name:<11}{text}" for name, text in rows))
    summary.rows = rows
    return summary


def _prior_text(record: Record) -> str:
    prior, scale = record.prior, "generalized gamma c"
    if isinstance(prior.scale, GammaScale):
        scale = f"c ~ Gamma({prior.scale.a:.3g}, {prior.scale.b:.3g})"
    elif isinstance(prior.scale, FixedScale):
        scale = f"c = {prior.scale.c:.3g}"
    laplacian = "normalised" if prior.normalized else "plain"
    settings = f"q = {prior.q:.3g}, r = {prior.r:.3g}, shift = {prior.shift:.3g}"
    return f"{laplacian} Laplacian, {settings}, {scale}"
