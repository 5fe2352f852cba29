"""The posterior to be sampled: the likelihood on arrays, and its declaration in PyMC."""
