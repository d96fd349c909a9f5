"""Many methods on many problems: running, storing, statistics and a report. See docs/reference/study.md."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from coa_jax import checks

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(folder: str | os.PathLike, table: str = "runs") -> "pd.DataFrame":
    """A table of the finished runs in the folder of a `coa study`. It needs the `study` extra.

    Args:
        folder: The study's `--out`.
        table: "runs" has a row for each run, and "history" its curve of convergence. "hits" has the
            evaluation at which each run first reached each target, and "ert" and "ecdf" what follows
            from those. These three warn of cells that have no first hits.

    Examples:
        After `coa study study.toml --out results`:

        >>> from coa_jax import study
        >>> runs = study.load("results")
        >>> list(runs.columns[:7])
        ['dim', 'problem', 'category', 'method', 'run', 'fun', 'error']
        >>> list(study.load("results", "history").columns)
        ['dim', 'problem', 'method', 'run', 'nfev', 'fun', 'error']
    """
    checks.import_extra("pandas", "study")
    from coa_jax.study import anytime, results

    plain = {"runs": lambda found: found.runs, "history": results.history}
    of_hits: dict = {"hits": anytime.hits, "ert": anytime.ert, "ecdf": anytime.ecdf}
    if table not in plain | of_hits:
        raise ValueError(checks.unknown("table", str(table), plain | of_hits))
    found = results.read(Path(folder).expanduser())
    finished = found.inventory.finished
    for line in [*found.inventory.unreadable, *(anytime.gaps(finished) if table in of_hits else [])]:
        warnings.warn(line, stacklevel=2)
    return of_hits[table](finished) if table in of_hits else plain[table](found)
