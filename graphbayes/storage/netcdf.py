"""xarray datasets into and out of the groups of an open netCDF file."""

import io
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import h5netcdf
import xarray as xr
from xarray.backends import H5NetCDFStore

from graphbayes.errors import InputError


def write_groups(
    file: IO[bytes], groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]
) -> None:
    shield = _Shield(file)
    try:
        with h5netcdf.File(shield, "w") as root:
            root.attrs.update(attributes)
            for name, group in groups.items():
                if shield.error is None:
                    _write_group(root, name, group)
    finally:
        if shield.error is not None:
            raise shield.error


def _write_group(root: h5netcdf.File, name: str, group: xr.Dataset) -> None:
    # HDF5 checks its own structure, but the numbers only if asked. Draws barely compress.
    encoding = {
        key: {"fletcher32": True}
        for key, variable in group.data_vars.items()
        if variable.dtype.kind in "biuf" and variable.ndim and variable.size
    }
    try:
        group.dump_to_store(H5NetCDFStore(root, group=name, mode="w"), encoding=encoding)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"The group {name!r} of idata cannot be saved: {error}") from error


def read_groups(root: h5netcdf.File) -> dict[str, xr.Dataset]:
    # Closing one of these datasets would close the file, so copies without that link are kept.
    return {
        name: xr.open_dataset(H5NetCDFStore(root, group=name, mode="r")).load().copy()
        for name in _paths(root)
    }


def _paths(parent: h5netcdf.Group) -> Iterator[str]:
    for name, group in parent.groups.items():
        yield name
        yield from (f"{name}/{path}" for path in _paths(group))


class _Shield(io.RawIOBase):
    """A file that keeps its first error for later.

    After a failed write HDF5 cannot close its file, and may crash the interpreter on exit.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file: Any = file
        self.error: OSError | None = None

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        if self.error is None:
            try:
                return action(*arguments)
            except OSError as error:
                self.error = error
        return 0

    def write(self, data: Any) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        return self._attempt(self._file.readinto, buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._attempt(self._file.tell)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(self._file.truncate, size)
