"""Empirical Bayes: the prior's settings, chosen by the evidence of the labels."""
