"""Storing finished cells in a folder that may fill up or go away."""

import contextlib
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from coa_jax.study import store
from coa_jax.study.design import Cell, Design
from coa_jax.study.store import Record

_LAST_TRIES = (0.0, 1.0, 2.0)  # seconds before each


class Saver:
    """Holds every cell, at about 40 kB each, and so can write again what a failure has cost."""

    def __init__(
        self, folder: Path, design: Design, stored: list[tuple[Cell, Record]], warn: Callable[[str], None]
    ) -> None:
        self._folder, self._design, self._warn = folder, design, warn
        present = store.cell_names(folder)  # one under another name is as well left alone
        self._cells = {name: pair for pair in stored if (name := store.cell_name(pair[0])) in present}
        self._pending: set[str] = set()

    @property
    def unsaved(self) -> list[tuple[Cell, Record]]:
        return [self._cells[name] for name in self._pending]

    def add(self, cell: Cell, record: Record) -> None:
        failing, name = bool(self._pending), store.cell_name(cell)
        self._cells[name] = cell, record
        self._pending.add(name)
        if (error := self._write()) and not failing:
            self._warn(f"cannot store {cell} ({error}); it is kept, and tried again after each cell")

    def close(self) -> None:
        """What still cannot be written goes to a temporary folder."""
        for pause in _LAST_TRIES:
            time.sleep(pause)
            if (error := self._write()) is None:
                return
        sequel = "they are lost"
        with contextlib.suppress(OSError):
            spare = Path(tempfile.mkdtemp(prefix="coa-cells-"))
            store.write_design(spare, self._design)
            for cell, record in self.unsaved:
                store.write_cell(spare, cell, record)
            sequel = f"copy them there from {spare / 'cells'}"
        self._warn(
            f"cannot store {len(self.unsaved):,} of the cells in {self._folder / 'cells'} ({error}); {sequel}"
        )

    def _write(self) -> Exception | None:
        # A folder that went took the earlier cells with it, even if another process has made it again.
        self._pending |= self._cells.keys() - store.cell_names(self._folder)
        failure: Exception | None = None
        try:
            if not store.holds_design(self._folder):
                store.write_design(self._folder, self._design)
        except (OSError, ValueError) as error:
            failure = error
        for name in sorted(self._pending):
            try:
                store.write_cell(self._folder, *self._cells[name])
                self._pending.remove(name)
            except OSError as error:
                failure = error
        return failure
