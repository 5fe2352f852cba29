"""Read graphs and labels from files; docs/files.md gives the rules."""

from graphbayes.inputs.files.readers import read_graph, read_labels

__all__ = ["read_graph", "read_labels"]
