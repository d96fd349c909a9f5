"""The runs in the form of the logs that `ioh` writes and IOHanalyzer reads."""

import io
import json
import re
import zipfile
from collections import defaultdict

import numpy as np

from coa_jax.study.anytime import Finished
from coa_jax.study.design import Cell, Design, ProblemEntry
from coa_jax.study.steps import Steps
from coa_jax.study.store import Record

_FORMAT = "0.3.22"  # a version of ioh that writes it
_OTHERS_FROM = 101


def archive(design: Design, finished: Finished) -> bytes:
    """A zip file with a folder for each method, from cells that have first hits."""
    numbers, methods = _numbers(design.problems), [method.label for method in design.methods]
    files, logs = {}, defaultdict(list)
    for cell, record in finished:
        folder = f"{1 + methods.index(cell.method.label)}_{_plain(cell.method.label)}"
        logs[folder, numbers[cell.problem.label], _plain(cell.problem.label)].append((cell, record))
    for (folder, number, name), cells in logs.items():
        scenarios = []
        for cell, record in cells:
            path = f"data_f{number}_{name}/IOHprofiler_f{number}_DIM{cell.dim}.dat"
            runs = [_steps(cell, record, run) for run in range(len(record.fun))]
            instances = [1] * len(runs) if record.instance is None else record.instance.tolist()
            files[f"{folder}/{path}"] = "".join(map(_lines, runs))
            scenarios.append(
                {"dimension": cell.dim, "path": path, "runs": list(map(_summary, runs, instances))}
            )
        settings = ", ".join(f"{key}={value}" for key, value in cell.method.settings.items())
        about = {
            "version": _FORMAT,
            "suite": "BBOB" if cell.problem.instances else "unknown_suite",
            "function_id": number,
            "function_name": name,
            "maximization": False,
            "algorithm": {"name": cell.method.label, "info": f"{cell.method.identity['name']}({settings})"},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": scenarios,
        }
        files[f"{folder}/IOHprofiler_f{number}_{name}.json"] = json.dumps(about)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as zipped:
        for path, text in files.items():
            zipped.writestr(zipfile.ZipInfo(path), text, zipfile.ZIP_DEFLATED)  # undated
    return content.getvalue()


def _plain(label: str) -> str:
    return re.sub("[^A-Za-z0-9]+", "-", label).strip("-")[:40]


def _numbers(problems: list[ProblemEntry]) -> dict[str, int]:
    """IOHanalyzer knows a function by its number. BBOB keeps its own, and so does CEC 2017 without it."""
    suite = "bbob:" if any(problem.instances for problem in problems) else "cec2017:"
    names = {problem.label: problem.identity["name"] for problem in problems}
    return {
        label: int(name.removeprefix(suite)) if name.startswith(suite) else place
        for place, (label, name) in enumerate(names.items(), _OTHERS_FROM)
    }


def _steps(cell: Cell, record: Record, run: int) -> Steps:
    """The errors at the first hits, and at those moments of the history at which they had fallen."""
    hit = record.hit_nfev[run] > 0
    nfev = np.concatenate([[1], record.hit_nfev[run, hit], record.history_nfev[run]])
    first = np.nan if record.first_fun is None else record.first_fun[run]
    values = np.concatenate([[first], record.hit_fun[run, hit], record.history_fun[run]]).astype(float)
    order = np.lexsort((values, nfev))
    return Steps.of(nfev[order], values[order] - cell.problem.optimum, int(nfev[-1]))


def _rows(run: Steps) -> list[tuple[int, float]]:
    """Readers find a run's start by its first evaluation and its cost by its last, so both have a row."""
    nfev, huge = np.union1d(run.nfev, [1, run.spent]), np.finfo(float).max  # JSON has no word for ∞
    return list(zip(nfev.tolist(), np.nan_to_num(run.best_by(nfev), nan=huge).tolist(), strict=True))


def _lines(run: Steps) -> str:
    return "evaluations raw_y\n" + "".join(f"{nfev} {error!r}\n" for nfev, error in _rows(run))


def _summary(run: Steps, instance: int) -> dict:
    nfev, error = min(_rows(run), key=lambda row: row[1])
    return {"instance": instance, "evals": run.spent, "best": {"evals": nfev, "y": error, "x": []}}
