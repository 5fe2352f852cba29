"""Replace a file whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO

_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_IN_USE = "It may be open in another program"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A seekable file that takes the place of `path` if the block ends without an error.

    If `path` refuses only then, the error names another file that holds the content.
    """
    with _naming(path):
        if is_stream(path):
            with tempfile.TemporaryFile() as spool:
                yield spool
                spool.seek(0)
                with open(path, "ab") as stream:
                    shutil.copyfileobj(spool, stream)
            return
        target = _target(path)
        temporary = _beside(target)
        try:
            with open(temporary, "x+b") as file:
                # Before the content, which may be private.
                _copy_permissions(target, temporary)
                yield file
                file.flush()
                os.fsync(file.fileno())
            _rename(temporary, target)
        except BaseException:
            with suppress(OSError):
                temporary.unlink()
            raise
        _sync_folder(target.parent)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that `replacing` would meet as things stand, and change nothing."""
    with _naming(path):
        if not is_stream(path):
            target = _target(path)
            temporary = _beside(target)
            temporary.touch(exist_ok=False)
            temporary.unlink()
            if sys.platform == "win32" and target.exists():
                try:
                    target.open("r+b").close()
                except PermissionError as error:
                    raise OSError(error.errno, f"{error.strerror}. {_IN_USE}") from None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether this is a pipe or a device, which must be written to and never replaced."""
    if os.path.abspath(path).startswith(_DESCRIPTORS):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def real_path(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _target(path: str | os.PathLike[str]) -> Path:
    target = real_path(path)
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    with suppress(FileNotFoundError):
        target.stat()
        # A rename would get round the file's own protection.
        if not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    return target


def _rename(temporary: Path, target: Path) -> None:
    """Windows will not replace a file that a program such as Excel has open."""
    try:
        try:
            os.replace(temporary, target)
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.EXDEV):
                raise
            _overwrite(temporary, target)
    except OSError as error:
        try:
            kept = _keep_aside(temporary, target)
        except OSError:
            raise error from None
        cause = f". {_IN_USE}, so the" if isinstance(error, PermissionError) else ". The"
        raise OSError(error.errno, f"{error.strerror}{cause} new content is in {kept}") from None


def _overwrite(temporary: Path, target: Path) -> None:
    """A file that is mounted on its own, as into a container, can only be written in place."""
    with open(temporary, "rb") as new, open(target, "wb") as file:
        shutil.copyfileobj(new, file)
        file.flush()
        os.fsync(file.fileno())
    temporary.unlink()


def _keep_aside(temporary: Path, target: Path) -> Path:
    names = (target.with_stem(f"{target.stem}-{number}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    os.rename(temporary, kept)
    return kept


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")


def _copy_permissions(old: Path, new: Path) -> None:
    # There may be no old file, and some file systems have no modes or owners.
    with suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if hasattr(os, "chown"):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)


def _sync_folder(folder: Path) -> None:
    # Makes the rename outlast a power cut, where folders can be opened.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Errors name the user's file, not the temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
