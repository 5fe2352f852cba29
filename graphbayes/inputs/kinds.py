"""What a column holds: numbers, dates or categories. One rule for files and DataFrames."""

import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from graphbayes.errors import InputError, examples, warn
from graphbayes.inputs.classes import is_blank, like_marker
from graphbayes.inputs.columns import ID_NAMES, plain_name
from graphbayes.inputs.ids import plain_text
from graphbayes.support.arrays import Floats

_MONEY = r"[$\xa3\xa5\u20a0-\u20bf]"
#: A sign, the digits, and a unit on either side. Accounts write -5 as (5) or as 5-.
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?)\(?(?P<before>{_MONEY}?) ?(?P<digits>-?[.,]?\d[\d.,' ]*?(e[-+]?\d+)?)"
    rf"(?P<after>\s?(%|{_MONEY}|\xb0[CF]?)|\s[^\W\d][\w/]{{0,5}}|)(?P<minus>[-)]?)",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-./])(\d\d?)\2(\d\d|\d{4})\b")
_DATE = re.compile(
    rf"{_DAY_AND_MONTH.pattern}|\d{{4}}[-/]\d\d?([-/]\d\d?|$)"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
)
#: With no more different numbers than this, words among them are further categories, as 3+ is.
_FEW = 10
#: More categories than this are often numbers in a form that is not known here.
_MANY = 100


def parse_numbers(cells: np.ndarray, decimal: str | None, *, european: bool) -> tuple[Floats, str]:
    """Numbers from text, with NaN for what is none. `european` makes 1.234 ambiguous.

    With them comes any cell whose mark may set off either decimals or thousands.
    """
    if decimal == "." or not (decimal or european):
        with suppress(ValueError):
            # Plain numbers, the common case, are converted at once.
            if "_" not in "".join(cells):
                return cells.astype(float), ""
    codes, texts = pd.factorize(cells)
    decimal, doubt = (decimal, "") if decimal else _decimal_mark(texts, european)
    other = "." if decimal == "," else ","
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '\xa0\u202f]\d{{3}})+([{decimal}]\d*)?")

    def number(text: str) -> float:
        if grouped.fullmatch(text := text.replace("\N{MINUS SIGN}", "-")):
            text = re.sub(rf"[^-\d{decimal}]", "", text)
        try:
            return np.nan if other in text or "_" in text else float(text.replace(",", "."))
        except ValueError:
            return np.nan

    return np.array([number(text) for text in texts])[codes], doubt


def _decimal_mark(texts: np.ndarray, european: bool) -> tuple[str, str]:
    """The likelier mark, and a number that leaves it in doubt, if any."""
    commas = [text for text in texts if "," in text]
    if not commas and not european:
        return ".", ""
    if both := next((text for text in commas if "." in text), None):
        return max(".,", key=both.rfind), ""
    points = [text for text in texts if "." in text]
    marked = commas or points
    if marked and all(re.fullmatch(r"-?[1-9]\d{0,2}([.,]\d{3})+", text) for text in marked):
        return "," if european else ".", marked[0]
    return "," if commas else ".", commas[0] if commas and points else ""


def read_kinds(
    frame: pd.DataFrame, what: str, decimal: str | None = None, *, european: bool = False
) -> pd.DataFrame:
    """Each column as numbers or as a Categorical. Those that are neither are left out."""
    frame = frame.infer_objects()
    ids = [plain_name(name) in ID_NAMES for name in frame.columns]
    if all(kind.kind in "biuf" for kind in frame.dtypes) and not any(ids):
        return frame
    columns, faults = [], []
    for (name, column), like_ids in zip(frame.items(), ids, strict=True):
        found = _read_column(name, column.reset_index(drop=True), decimal, european)
        if isinstance(found, str) or (like_ids and found.is_unique and len(found) > 2):
            fault = found if isinstance(found, str) else "holds ids, by which no row is matched"
            faults.append(f"Among the {what}, the column {name!r} {fault}.")
        else:
            columns.append(found.rename(name))
    if not columns:
        raise InputError(f"{faults[0]} No column is left to use.")
    for fault in faults:
        warn(f"{fault} It is left out.")
    return pd.concat(columns, axis=1).set_axis(frame.index)


def _read_column(
    name: Hashable, column: pd.Series, decimal: str | None, european: bool
) -> pd.Series | str:
    """The values, or why they cannot be used."""
    if column.dtype.kind == "c":
        raise InputError(f"The column {name!r} holds {column.dtype}; make it real numbers.")
    if column.dtype.kind in "biufmM":
        return _days(column) if column.dtype.kind in "mM" else column
    try:
        codes, found = pd.factorize(column)
    except TypeError:
        raise InputError(
            f"The column {name!r} holds lists or arrays. Give each number a column, as "
            "numpy.vstack does."
        ) from None
    if not isinstance(column.dtype, pd.CategoricalDtype):
        texts = np.array([str(value).strip() for value in found], dtype=object)
        numbers = _numbers(name, texts, np.bincount(codes[codes >= 0]), decimal, european)
        if numbers is not None:
            return numbers if isinstance(numbers, str) else pd.Series(np.r_[numbers, np.nan][codes])
    if len(found) > max(len(column) // 2, 2) or len(found) > max(0.9 * (codes >= 0).sum(), _FEW):
        return f"is text with {len(found)} different values, such as {examples(found)}"
    # Many categories with digits may be amounts or times.
    numbered = len(found) > 2 * _FEW and all(re.search(r"\d", str(x)) for x in found[:_FEW])
    if numbered or len(found) > _MANY:
        warn(f"The column {name!r} is taken as {len(found):,} categories: {examples(found)}.")
    spelled: dict[str, Hashable] = {}
    merged = [spelled.setdefault(plain_text(str(x)).removesuffix("."), x) for x in found]
    if len(spelled) == len(found) and not is_blank(np.asarray(found)).any():
        return column.astype("category")
    if twins := next(((a, b) for a, b in zip(merged, found, strict=True) if a != b), None):
        warn(f"In the column {name!r}, values such as {examples(twins)} are one category.")
    values = pd.Series([*merged, None], dtype=object)
    return values.mask(is_blank(values.to_numpy())).astype("category")[codes].set_axis(column.index)


def _days(times: pd.Series) -> pd.Series:
    return (times - times.min()) / pd.Timedelta(days=1)


def _numbers(
    name: Hashable, texts: np.ndarray, counts: np.ndarray, decimal: str | None, european: bool
) -> Floats | str | None:
    """Each distinct text as a number, with NaN for a gap; None if they are categories."""
    with suppress(ValueError):
        if not (decimal or european) and "_" not in "".join(texts):
            return texts.astype(float)
    plain = [plain_text(text).replace("\N{MINUS SIGN}", "-") for text in texts]
    if 2 * counts[dated := [bool(_DATE.match(text)) for text in plain]].sum() > counts.sum():
        parts = [match for text in plain if (match := _DAY_AND_MONTH.match(text))]
        day_first = any(int(part[1]) > 12 or part[2] == "." for part in parts)
        if parts and day_first == any(int(part[3]) > 12 for part in parts):
            return f"holds dates such as {parts[0][0]!r}, which need the form 2021-02-09"
        dates = pd.Series(texts).where(dated)
        times = pd.to_datetime(dates, "coerce", day_first, utc=True, format="mixed")
        numbers = _days(times).to_numpy()
    else:
        amounts = [_AMOUNT.fullmatch(text) for text in plain]
        # 5 kg and 300 g cannot be compared without knowing the units.
        if len(units := {x["before"] + x["after"].strip() for x in amounts if x} - {""}) > 1:
            mixed = sum(map(bool, amounts)) > max(_FEW, len(texts) / 2)
            return f"mixes the units {examples(sorted(units))}" if mixed else None
        digits = [("-" if x["minus"] else x["sign"]) + x["digits"] if x else "" for x in amounts]
        numbers, doubt = parse_numbers(np.array(digits, dtype=object), decimal, european=european)
        if doubt:
            other = "." if european else ","
            warn(
                f"In the column {name!r}, the mark in {doubt!r} may set off decimals or thousands. "
                f"If the decimal mark is {other!r}, read the file with decimal={other!r}."
            )
        numbers[[text.lstrip("+-") in ("inf", "infinity") for text in plain]] = np.inf
    gaps = np.isnan(numbers)
    odd = [i for i in np.flatnonzero(gaps) if texts[i] and not like_marker(texts[i])]
    if counts[~gaps].sum() < max(counts[odd].sum(), min(len(texts), 1)):
        return None
    kept = not odd or (~gaps).sum() > _FEW
    if shown := examples(texts[odd] if odd else filter(None, texts[gaps])):
        taken = "such cells count as gaps" if kept else "all its values count as categories"
        warn(f"The column {name!r} holds {shown} among numbers, and {taken}.")
    return numbers if kept else None
