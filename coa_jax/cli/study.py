"""`coa study`."""

import argparse
import contextlib
import shlex
import sys
import time
from pathlib import Path
from typing import Any

from tqdm import tqdm

from coa_jax import __version__, checks
from coa_jax.cli.errors import explain
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.study import runner, store, study_file
from coa_jax.study.design import Cell
from coa_jax.study.saving import Saver
from coa_jax.study.sources import Failure
from coa_jax.study.store import Record


def run(options: argparse.Namespace) -> int:
    workers, shown = worker_pools.parse(options.workers), options.out
    if options.scheduler is not None and options.workers != 1:
        raise ValueError("give either --workers or --scheduler")
    # Absolute, because the user's code may change the working directory.
    folder = Path(shown).expanduser().absolute()
    study = study_file.read(Path(options.file).expanduser())
    if options.dim not in (None, *study.design.max_evals):
        raise ValueError(f"--dim is {options.dim}, but the study's dims are {list(study.design.max_evals)}")
    with contextlib.ExitStack() as cleanup:
        if options.scheduler is not None:
            workers = cleanup.enter_context(_connect(options.scheduler))
        store.write_design(folder, study.design)
        inventory = store.take_inventory(folder, study.design)
        saver = Saver(folder, study.design, inventory.finished, lambda warning: _log(f"coa: {warning}"))
        cleanup.callback(saver.close)
        absent = _import(study, _wanted(inventory.missing, options.dim), saver)
        cells = [
            cell for cell in _wanted(inventory.missing, options.dim) if cell.method.label in study.methods
        ]
        total = len(_wanted(study.design.cells(), options.dim)) - absent
        _announce(inventory, total - len(cells), len(cells))
        progress = cleanup.enter_context(contextlib.closing(_Progress(cells)))

        def ended(cell: Cell, outcome: Record | Failure) -> None:
            if isinstance(outcome, Record):
                saver.add(cell, outcome)
            progress.advance(cell, outcome)

        runner.run(study, cells, workers, ended)
    if saver.unsaved:
        print(f"{len(saver.unsaved):,} of {total:,} cells are finished but not in {shown}")
        return 1
    if progress.failures:
        print(
            f"{progress.failures:,} of {total:,} cells failed and the rest are stored; run it again to retry"
        )
        return 1
    part = "the study" if options.dim is None else f"D = {options.dim}"
    but = f", except that its files of results lack {absent:,} of the cells" if absent else ""
    print(f"{part} is complete{but}; next: coa report {shlex.quote(shown)}")
    return 0


def _log(line: str) -> None:
    with contextlib.suppress(OSError):  # the log may be on the disk that is full
        tqdm.write(line, file=sys.stderr)


def _wanted(cells: list[Cell], dim: int | None) -> list[Cell]:
    return runner.distinct([cell for cell in cells if dim in (None, cell.dim)])


def _import(study: study_file.Study, missing: list[Cell], saver: Saver) -> int:
    """Store the cells that come from files of results, and count those that the files lack."""
    absent = []
    for cell in missing:
        if record := study.imported_record(cell):
            saver.add(cell, record)
        elif cell.method.label in study.imported:
            absent.append(cell)
    for note in study.notes:
        _log(f"coa: {note}")
    if absent:
        _log(f"coa: no results for {absent[0]}" + f", nor for {len(absent) - 1:,} more" * (len(absent) > 1))
    return len(absent)


def _announce(inventory: store.Inventory, stored: int, missing: int) -> None:
    for line in inventory.unreadable:
        print(f"coa: {line}", file=sys.stderr)
    makers = {
        record.facts["versions"].get("coa-jax", "?")
        for _, record in inventory.finished
        if not record.imported
    }
    if earlier := sorted(makers - {__version__}):
        print(f"coa: keeping cells that coa-jax {', '.join(earlier)} made", file=sys.stderr)
    others = f"; {inventory.unrelated:,} of other settings are kept, unused" if inventory.unrelated else ""
    print(f"cells: {stored:,} stored, {missing:,} to run{others}", flush=True)


def _connect(address: str) -> Any:
    distributed = checks.import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    if not client.nthreads():
        print("coa: the scheduler has no workers yet; waiting for them", file=sys.stderr)
    return client


class _Progress:
    """A bar on a terminal, and a line for each cell in a log. The time left goes by evaluations."""

    def __init__(self, cells: list[Cell]) -> None:
        self.failures = self._count = self._spent = 0
        self._cells, self._evals = len(cells), sum(cell.max_evals for cell in cells)
        self._began = time.monotonic()
        self._bar = tqdm(
            total=self._cells,
            disable=not (cells and sys.stderr.isatty()),
            bar_format="{n_fmt}/{total_fmt} cells |{bar}| {elapsed} spent{postfix}",
            dynamic_ncols=True,
        )

    def advance(self, cell: Cell, outcome: Record | Failure) -> None:
        self._count += 1
        self._spent += cell.max_evals
        left = tqdm.format_interval((time.monotonic() - self._began) * (self._evals / self._spent - 1))
        if isinstance(outcome, Record) and outcome.outside is not None and outcome.outside.any():
            count = f"{outcome.outside.sum():,} of {outcome.history_nfev[:, -1].sum():,}"
            _log(f"coa: {cell} asked for {count} points outside the box; each was moved to its edge")
        if isinstance(outcome, Failure):
            self.failures += 1
            _log(f"coa: {cell} failed: {explain(outcome)}")
        elif self._bar.disable:
            _log(f"[{self._count}/{self._cells}] {cell}; {left} left")
        self._bar.update()
        self._bar.set_postfix_str(f"{left} left")

    def close(self) -> None:
        self._bar.close()
