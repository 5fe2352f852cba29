"""The default sampler, which integrates f out: its chain, compiled loops and PyMC steps."""
