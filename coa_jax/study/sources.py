"""The user's Python files: importing them, telling their versions apart, and taking them to a worker."""

import ast
import atexit
import contextlib
import functools
import hashlib
import importlib.util
import io
import shutil
import sys
import tempfile
import threading
import tokenize
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from coa_jax import checks
from coa_jax.study.design import canonical

_lock = threading.Lock()  # a Dask worker runs cells in threads
_imported_files: set[str] = set()


class Source(NamedTuple):
    """A file, and the modules beside it that it imports, as (relative path, text). The file comes first."""

    folder: str
    files: tuple[tuple[str, str], ...]

    @classmethod
    def read(cls, path: Path) -> "Source":
        texts: dict[Path, str] = {}
        waiting = [path]
        while waiting:
            if (file := waiting.pop()) not in texts:
                texts[file] = _text(file)
                waiting += _local_imports(file, texts[file], path.parent)
        ordered = [path, *sorted(texts.keys() - {path}, key=Path.as_posix)]
        return cls(
            str(path.parent), tuple((f.relative_to(path.parent).as_posix(), texts[f]) for f in ordered)
        )

    @property
    def digest(self) -> str:
        """Of the code alone: not of the file's name or place, nor of comments, docstrings or layout."""
        (_, code), *neighbours = ((name, _meaning(ast.parse(text))) for name, text in self.files)
        return hashlib.sha256(canonical([code, neighbours]).encode()).hexdigest()[:32]

    @property
    def versions(self) -> dict[str, str]:
        """Of the packages that these files have imported."""
        names = {
            name.partition(".")[0]
            for _, text in self.files
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.Import | ast.ImportFrom)
            for name in (
                [node.module or ""] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            )
        }
        packages = sorted(names - sys.stdlib_module_names - {"coa_jax"})
        found = {name: getattr(sys.modules.get(name), "__version__", None) for name in packages}
        return {name: version for name, version in found.items() if isinstance(version, str)}

    def module(self) -> ModuleType:
        with _lock:
            return _import_source(self)


def split(reference: str, folder: Path, kind: str) -> tuple[Path, str]:
    """The file and the name in FILE.py:NAME."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        example = "model.py:loss" if kind == "function" else "rivals.py:optimise"
        raise ValueError(f"name a file and a {kind} in it, as in {example}, not {reference!r}")
    path = (folder / file.replace("\\", "/")).resolve()
    if not path.is_file():
        raise ValueError(f"there is no file {file}" + (f" in {folder}" if folder != Path() else ""))
    return path, name


def import_file(path: Path) -> ModuleType:
    # Under its own name if that is free, so that workers can import it.
    name = path.stem if path.stem not in sys.modules else f"_coa_{path.stem}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    _imported_files.add(str(path))
    sys.path.insert(0, str(path.parent))  # as for a script, so that it can import its neighbours
    # Not through cached bytecode, which misses an edit of the same length within the same second.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def member(module: ModuleType, name: str, kind: str) -> Any:
    if not callable(found := getattr(module, name, None)):
        others = [key for key, value in vars(module).items() if callable(value)]
        fault = checks.unknown(kind, name, others) if others else f"it has no {kind} {name!r}"
        raise ValueError(f"{Path(str(module.__file__)).name}: {fault}")
    return found


class Failure(NamedTuple):
    """An exception as plain text, which survives the way from a worker."""

    text: str
    kind: str | None = None
    place: str | None = None  # in a file of the user's

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _imported_files
        ]
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else None
        if isinstance(error, SystemExit):
            return cls(f"it called sys.exit({'' if error.code is None else repr(error.code)})", None, place)
        # These are how the library itself reports a mistake, and their text says it all.
        plain = type(error) in (ValueError, TypeError, ImportError) or isinstance(error, OSError)
        return cls(" ".join(str(error).split()), None if plain and not place else type(error).__name__, place)


def _text(path: Path) -> str:
    try:
        return importlib.util.decode_source(path.read_bytes())
    except (SyntaxError, UnicodeError):
        raise ValueError(f"Python cannot decode {path.name}; save it as UTF-8") from None


def _meaning(node: Any) -> Any:
    """A syntax tree as plain data. Empty fields are left out, since each new Python adds some."""
    if isinstance(node, list):
        return [_meaning(item) for item in node if not _is_remark(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return node
    fields = {name: _meaning(value) for name, value in ast.iter_fields(node)}
    return [type(node).__name__, {name: value for name, value in fields.items() if value not in (None, [])}]


def _is_remark(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _local_imports(file: Path, text: str, root: Path) -> Iterator[Path]:
    for node in ast.walk(ast.parse(text, file.name)):
        if isinstance(node, ast.Import):
            start, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.parents[min(node.level, len(file.parents)) - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}".strip(".") for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names if name.partition(".")[0] != "coa_jax"):
            for depth in range(1, len(parts) + 1):
                stem = start.joinpath(*parts[:depth])
                candidates = (stem.with_suffix(".py"), stem / "__init__.py")
                yield from (path for path in candidates if path.is_file() and path.is_relative_to(root))


@functools.cache
def _import_source(source: Source) -> ModuleType:
    folder = _folder_holding(source)
    # A long-lived worker may hold neighbours of the same names from an earlier study.
    packages = {Path(name).parts[0].removesuffix(".py") for name, _ in source.files[1:]}
    ours = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    if any(getattr(sys.modules[name], "__file__", None) in _imported_files for name in ours):
        for name in ours:
            del sys.modules[name]
    for name, _ in source.files[1:]:
        _drop_bytecode(folder / name)
    _imported_files.update(str(folder / name) for name, _ in source.files)
    importlib.invalidate_caches()
    return import_file(folder / source.files[0][0])


def _drop_bytecode(path: Path) -> None:
    """For the reason in `import_file`."""
    with contextlib.suppress(OSError):
        Path(importlib.util.cache_from_source(str(path))).unlink()


def _folder_holding(source: Source) -> Path:
    """The original folder if this machine has it unedited, as the code may read data there; or a copy."""
    folder = Path(source.folder)
    with contextlib.suppress(OSError, ValueError):
        if all(_text(folder / name) == text for name, text in source.files):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="coa-study-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, text in source.files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        encoding, _ = tokenize.detect_encoding(io.BytesIO(text.encode()).readline)
        (folder / name).write_text(text, encoding=encoding)
    return folder
