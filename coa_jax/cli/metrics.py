"""Named numbers in what a program prints: `val_loss=0.3`, `val_loss: 0.3` or a line of JSON."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

from coa_jax import checks
from coa_jax.cli import numerals
from coa_jax.cli.output import ESCAPE

_LONGEST_LINE = 2**20
_MOST_NAMES = 50  # that are kept, to suggest one for a misspelt metric
_SIGN = r"[-+\u2212\u2010-\u2013]?"
_NUMBER = rf"{_SIGN}(?:(?:\d+\.\d*|\.\d+|\d+)(?:[edq]{_SIGN}\d+)?|(?:nan|inf(?:inity)?)\b)"
# The value may be quoted, or wrapped as in tensor(0.3) and np.float64(0.3).
_VALUE = rf"""["']?\s*(?:=>?|:=?)\s*["']?(?:[a-z_][\w.]*\()?\[?(?P<number>{_NUMBER})"""
_START = r"(?<![\w/.@-])"  # or loss would be found in val_loss and val/loss
_ANY_NAME = re.compile(rf"{_START}([a-z_][\w/.@-]{{0,80}}){_VALUE}", re.IGNORECASE)
_RUNS_ON = re.compile(r"[,.'\u2019:/-]\d|[^\W_]")


class Metric:
    """Reads one name's values from output that comes in pieces.

    Attributes:
        values: Those so far, in order.
        doubt: Why a line that has the name could not be read, or None.
    """

    def __init__(self, name: str) -> None:
        if not name.strip():
            raise ValueError("--metric needs a name, as in --metric val_loss")
        self.name, self._pattern = name, re.compile(f"{_START}{re.escape(name)}(?i:{_VALUE})")
        self.values: list[float] = []
        self.doubt: str | None = None
        self._unfinished, self._others = "", dict[str, None]()

    def feed(self, text: str) -> None:
        *lines, rest = (self._unfinished + text).split("\n")
        self._unfinished = rest if len(rest) <= _LONGEST_LINE else "_" + rest[-_LONGEST_LINE // 2 :]
        for line in lines:
            self._read(ESCAPE.sub("", line))

    def why_missing(self) -> str:
        summary = f"it printed no {self.name}"
        return f"{summary} ({checks.unknown('metric', self.name, self._others)})" if self._others else summary

    def _read(self, line: str) -> None:
        if not self.values and len(self._others) < _MOST_NAMES:
            self._others |= dict.fromkeys(match[1] for match in _ANY_NAME.finditer(line[:1000]))
        if self.name.rpartition(".")[2] not in line and "\\" not in line:  # JSON may escape a name
            return
        # A progress bar draws itself again and again, and only its last state counts.
        for drawn in reversed(line.split("\r")):
            found = self._in_json(drawn)
            if found := self._in_text(drawn) if found is None else found:
                self.values += found
                return

    def _in_text(self, line: str) -> list[float]:
        if not (match := self._pattern.search(line)):
            return []
        if _RUNS_ON.match(line, match.end()):
            word = line[match.start("number") :].split()[0]
            self.doubt = f"its {self.name}, {word[:40]!r}, is no plain number such as 1234.5"
            return []
        return [numerals.real(match["number"])]

    def _in_json(self, line: str) -> list[float] | None:
        """None if the line is no JSON object. A nested name may be given with its path, as in val.loss."""
        try:
            entries = dict(_flattened(json.loads(line))) if line.lstrip().startswith("{") else None
        except (ValueError, RecursionError):
            entries = None
        if entries is None:
            return None
        paths = [self.name] if self.name in entries else [p for p in entries if p.endswith(f".{self.name}")]
        if len(paths) > 1:
            self.doubt = f"{self.name} could mean {' or '.join(paths)}; give one of those as --metric"
        if len(paths) != 1:  # a logger may wrap a line of text
            return [] if paths else self._in_text(line)
        found, entry = [], entries[paths[0]]
        for item in entry if isinstance(entry, list) else [entry]:
            with contextlib.suppress(ValueError):  # as for null, before the first validation
                found.append(numerals.real(str(item)))
        return found


def _flattened(data: dict, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, entry in data.items():
        if isinstance(entry, dict):
            yield from _flattened(entry, f"{prefix}{key}.")
        else:
            yield prefix + key, entry
