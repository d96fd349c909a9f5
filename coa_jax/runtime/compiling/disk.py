"""The cache on disk: bytes by key, private to the user and bounded in size.

Nothing here raises. A cache that is damaged, read-only or someone else's only costs time.
"""

import contextlib
import hashlib
import os
import re
from pathlib import Path

import jax
import platformdirs

from coa_jax.runtime.files import replace_atomically

_MOST_BYTES = 256 * 2**20
_SUFFIX = ".coa-program"
_OURS = re.compile(rf"\.?[0-9a-f]{{64}}{re.escape(_SUFFIX)}")  # or a draft of ours that a crash left


def folder() -> Path | None:
    """None if the cache is off, or if others could put programs there."""
    setting = os.environ.get("COA_JAX_CACHE", "")
    if (
        setting.lower() in ("0", "off", "false", "no")
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return None
    with contextlib.suppress(OSError, RuntimeError):  # the latter if there is no home
        is_folder = setting.lower() not in ("", "1", "on", "true", "yes")
        base = Path(setting).expanduser() if is_folder else platformdirs.user_cache_path("coa-jax", False)
        path = base / "programs"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o077):
            return path
    return None


def read(key: str) -> bytes | None:
    if (path := _path(key)) is None:
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    if checksum != _checksum(key, content):
        return None
    with contextlib.suppress(OSError):
        path.touch(0o600)  # the least recently used go first
    return content


def write(key: str, content: bytes) -> None:
    if len(content) <= _MOST_BYTES // 8 and (path := _path(key)):
        with contextlib.suppress(OSError):
            with replace_atomically(path, durable=False) as file:
                file.write(_checksum(key, content) + content)
            _trim(path.parent)


def remove_programs_of_version_0_1_0() -> None:
    """Its `coa run` kept them with no bound on their size, and nothing reads them now."""
    with contextlib.suppress(OSError, RuntimeError):
        base = platformdirs.user_cache_path("coa-jax", False)
        for path in [*base.glob("*-cache"), *base.glob("*-atime")]:
            path.unlink()


def _path(key: str) -> Path | None:
    place = folder()
    return place and place / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _trim(place: Path) -> None:
    entries = []
    for entry in os.scandir(place):
        with contextlib.suppress(OSError):  # another process may be trimming too
            if _OURS.match(entry.name):
                entries.append((entry.stat().st_mtime, max(entry.stat().st_size, 4096), entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            Path(path).unlink(missing_ok=True)
