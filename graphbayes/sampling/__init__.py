"""A folder for each sampler, and beside them what runs any sampler's chains."""
