"""Running a sampler for `fit`: what to keep, the chains, and the draws that come back."""
