"""Sparse updates of f, for more labels than a dense matrix can hold."""
