"""Memory limits that Linux sets on groups of processes, as in containers and Slurm jobs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS = Path("/proc/self")


class _Files(NamedTuple):
    limit: str
    usage: str
    #: The lines of memory.stat that count cached files, which the kernel frees when it must.
    cached: tuple[str, ...]


_FILES = {
    "cgroup2": _Files("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": _Files(
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def room_in_groups(own_bytes: int) -> list[int]:
    """The bytes left in each limited group that holds this process, or holds its group.

    `own_bytes` stands in for a group's usage where that cannot be read.
    """
    room = []
    for folder, files in _groups():
        # Without a limit, the file is missing or says "max".
        with suppress(OSError, ValueError):
            limit = int((folder / files.limit).read_text())
            room.append(max(limit - _usage(folder, files, own_bytes), 0))
    return room


def _usage(folder: Path, files: _Files, otherwise: int) -> int:
    try:
        stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(stat[name]) for name in files.cached)
        return int((folder / files.usage).read_text()) - cached
    except (OSError, ValueError, KeyError):
        return otherwise


def _groups() -> Iterator[tuple[Path, _Files]]:
    paths = {}
    for line in _lines("cgroup"):
        if found := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            controllers, path = found.groups()
            if not controllers or "memory" in controllers.split(","):
                paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        found = re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if not found:
            continue
        root, mount, kind, options = map(_unescaped, found.groups())
        if kind not in paths or (kind == "cgroup" and "memory" not in options.split(",")):
            continue
        # A container sees only a branch of the tree, whose top is its own group.
        path = paths[kind]
        inside = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
        if ".." not in inside.parts:
            yield from ((Path(mount, part), _FILES[kind]) for part in (inside, *inside.parents))


def _lines(name: str) -> list[str]:
    try:
        return (_PROCESS / name).read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)
