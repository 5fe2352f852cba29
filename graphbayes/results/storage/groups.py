"""The groups of an ArviZ container in a form that netCDF holds, and back."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from graphbayes.errors import InputError
from graphbayes.results.storage.ids import decode, encode
from graphbayes.support.compat import groups_of

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def all_groups(idata: Any) -> dict[str, xr.Dataset]:
    """Every group by its path, nested ones included."""
    if not isinstance(idata, xr.DataTree):
        return groups_of(idata)
    if idata.variables:
        raise InputError("The fit cannot be saved: move idata's own variables into a group.")
    return {node.relative_to(idata): node.to_dataset(inherit=False) for node in idata.descendants}


def storable(group: xr.Dataset) -> tuple[xr.Dataset, dict[str, list[Any]]]:
    """The group with plain text for what netCDF cannot hold, and those variables' exact values."""
    group, exact = group.drop_encoding(), {}
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind not in "OUT":
            continue
        values = variable.to_numpy().ravel().tolist()
        if set(map(type, values)) - {str} or _UNSTORABLE.search("".join(values)):
            exact[str(name)] = [encode(value) for value in values]
            group = _with_values(group, name, [_text(value) for value in values])
    group.attrs = storable_attributes(group.attrs)
    for variable in group.variables.values():
        variable.attrs = storable_attributes(variable.attrs)
    return group, exact


def restored(group: xr.Dataset, exact: Mapping[str, list[Any]]) -> xr.Dataset:
    for name, variable in list(group.variables.items()):
        if name in exact:
            group = _with_values(group, name, [decode(value) for value in exact[name]])
        elif variable.dtype.kind == "U":
            group = _with_values(group, name, variable.to_numpy().ravel().tolist())
    return group.drop_encoding()


def storable_attributes(attributes: Mapping[Any, Any] | None) -> dict[str, Any]:
    return {str(name): _attribute(value) for name, value in (attributes or {}).items()}


def _attribute(value: Any) -> Any:
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if parts and all(type(part) is str and not _UNSTORABLE.search(part) for part in parts):
        return value
    numbers = all(isinstance(part, int | float | np.number | np.ndarray) for part in parts)
    if parts and numbers and all(np.ndim(part) == 0 or part is value for part in parts):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and array.ndim < 2:
            return value
    return _text(value)


def _text(value: Any) -> str:
    return _UNSTORABLE.sub(lambda match: ascii(match[0])[1:-1], str(value))


def _with_values(group: xr.Dataset, name: Hashable, values: list[Any]) -> xr.Dataset:
    old = group.variables[name]
    array = np.fromiter(values, dtype=object, count=len(values)).reshape(old.shape)
    new = {name: (old.dims, array, old.attrs)}
    return group.assign_coords(new) if name in group.coords else group.assign(new)
