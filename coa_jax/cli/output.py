"""The last line that a program prints, in constant memory however much comes before it."""

import codecs
import os
import re
import selectors
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO

from coa_jax.cli import numerals

_CHUNK = 2**16  # bytes
_LONGEST_LINE = 2**13  # far more than any number needs
ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|[()][0-9A-Z]|\][^\x07\x1b\n]*(?:\x07|\x1b\\))")
_UNFINISHED_ESCAPE = re.compile(r"\x1b[\[()]?[0-?]*\Z")


def tail(text: str) -> str:
    """What decides the last line that is not blank, whatever follows. Colours are dropped."""
    text = ESCAPE.sub("", text)
    unfinished = _UNFINISHED_ESCAPE.search(text, max(len(text) - 64, 0))
    end = unfinished.start() if unfinished else len(text)
    body = text[:end].rstrip()
    gap = text[len(body) : end]
    line = body[max(body.rfind("\n"), body.rfind("\r")) + 1 :].lstrip()
    if len(line) > _LONGEST_LINE:
        line = "…" + line[-_LONGEST_LINE:]  # so that a piece of it cannot pass for a number
    return line + ("\n" if "\n" in gap or "\r" in gap else gap[:1]) + text[end:]


def numbers_in(line: str, expected: int | None) -> list[float]:
    """All that it holds, or none. A bare comma parts them only if it cannot mark decimals or thousands."""
    inner = line[1:-1].strip() if line[:1] + line[-1:] in ("[]", "()") else line
    is_list = inner != line or (expected or 1) > 1 or line.count(".") > 1
    parts = re.split(r"\s*[,;]\s*|\s+" if is_list else r"[,;]?\s+", inner)
    try:
        return [numerals.real(part) for part in (parts if len(parts) > 1 else [line])]
    except ValueError:
        return []


class Reader(threading.Thread):
    """Empties a pipe and closes it. A thread, because Windows cannot wait on several pipes.

    `listen` gets all the text, piece by piece, and a line break at its end.

    Attributes:
        heard: When the latest output came.
        abandoned: Set it to let go of a pipe that some process still holds.
    """

    def __init__(self, pipe: IO[bytes] | None, listen: Callable[[str], None] = lambda _: None) -> None:
        super().__init__(daemon=True)
        self._pipe, self._listen, self._tail = pipe, listen, ""
        self.heard, self.abandoned = time.monotonic(), False
        self.start()

    @property
    def last_line(self) -> str:
        return "".join(self._tail.strip().splitlines()[-1:]).strip()

    def run(self) -> None:
        if self._pipe is None:
            return
        decoder, text = None, "\n"
        with self._pipe:
            for chunk in self._chunks(self._pipe.fileno()):
                if decoder is None:
                    wide = chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
                    decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")("replace")
                self._listen(text := decoder.decode(chunk))
                self._tail, self.heard = tail(self._tail + text), time.monotonic()
        if not text.endswith("\n"):
            self._listen("\n")

    def _chunks(self, descriptor: int) -> Iterator[bytes]:
        if sys.platform == "win32":
            yield from iter(lambda: os.read(descriptor, _CHUNK), b"")
            return
        with selectors.DefaultSelector() as selector:
            selector.register(descriptor, selectors.EVENT_READ)
            while not self.abandoned:
                if selector.select(0.1):
                    if not (chunk := os.read(descriptor, _CHUNK)):
                        return
                    yield chunk
