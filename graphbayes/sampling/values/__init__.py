"""Numbers and counts: a Gaussian regression on z, whose two variances are learned."""
