"""The saved file as a whole: its version, its groups, and what can be wrong with it."""

import os
from typing import IO, Any

import h5netcdf

from graphbayes import __version__
from graphbayes.errors import InputError
from graphbayes.results.posteriors import posterior_of
from graphbayes.results.record import Record
from graphbayes.results.storage.groups import all_groups, restored, storable, storable_attributes
from graphbayes.results.storage.netcdf import read_groups, write_groups
from graphbayes.results.storage.schema import as_bytes, from_bytes, from_fields, to_fields
from graphbayes.support.atomic import replacing
from graphbayes.support.compat import inference_data

FORMAT = 4

_OWN_GROUP = "graphbayes"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FOREIGN = "This is not a file that Fit.save wrote."


def write(path: str | os.PathLike[str], idata: Any, record: Record) -> None:
    _check_path(path)
    fields, groups, exact = to_fields(record), all_groups(idata), {}
    if _OWN_GROUP in groups:
        raise InputError(f"The fit cannot be saved: rename the group {_OWN_GROUP!r} of idata.")
    try:
        posterior_of(groups, record).check_whole()
    except ValueError as error:
        raise InputError(f"The fit cannot be saved, since idata was changed: {error}.") from None
    for name, group in groups.items():
        groups[name], exact[name] = storable(group)
    fields["exact_values"] = as_bytes("exact_byte", exact)
    versions = {"graphbayes_format": FORMAT, "graphbayes_version": __version__}
    with replacing(path) as file:
        write_groups(
            file, groups | {_OWN_GROUP: fields}, storable_attributes(idata.attrs) | versions
        )


def read(path: str | os.PathLike[str]) -> tuple[Any, Record]:
    _check_path(path)
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return _read(file)
    except OSError as error:
        raise InputError(f"{path}: The file cannot be read: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def _check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Pass the path of a file, not {path!r:.60}.")


def _read(file: IO[bytes]) -> tuple[Any, Record]:
    if not _HDF5_SIGNATURE.startswith(file.read(len(_HDF5_SIGNATURE))):
        raise InputError(_FOREIGN)
    try:
        with h5netcdf.File(file, "r", decode_vlen_strings=True) as root:
            attributes = dict(root.attrs)
            _check_version(attributes)
            groups = read_groups(root)
        fields = groups.pop(_OWN_GROUP)
        record, exact = from_fields(fields), from_bytes(fields["exact_values"])
        groups = {name: restored(group, exact.get(name, {})) for name, group in groups.items()}
        posterior_of(groups, record).check_whole()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # On a damaged file, HDF5 and xarray raise nearly anything.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"The file is damaged or cut short: {cause}") from error
    idata = inference_data(groups)
    idata.attrs = {k: v for k, v in attributes.items() if not k.startswith("graphbayes_")}
    return idata, record


def _check_version(attributes: dict[str, Any]) -> None:
    if "graphbayes_format" not in attributes:
        raise InputError(f"{_FOREIGN} If it holds draws, open it with arviz.from_netcdf.")
    if (found := int(attributes["graphbayes_format"])) > FORMAT:
        raise InputError(
            f"The file has format {found}, from graphbayes {attributes.get('graphbayes_version')}, "
            f"and this is {__version__}, which reads up to format {FORMAT}. Upgrade graphbayes."
        )
