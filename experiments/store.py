"""The results of every experiment: figures of runs as CSV tables, and timings as JSON.

Each write is all or nothing, so a job that stores its cells as they finish can be killed and resumed.
"""

import csv
import gzip
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

from coa_jax.runtime.files import replace_atomically

RESULTS = Path(__file__).parent / "results"

Cells = dict[Any, list[Any]]  # the rows under each key


class Table(NamedTuple):
    """A CSV file, gzipped if its name ends in .gz.

    Its columns are the fields of two named tuples, each an int, a float or a str. The rows that share a
    key are a cell, which is stored whole or not at all.
    """

    path: Path
    key: Any
    row: Any

    @property
    def header(self) -> list[str]:
        return [*self.key._fields, *self.row._fields]


def read(table: Table) -> Cells:
    if not table.path.exists():
        return {}
    content = table.path.read_bytes()
    text = (gzip.decompress(content) if table.path.suffix == ".gz" else content).decode()
    lines = csv.reader(io.StringIO(text, newline=""))
    if (header := next(lines, [])) != table.header:
        raise ValueError(f"{table.path} has the columns {header}, not {table.header}")
    parsers = [*table.key.__annotations__.values(), *table.row.__annotations__.values()]
    cells: Cells = {}
    width = len(table.key._fields)
    for line in lines:
        fields = [parse(field) for parse, field in zip(parsers, line, strict=True)]
        cells.setdefault(table.key(*fields[:width]), []).append(table.row(*fields[width:]))
    return cells


def write(table: Table, cells: Cells) -> None:
    """The same cells give the same bytes, and every float reads back with the same bits."""
    text = io.StringIO()
    lines = ([*key, *row] for key in sorted(cells) for row in cells[key])
    csv.writer(text, lineterminator="\n").writerows([table.header, *lines])
    content = text.getvalue().encode()
    with replace_atomically(table.path) as file:
        file.write(gzip.compress(content, mtime=0) if table.path.suffix == ".gz" else content)


def update(table: Table, cells: Cells) -> None:
    """Add or replace cells. The file is read anew, since another job may have added its own."""
    write(table, read(table) | cells)


def read_json(path: Path) -> dict:
    return json.loads(path.read_bytes()) if path.exists() else {}


def write_json(path: Path, content: dict) -> None:
    with replace_atomically(path) as file:
        file.write(json.dumps(content, indent=1).encode() + b"\n")
