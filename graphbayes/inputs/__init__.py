"""Graphs, labels and covariates, from memory or from files, brought to one form."""
