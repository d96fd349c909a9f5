"""A container's limits on CPU time and memory, from the files of Linux's control groups, v1 and v2."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROC = Path("/proc/self")


def cpu_limit() -> float:
    """In cores, perhaps a fraction. Infinite if there is none."""

    def of(group: Path) -> float:
        words = _words(group / "cpu.max") or [
            *_words(group / "cpu.cfs_quota_us"),
            *_words(group / "cpu.cfs_period_us"),
        ]
        quota, period = map(_limit, [*words, "", ""][:2])
        return quota / period if period < math.inf else math.inf

    return min(map(of, _groups("cpu")), default=math.inf)


def memory_limit() -> float:
    """In bytes. Infinite if there is none."""
    files = (group / name for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min((_limit(word) for file in files for word in _words(file)), default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as a limit binds all groups below."""
    paths = {}
    for line in _text(_PROC / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, options, root, folder in _mounts():
        if kind in paths and (kind == "cgroup2" or controller in options):
            # A container may be told its path on the host, while its own group is all that is mounted.
            parts = paths[kind].relative_to(root).parts if paths[kind].is_relative_to(root) else ()
            if ".." not in parts:
                yield from (Path(folder, *parts[:depth]) for depth in range(len(parts) + 1))


def _mounts() -> Iterator[tuple[str, list[str], str, str]]:
    """Each file system's type and options, the part of it that is mounted, and where."""
    for line in _text(_PROC / "mountinfo").splitlines():
        mount, _, system = (half.split() for half in line.partition(" - "))
        if len(mount) >= 5 and system and system[0].startswith("cgroup"):
            yield system[0], system[-1].split(","), _unescape(mount[3]), _unescape(mount[4])


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _limit(word: str) -> float:
    """No limit is written as "max" in v2, and as -1 in v1."""
    return int(word) if word.isdecimal() and int(word) > 0 else math.inf


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _text(file: Path) -> str:
    try:
        return file.read_text("utf-8", "surrogateescape")
    except OSError:  # another system, or a controller that is off
        return ""
