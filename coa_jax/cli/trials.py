"""A tuning's trials as JSON, as CSV and as lines of progress."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from coa_jax.runtime import files
from coa_jax.tuning import table
from coa_jax.tuning.result import Trial, TuningResult


def facts(result: TuningResult) -> dict[str, Any]:
    """Under their JSON names."""
    found = {name: getattr(result, name) for name in ("direction", "seed", "success", "message")}
    if isinstance(result.direction, str):
        found |= {"best_value": result.best_value, "best_params": result.best_params}
    else:
        found["front"] = [trial.number for trial in result.front]
    return found | {"trials": [dict(vars(trial)) for trial in result.trials]}


def write_csv(path: Path, result: TuningResult, logs: list[Path]) -> None:
    """The columns of `to_dataframe`, and each trial's log. It needs no pandas."""
    trials = result.trials
    others = table.outcomes(trials, None) | {"log": logs}
    columns: dict[str, list] = {"number": [trial.number for trial in trials]}
    for name, label in table.labels(result._space, trials, [*columns, *others]).items():
        columns[label] = [trial.params.get(name) for trial in trials]
    columns |= others
    rows = ([None if _is_nan(cell) else cell for cell in row] for row in zip(*columns.values(), strict=True))
    csv.writer(text := io.StringIO()).writerows([list(columns), *rows])
    files.write_atomically(path, text.getvalue().encode(errors="replace"))


def line(trial: Trial, metric: str, best: float) -> str:
    if trial.error:
        outcome = f"failed ({trial.error})"
    elif trial.pruned:
        outcome = f"pruned at step {len(trial.curve)}, at {trial.curve[-1]:.6g}"
    else:
        outcome = f"{metric} {trial.value:.6g}"
    params = " ".join(f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in trial.params.items())
    lead = "" if math.isnan(best) else f"; best {best:.6g}"
    return f"trial {trial.number}: {outcome}, in {trial.seconds:.3g} s, with {params}{lead}"


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
