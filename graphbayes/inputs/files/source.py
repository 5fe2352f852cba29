"""From a path to bytes or text of a known format, within the limits on size."""

import codecs
import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from graphbayes.errors import InputError
from graphbayes.support.limits import MAX_FILE_BYTES, check_node_count

FORMATS = ("table", "excel", "graphml", "gml", "pajek", "mtx", "npz")

# Real graphs compress 3 to 30 times. Up to the allowance, any ratio is harmless.
_MAX_RATIO = 200
_ALLOWANCE = 32 * 2**20
_SUFFIXES = {
    ".xlsx": "excel",
    ".graphml": "graphml",
    ".gml": "gml",
    ".clu": "pajek",
    ".mtx": "mtx",
    ".npz": "npz",
}
_OPENINGS = {
    "mtx": r"%+MatrixMarket",
    "pajek": r"\*(network|vertices|partition)\b",
    "graphml": r"<(\?xml|!DOCTYPE|!--|graphml)",
    "gml": r"((Creator|Version) [^\n]*\n\s*)*graph\s*\[",
}
# Text formats that would otherwise pass for a table.
_FOREIGN = (
    ".adjlist",
    ".dimacs",
    ".dl",
    ".dot",
    ".graph",
    ".gv",
    ".json",
    ".jsonl",
    ".sif",
    ".tgf",
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    rb"\x93NUMPY": "a NumPy array",
    rb"PAR1[\x00-\x1f]": "a Parquet file",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed with something other than gzip",
}


@dataclass(frozen=True)
class Source:
    """A file's content: `data` for the zipped formats, `text` for the others."""

    format: str
    text: str = ""
    data: bytes = b""


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report a parser's failure as bad input: on damaged files they raise nearly anything."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"The file is damaged, cut short or not {what}: {cause}") from error


def check_declared_nodes(count: int, size: int) -> None:
    """Refuse to allocate nodes that a file of `size` bytes declares but cannot describe."""
    check_node_count(count)
    if count > max(size, 500_000):
        raise InputError(f"The file declares {count:,} nodes but holds only {size:,} bytes.")


def open_source(path: Path, format: str | None, encoding: str | None) -> Source:
    if format is not None and format not in FORMATS:
        raise InputError(f"format= must be one of {', '.join(FORMATS)}, not {format!r}.")
    data = _read_bytes(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if data.startswith(b"PK\x03\x04"):
        found = _archive_format(data)
        if format not in (None, found):
            raise InputError(f"The file's format is {found}, and not format={format!r}.")
        return Source(found, data=data)
    text = _decode(data, encoding)
    if not text or text.isspace():
        raise InputError("The file is empty.")
    format = format or _text_format(text, suffix)
    if format in ("excel", "npz"):
        raise InputError(f"The file is text and not {format}. For a table, pass format='table'.")
    return Source(format, text=text)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("This is a directory, not a file.")
        if path.is_char_device() or path.is_block_device():
            raise InputError("This is a device, not a file.")
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_checked(file)
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from error
    if not data.startswith(b"\x1f\x8b"):
        return data
    with parsing("gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
        # Measure first, so that a bomb is refused without being held in memory.
        while unpacked.read(2**20):
            _check_size(unpacked.tell(), len(data))
        unpacked.seek(0)
        return unpacked.read()


def _read_checked(file: io.BufferedIOBase) -> bytes:
    """Read in pieces, since a pipe does not tell its size."""
    buffer = io.BytesIO()
    while chunk := file.read(2**20):
        buffer.write(chunk)
        _check_size(buffer.tell())
    return buffer.getvalue()


def _check_size(size: int, packed: int | None = None) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"The file's content is larger than the limit, {MAX_FILE_BYTES:,} bytes.")
    if packed and size > max(_ALLOWANCE, _MAX_RATIO * packed):
        raise InputError(
            f"The file expands to over {_MAX_RATIO} times its size, which is the limit. "
            "If you trust it, store it without compression."
        )


def _archive_format(data: bytes) -> str:
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    _check_size(sum(member.file_size for member in members), len(data))
    # zipfile stops at a member's declared size only for these two methods.
    if all(m.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        if any(member.filename.startswith("xl/") for member in members):
            return "excel"
        if any(member.filename.endswith(".npy") for member in members):
            return "npz"
    raise InputError("The file is a zip archive, but neither xlsx nor npz. Unpack or export it.")


def _decode(data: bytes, encoding: str | None) -> str:
    for opening, what in _BINARY.items():
        if re.match(opening, data):
            raise InputError(f"The file is {what}. Save it as CSV, xlsx or another listed format.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data[:400])
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and b"\0" in data:
            raise InputError("The file is binary, and in no format that can be read.") from None
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not {encoding} text (byte {data[error.start]:#x}). "
            "Name the file's code page, such as encoding='cp1252'."
        ) from None
    if "\0" in text:
        raise InputError("The file holds NUL bytes: it is binary, damaged or needs encoding=.")
    # Joined files carry byte-order marks inside, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked_encoding(start: bytes) -> str:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    return declared[1].decode() if declared else "utf-8"


def _text_format(text: str, suffix: str) -> str:
    start = text[:65536].lstrip()
    uncommented = re.sub(r"(?m)^[#%].*", "", start).lstrip()
    for format, opening in _OPENINGS.items():
        if re.match(opening, start if format == "mtx" else uncommented, re.IGNORECASE):
            return format
    if suffix in _FOREIGN or re.match(r'\[?\s*\{\s*"|\[\[|(?i:<html)', start):
        raise InputError(
            "This kind of file cannot be read: convert it to CSV or GraphML. "
            "If it is a table, pass format='table'."
        )
    return _SUFFIXES.get(suffix, "table")
