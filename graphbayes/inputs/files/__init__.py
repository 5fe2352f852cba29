"""Read graphs, labels and sets of nodes from files; docs/files.md gives the rules."""

from graphbayes.inputs.files.readers import read_graph, read_labels
from graphbayes.inputs.files.sets import read_sets

__all__ = ["read_graph", "read_labels", "read_sets"]
