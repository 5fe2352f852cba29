"""A covariance that is a weighted sum of named parts; docs/features.md has the formulas."""
