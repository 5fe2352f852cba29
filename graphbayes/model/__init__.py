"""The posterior to be sampled, and its declaration in PyMC."""
