"""Fits held against hidden labels, baselines and each other."""
