"""The samplers as plain objects on arrays. `graphbayes.steps` adapts them to PyMC."""
