"""The paper's samplers."""
