"""Checks that the parts of a study file share."""

import contextlib
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from coa_jax import checks
from coa_jax.study import sources, text
from coa_jax.study.sources import Source


class EntryError(ValueError):
    """What went wrong in one part of a study file."""

    def __init__(self, entry: str, cause: BaseException) -> None:
        super().__init__(f"{entry}: {cause}")
        self.entry, self.cause = entry, cause


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:  # importing the user's file can raise anything
        raise EntryError(place, error) from error


def check_keys(table: dict, valid: tuple[str, ...]) -> None:
    for key in table:
        if key not in valid:
            raise ValueError(checks.unknown("key", key, valid))


def check_unambiguous(key: str, count: Any) -> None:
    if isinstance(count, list | dict):
        for item in count.values() if isinstance(count, dict) else count:
            check_unambiguous(key, item)
    elif isinstance(written := getattr(count, "text", count), str) and (doubt := text.ambiguity(written)):
        raise ValueError(f"{key} = {doubt}")
    elif isinstance(count, str) and count.isdecimal():
        raise TypeError(f"{key} must be a whole number, not {count!r}; write it without quotes")


def check_distinct(message: str, names: list) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(message.format(name))


def line(key: str, value: Any) -> str:
    """Text on one line."""
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{key} must be some text in quotes, not {value!r}")
    line = " ".join(value.split())
    if any(unicodedata.category(letter) == "Cc" for letter in line):
        raise ValueError(f"{key} has a control character: {value!r}")
    return line


def check_path(reference: str) -> None:
    if any(letter < " " for letter in reference):  # TOML read the \n of sub\new.py as an escape
        raise ValueError(f"write paths with / in place of \\, in {reference!r}")


def source(reference: str, folder: Path, kind: str) -> tuple[str, Source]:
    check_path(reference)
    path, name = sources.split(reference.strip(), folder, kind)
    return name, Source.read(path)


def frozen(value: Any) -> Any:
    """A static setting must be hashable."""
    if isinstance(value, text.Ambiguous):
        return float(value)
    return tuple(map(frozen, value)) if isinstance(value, list) else value
