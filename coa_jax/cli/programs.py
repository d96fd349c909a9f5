"""The files behind a command: why one cannot start, and whether they have changed."""

import codecs
import contextlib
import errno
import hashlib
import itertools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from coa_jax.runtime.processes import ProcessGroups

_LARGEST_HASHED = 2**26  # bytes; a larger file goes by its size and date
_CRLF = "has Windows line endings (CRLF); save it with LF, or run dos2unix on it"


def locate(name: str) -> str:
    """The program's path, unless it is sure not to start."""
    if (path := shutil.which(name)) is None:
        raise ValueError(f"{name} is not found, or is not executable{_advice(name)}")
    line = _first_line(path)
    if sys.platform != "win32" and line.startswith(b"#!"):
        interpreter, *rest = re.findall(r"[^ \t\n]+", os.fsdecode(line[2:])) or [""]
        through_env = Path(interpreter).name == "env" and len(rest) == 1 and not rest[0].startswith("-")
        needed = rest[0] if through_env else interpreter
        if needed.endswith("\r"):
            raise ValueError(f"{name} {_CRLF}")
        if needed and not (shutil.which(needed) if through_env else Path(needed).exists()):
            raise ValueError(f"the first line of {name} names the interpreter {needed}, which is not found")
    return path


def _advice(name: str) -> str:
    if _is_file(name):
        return f"; write ./{name}" if os.access(name, os.X_OK) else f"; run chmod +x {name}"
    return f"; to set a variable, begin with env {name}" if re.match(r"\w+=", name) else ""


def start(
    groups: ProcessGroups, arguments: list[str], path: str, merged: bool, **options: Any
) -> subprocess.Popen:
    """With pipes for its output and its errors, or one for both if they are `merged`."""
    errors = subprocess.STDOUT if merged else subprocess.PIPE
    try:
        return groups.start(arguments, stdout=subprocess.PIPE, stderr=errors, bufsize=0, **options)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
        raise ValueError(why_not_executable(path)) from None


def why_not_executable(path: str) -> str:
    """For a file whose format the system has refused."""
    line = _first_line(path)
    if line.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return f"{path} begins with a byte-order mark, which hides a #! line; save it as UTF-8 without one"
    if b"\0" in line:
        return f"{path} is not a program for this kind of machine"
    if sys.platform == "win32":
        return f"Windows cannot start {path} by itself; put its interpreter first, as in python {path}"
    return f"{path} does not begin with a #! line that names its interpreter; add one, such as #!/bin/sh"


def line_ending_hints(files: list[Path]) -> list[str]:
    """Some interpreters bear CRLF, so this is only for a command that has failed."""
    lines = {} if sys.platform == "win32" else {file: _first_line(file) for file in files}
    return [
        f"{file} {_CRLF}"
        for file, line in lines.items()
        if line.endswith(b"\r\n") and (line.startswith(b"#!") or file.suffix == ".sh")
    ]


def named_files(words: list[str]) -> list[Path]:
    """Also those in --option=FILE, in the script of `sh -c`, and after `python -m`."""
    pieces = [piece for word in words for piece in re.split(r"""[\s=;|&<>()'"]+""", word)]
    modules = [f"{word.replace('.', '/')}.py" for flag, word in itertools.pairwise(words) if flag == "-m"]
    names = dict.fromkeys([*words, *(word.partition("=")[2] for word in words), *pieces, *modules])
    return [Path(name) for name in names if _is_file(name) and not name.startswith(("/dev/", "/proc/"))]


def checksum(files: list[Path]) -> str:
    total = hashlib.sha256()
    for file in files:
        with contextlib.suppress(OSError):  # a program may be executable and not readable
            facts = file.stat()
            large = facts.st_size > _LARGEST_HASHED
            total.update(b"%d %d" % (facts.st_size, facts.st_mtime_ns) if large else file.read_bytes())
    return total.hexdigest()[:32]


def _is_file(name: str) -> bool:
    with contextlib.suppress(OSError):  # a word can be too long for a name
        return Path(name).is_file()
    return False


def _first_line(path: str | Path) -> bytes:
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        return file.readline(256)
    return b""
