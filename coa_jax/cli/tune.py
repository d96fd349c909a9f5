"""`coa tune`."""

import argparse
import contextlib
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from coa_jax import checks
from coa_jax.cli import figures, parameters, summary, trials, words
from coa_jax.cli.training import Training
from coa_jax.loading import load
from coa_jax.runtime import files
from coa_jax.runtime.workers import pool as worker_pools
from coa_jax.tuning.planner import DEFAULT_TRIALS
from coa_jax.tuning.result import TuningResult
from coa_jax.tuning.tune import tune


def run(options: argparse.Namespace) -> int:
    figure = figures.blank(Path(options.plot)) if options.plot else None  # so that a mistake costs no search
    if (folder := Path(options.out).expanduser()).exists() and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {folder} is a file")
    checkpoint = files.as_path("--checkpoint", options.checkpoint or folder / "checkpoint.coa")
    sheet = Path(options.csv or folder / "trials.csv").expanduser()
    if files.as_path("--csv", sheet) == checkpoint or (options.csv and not os.access(sheet.parent, os.W_OK)):
        raise ValueError(
            f"--csv cannot write {sheet}: it is the checkpoint, or its folder is missing or not writable"
        )
    if options.timeout is not None and not checks.real_number("--timeout", options.timeout, 0):
        raise ValueError("--timeout must be more than 0 seconds")
    space = parameters.parse(options.param)
    options.metric = [name for names in options.metric for name in names.split(",")]
    training = Training(options.command, space, options.metric, folder / "logs", options.timeout)
    progress = _Progress(options, training, sheet, load(checkpoint) if checkpoint.exists() else None)
    try:
        with ThreadPoolExecutor(worker_pools.parse(options.workers)) as threads, contextlib.closing(training):
            result = tune(
                training,
                space.space,
                prune=not options.no_prune,
                direction="maximize" if options.maximize else "minimize",
                start=list(map(space.setting, options.start)),
                workers=threads,  # each trial is a process already
                asynchronous=not options.synchronous,
                callback=progress,
                checkpoint=checkpoint,
                **{name: getattr(options, name) for name in ("trials", "max_steps", "seed", "max_time")},
            )
    except RuntimeError as error:
        if (so_far := getattr(error, "partial_result", None)) is not None:
            progress(so_far)
            error.args = (
                "; ".join([" ".join(str(error).split()), *training.hints(), f"see {folder / 'logs'}"]),
            )
        raise
    except ValueError as error:
        raise ValueError(str(error).replace("use another path", "use another --out")) from None
    progress(result)
    best = result.best_trial
    command = words.join(training.arguments(best.number, best.params)) if best and not best.outside else None
    more = {"command": command, "csv": str(sheet), "logs": str(folder / "logs")}
    if options.json:
        print(summary.as_json(trials.facts(result) | more))
    else:
        print(result, *(f"{name:>11}: {text}" for name, text in more.items() if text), sep="\n")
    if figure is not None:
        result.plot(figure.subplots()).set_ylabel(options.metric[0], parse_math=False)
        figure.savefig(options.plot)
    return 130 if "Ctrl-C" in result.message else 0 if result.success else 1


class _Progress:
    """Prints a line for each trial that has ended, and keeps the CSV file up to date."""

    def __init__(self, options: argparse.Namespace, training: Training, sheet: Path, earlier: object) -> None:
        self._metric, self._training, self._sheet = options.metric[0], training, sheet
        total = options.trials or (None if options.max_steps else DEFAULT_TRIALS)
        self._total = f"/{total:g}" if total else ""
        # Failures alone are tried again.
        kept = isinstance(earlier, TuningResult) and earlier.best_trial is not None
        self._shown = {trial.number for trial in getattr(earlier, "trials", ()) if kept}

    def __call__(self, result: TuningResult) -> None:
        with contextlib.suppress(OSError):  # the terminal has gone
            for trial in result.trials:
                if trial.number not in self._shown:
                    self._shown.add(trial.number)
                    line = trials.line(trial, self._metric, result.best_value)
                    print(f"[{len(self._shown)}{self._total}] {line}", file=sys.stderr)
        try:
            trials.write_csv(self._sheet, result, [self._training.log(each.number) for each in result.trials])
        except OSError as error:  # as when a spreadsheet holds the file
            print(f"coa: cannot write {self._sheet} ({error})", file=sys.stderr)
