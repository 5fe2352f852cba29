"""Pictures of a fit, in Matplotlib. Each function takes `ax` and returns it."""

from graphbayes.plots.network import graph

__all__ = ["graph"]
