"""`sampler="approximate"`: expectation propagation at the most probable c."""
