"""From a path to a file's unpacked content, within the limits on size."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

from graphbayes.errors import InputError, examples
from graphbayes.inputs.table import Column
from graphbayes.support.limits import MAX_FILE_BYTES, check_node_count

# Real graphs compress 3 to 30 times. Up to the allowance, any ratio is harmless.
_MAX_RATIO = 200
_ALLOWANCE = 32 * 2**20
_ZIP = b"PK\x03\x04"
_PAPERWORK = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.|read_?me|licen[cs]e|citation)|\.(md|html?|pdf)$|/$"
)


@dataclass(frozen=True)
class Source:
    """A file's content: `data` for the binary formats, `text` for the others."""

    name: str
    #: The size on disk, which bounds what the content may expand to.
    size: int
    data: bytes = b""
    #: The names in a zip archive that is a format of its own, as xlsx is.
    members: tuple[str, ...] = ()
    text: str = ""
    format: str = ""


@dataclass(frozen=True)
class Options:
    """The readers' options that reach a parser."""

    source: Column = None
    target: Column = None
    weight: Column = None
    node_id: Any = None
    header: bool | int | None = None
    sep: str | None = None
    decimal: str | None = None
    comment: str | None = None
    sheet: str | int | None = None


@contextmanager
def reading(path: Any) -> Iterator[Path]:
    """Give every error the file's name, since two files are usually read together."""
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"Pass the path of a file, not {repr(path)[:60]}.")
    try:
        yield Path(path).expanduser() if str(path).startswith("~/") else Path(path)
    except InputError as error:
        raise InputError(" ".join(f"{path}: {error}".splitlines())) from error.__cause__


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


def unpack(path: Path) -> Source:
    """The file's bytes, out of gzip and out of a zip archive that holds one file."""
    data = _read_bytes(path)
    name, size = path.name, len(data)
    # Deep enough for a gzipped file in a zip archive; an archive can hold itself.
    for _ in range(3):
        if data.startswith(b"\x1f\x8b"):
            name, data = re.sub(r"(?i)\.gz$", "", name), _gunzip(data, size)
        elif data.startswith(_ZIP):
            with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = _checked_members(archive, size)
                if any(re.search(r"^xl/|^mimetype$|\.(npy|pkl)$", item) for item in members):
                    return Source(name, size, data, members)
                member = _only_file(members)
                with archive.open(member) as file:
                    name, data = PurePosixPath(member).name, _read_checked(file)
        else:
            return Source(name, size, data)
    raise InputError("The file is packed several times over. Unpack it.")


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("This is a directory, not a file.")
        if path.is_char_device() or path.is_block_device():
            raise InputError("This is a device, not a file.")
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_checked(file)
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from error
    return data


def _gunzip(data: bytes, size: int) -> bytes:
    with parsing("gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as unpacked:
        # Measure first, so that a bomb is refused without being held in memory.
        while unpacked.read(2**20):
            check_size(unpacked.tell(), size)
        unpacked.seek(0)
        return unpacked.read()


def _read_checked(file: Any) -> bytes:
    """Read in pieces, since a pipe does not tell its size."""
    buffer = io.BytesIO()
    while chunk := file.read(2**20):
        buffer.write(chunk)
        check_size(buffer.tell())
    return buffer.getvalue()


def check_size(size: int, packed: int | None = None) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"The file's content is larger than the limit, {MAX_FILE_BYTES:,} bytes.")
    if packed and size > max(_ALLOWANCE, _MAX_RATIO * packed):
        raise InputError(
            f"The file expands to over {_MAX_RATIO} times its size, which is the limit. "
            "If you trust it, store it without compression."
        )


def _checked_members(archive: zipfile.ZipFile, size: int) -> tuple[str, ...]:
    members = archive.infolist()
    check_size(sum(member.file_size for member in members), size)
    # zipfile stops at a member's declared size only for these two methods.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError("The zip archive uses an unusual compression. Unpack it.")
    return tuple(member.filename for member in members)


def _only_file(members: tuple[str, ...]) -> str:
    files = [name for name in members if not _PAPERWORK.search(name)]
    # Collections put a description, x.txt, beside x.gml.
    described = {f"{name[:-4]}.txt" for name in files if name.endswith((".gml", ".net", ".mtx"))}
    files = [name for name in files if name not in described]
    if len(files) != 1:
        raise InputError(
            f"The zip archive must hold one file, and it holds {examples(files, 6) or 'none'}. "
            "Unpack it."
        )
    return files[0]
