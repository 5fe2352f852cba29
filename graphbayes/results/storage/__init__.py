"""A fit as one netCDF file; docs/format.md defines the format."""

from graphbayes.results.storage.file import read, write

__all__ = ["read", "write"]
