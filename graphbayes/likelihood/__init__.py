"""The probit likelihood on arrays, for any number of classes, and its Gaussian stand-in."""
