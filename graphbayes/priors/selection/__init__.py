"""Empirical Bayes: the prior's settings, chosen by the evidence of the labels."""

from graphbayes.priors.selection.search import choose_prior, choose_rank

__all__ = ["choose_prior", "choose_rank"]
