"""xarray datasets into and out of the groups of an open netCDF file."""

import io
from collections.abc import Iterator, Mapping
from typing import IO, Any

import h5netcdf
import xarray as xr
from xarray.backends import H5NetCDFStore

from graphbayes.errors import InputError
from graphbayes.support.interrupts import deferred_interrupt


def write_groups(
    file: IO[bytes], groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]
) -> None:
    shield = _Shield(file)
    try:
        # To HDF5, a KeyboardInterrupt inside the shield would be a failed write.
        with deferred_interrupt() as pressed, h5netcdf.File(shield, "w") as root:
            root.attrs.update(attributes)
            for name, group in groups.items():
                if shield.error is None and not pressed.is_set():
                    _write_group(root, name, group)
    finally:
        if shield.error is not None:
            raise shield.error
    if pressed.is_set():
        raise KeyboardInterrupt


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
    """A file that carries on in memory once the disk fails, and keeps the error for later.

    HDF5 may crash the interpreter if a write fails, or if it cannot read back what it wrote.
    """

    def __init__(self, file: IO[bytes]) -> None:
        # Unbuffered, so that every write before the failed one is known to be in the file.
        self._file: Any = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def _attempt(self, method: str, argument: Any) -> int:
        position = self._file.tell()
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            self.error = error
        self._file.seek(0)
        self._file = io.BytesIO(self._file.read())
        self._file.seek(position)
        return getattr(self._file, method)(argument)

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        while rest:
            rest = rest[self._attempt("write", rest) :]
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt("truncate", size)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        count = self._file.readinto(view)
        # Space that HDF5 has claimed but not yet written must read as zeros.
        view[count:] = bytes(len(view) - count)
        return len(view)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()
