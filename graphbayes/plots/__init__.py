"""Pictures of a fit, in Matplotlib. Each function takes `ax` and returns it."""

from graphbayes.plots.evaluation import calibration, samplers
from graphbayes.plots.held_out import confusion, precision_recall
from graphbayes.plots.network import graph
from graphbayes.plots.priors import parts, scale, spectrum
from graphbayes.plots.ranking import candidates
from graphbayes.plots.soft_labels import band, intervals
from graphbayes.plots.surroundings import explanation
from graphbayes.plots.values import predicted

__all__ = [
    "band",
    "calibration",
    "candidates",
    "confusion",
    "explanation",
    "graph",
    "intervals",
    "parts",
    "precision_recall",
    "predicted",
    "samplers",
    "scale",
    "spectrum",
]
