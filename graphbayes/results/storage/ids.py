"""Node ids and class names as JSON that keeps their types. The tags are part of the format."""

from collections.abc import Callable, Hashable
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from graphbayes.errors import InputError

_NUMPY_KINDS = "biufcmMSU"


def encode(value: Any) -> Any:
    """Types must match exactly: a subclass, such as an enum, would come back as something else."""
    kind = type(value)
    if value is None or kind is str or kind is bool or (kind is int and abs(value) < 2**53):
        return value
    if kind is tuple:
        return [encode(part) for part in value]
    if kind in _ENCODERS:
        tag, spell = _ENCODERS[kind]
        return {tag: spell(value)}
    # The layout of a long double depends on the machine.
    portable = kind not in (np.longdouble, np.clongdouble)
    if isinstance(value, np.generic) and value.dtype.kind in _NUMPY_KINDS and portable:
        return {"numpy": [value.dtype.str, value.tobytes()[: value.dtype.itemsize].hex()]}
    raise InputError(
        f"The fit cannot be saved: {value!r:.60} is of type {kind.__name__}. Node ids and classes "
        "can be saved if they are numbers, strings, bytes, dates, or plain tuples or frozensets "
        "of those. Convert them and fit again, or keep the draws with fit.idata.to_netcdf(path)."
    )


def decode(value: Any) -> Hashable:
    if isinstance(value, list):
        return tuple(map(decode, value))
    if isinstance(value, dict):
        ((tag, content),) = value.items()
        return _DECODERS[tag](content)
    return value


def _zone(moment: datetime) -> str | None:
    """The zone's name, as zoneinfo or pytz has it."""
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _datetime(text: str, zone: str | None, fold: int) -> datetime:
    moment = datetime.fromisoformat(text).replace(fold=fold)
    # pytz sets no fold: only the offset tells which of a repeated hour is meant.
    for tried in (fold, 1 - fold) if zone else ():
        local = moment.replace(tzinfo=ZoneInfo(str(zone)), fold=tried)
        if local.utcoffset() == moment.utcoffset():
            return local
    return moment


def _timestamp(text: str, zone: str | None, unit: Any) -> pd.Timestamp:
    moment = pd.Timestamp(text).as_unit(unit)
    return moment.tz_convert(zone) if zone else moment


def _numpy(name: str, content: str) -> Any:
    dtype, data = np.dtype(name), bytes.fromhex(content)
    if dtype.kind == "U":
        order = "be" if name.startswith(">") else "le"
        return np.str_(data.decode(f"utf-32-{order}", "surrogatepass"))
    if dtype.kind not in _NUMPY_KINDS:
        raise ValueError(f"an id has the type {name}")
    return np.bytes_(data) if dtype.kind == "S" else np.frombuffer(data, dtype)[0]


_ENCODERS: dict[type, tuple[str, Callable[[Any], Any]]] = {
    int: ("int", hex),
    float: ("float", repr),
    complex: ("complex", lambda x: [repr(x.real), repr(x.imag)]),
    bytes: ("bytes", bytes.hex),
    frozenset: ("frozenset", lambda x: [encode(part) for part in x]),
    Decimal: ("decimal", str),
    Fraction: ("fraction", str),
    UUID: ("uuid", str),
    date: ("date", date.isoformat),
    datetime: ("datetime", lambda x: [x.isoformat(), _zone(x), x.fold]),
    timedelta: ("timedelta", lambda x: [x.days, x.seconds, x.microseconds]),
    pd.Timestamp: ("pandas.timestamp", lambda x: [x.isoformat(), _zone(x), x.unit]),
    pd.Timedelta: ("pandas.timedelta", lambda x: encode(x.to_timedelta64())),
    pd.Period: ("pandas.period", lambda x: [x.ordinal, x.freqstr]),
    pd.Interval: ("pandas.interval", lambda x: encode((x.left, x.right, x.closed))),
    type(pd.NA): ("pandas.na", lambda x: None),
    type(pd.NaT): ("pandas.nat", lambda x: None),
}
_DECODERS: dict[str, Callable[[Any], Any]] = {
    "int": lambda x: int(x, 16),
    "float": float,
    "complex": lambda x: complex(*map(float, x)),
    "bytes": bytes.fromhex,
    "frozenset": lambda x: frozenset(map(decode, x)),
    "decimal": Decimal,
    "fraction": Fraction,
    "uuid": UUID,
    "date": date.fromisoformat,
    "datetime": lambda x: _datetime(*x),
    "timedelta": lambda x: timedelta(*x),
    "numpy": lambda x: _numpy(*x),
    "pandas.timestamp": lambda x: _timestamp(*x),
    "pandas.timedelta": lambda x: pd.Timedelta(decode(x)),
    "pandas.period": lambda x: pd.Period(ordinal=x[0], freq=x[1]),
    "pandas.interval": lambda x: pd.Interval(*map(decode, x)),
    "pandas.na": lambda x: pd.NA,
    "pandas.nat": lambda x: pd.NaT,
}
