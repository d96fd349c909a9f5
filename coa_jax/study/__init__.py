"""Many methods on many problems: running, storing, statistics and a report. See docs/reference/study.md."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from coa_jax import checks

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(folder: str | os.PathLike) -> "pd.DataFrame":
    """The finished runs in the folder of a `coa study`, one to a row. It needs the `study` extra.

    Examples:
        After `coa study study.toml --out results`:

        >>> from coa_jax import study
        >>> runs = study.load("results")
        >>> list(runs.columns[:7])
        ['dim', 'problem', 'category', 'method', 'run', 'fun', 'error']
    """
    checks.import_extra("pandas", "study")
    from coa_jax.study import results

    found = results.read(Path(folder).expanduser())
    for line in found.inventory.unreadable:
        warnings.warn(line, stacklevel=2)
    return found.runs
