"""Writing a file whole or not at all, and having it to oneself."""

import contextlib
import glob
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_PATIENCE = 1.0  # seconds, for a lock whose holder is just ending


def as_path(name: str, path: Any) -> Path:
    """A file as the user named it. It is absolute, because an objective may change the working directory."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a file's path, not {path!r}")
    if (path := Path(path).expanduser().absolute()).is_dir():
        raise ValueError(f"{name} must be a file's path, but {path} is a folder")
    return path


@contextlib.contextmanager
def replace_atomically(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` in one step: a crash leaves the old or the new.

    Unless it is `durable`, a power cut may leave neither.
    """
    path = path.resolve()  # a link stays a link
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with draft.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    with replace_atomically(path) as file:
        file.write(content)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Refuse if another search has this file. The system frees the lock of a process that is killed."""
    import filelock  # slow to import

    path = path.resolve()
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=_PATIENCE)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(lock)
        except filelock.Timeout:
            raise ValueError(
                f"{path} is in use by another search; wait for it to end, or use another path"
            ) from None
        except (OSError, NotImplementedError):
            pass  # a folder that cannot be written can still be read, and some file systems have no locks
        else:
            held.callback(_remove, Path(lock.lock_file))  # while it is held, which filelock allows for
            for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"):
                _remove(draft)  # its writer was killed
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
