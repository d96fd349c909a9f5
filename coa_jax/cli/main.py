"""The arguments of `coa`, and its way of reporting a mistake."""

import argparse
import contextlib
import functools
import importlib
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

from coa_jax import __version__, checks
from coa_jax.cli.numerals import bounds, count, integer, real, starts

_MAY_BE_NEGATIVE = ("--bounds", "--around", "--target")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"coa: error: {message}\n")


def _run_arguments(add: Callable) -> None:
    add(
        "problem",
        "cec2017:N, sphere, rosenbrock, rastrigin, ackley, griewank or FILE.py:FUNCTION (default: cec2017:5)",
        nargs="?",
    )
    add("--command", 'a program that prints its value, such as "./simulate {x}"')
    add("--metric", "read the value from a line such as NAME=0.3, not from the last line", metavar="NAME")
    add(
        "--bounds",
        "one pair for all variables, or one for each joined by commas",
        type=bounds,
        metavar="LOW:HIGH",
    )
    add("--around", "in place of --bounds: start here, and go anywhere", type=starts, metavar="CENTRE:SPREAD")
    add("--dim", "the number of variables (default: 10 for a built-in problem)", type=integer)
    add("--runs", "independent runs (default: 30 for a built-in problem, else 1)", type=count)
    add("--max-evals", "evaluations per run (default: 10,000 per variable)", type=count)
    add("--seed", "repeats a result (default: drawn, and printed)", type=integer)
    add("--method", "the optimiser, such as auto (default: coa)", default="coa")
    add("--maximize", "look for the greatest value", action="store_true")
    add("--directions", "for several values, which to minimise and which to maximise", metavar="min,max")
    add("--front-size", "for several values, the most trade-offs to give (default: 100)", type=count)
    add("--target", "stop a run at this value", type=real)
    add("--tol", "stop a run once it has converged this far", type=real)
    add("--max-time", "stop after this long", type=real, metavar="SECONDS")
    add("--max-stall", "stop a run after this long without a gain", type=count, metavar="GENERATIONS")
    add("--polish", "end with a local search", action="store_true")
    add("--noisy", "the same point gives other values from call to call", action="store_true")
    add("--keyed", "noisy, with a JAX key for the function, or a {seed} for --command", action="store_true")
    add("--dtype", "default: float64, unless compiled for a TPU", choices=["float32", "float64"])
    add("--no-jit", "call the function as plain Python, and never trace it", action="store_true")
    add("--workers", "calls at once, or -1 for one per core (default: 1)", type=integer, default=1)
    add("--timeout", "the longest that one call of --command may take", type=real, metavar="SECONDS")
    add(
        "--max-failures",
        "give up on a --command whose first N calls fail (default: 200)",
        type=count,
        metavar="N",
    )
    add("--checkpoint", "save the search here, and resume from here", metavar="FILE")
    add("--json", "print one JSON object and nothing else", action="store_true")
    add("--plot", "draw convergence to a .png, .svg or .pdf file", metavar="FILE")


def _tune_arguments(add: Callable) -> None:
    add("--command", 'the training script, as in "python train.py --lr {lr}"', required=True)
    add(
        "--param",
        "one for each parameter, as in lr=1e-5:1:log, layers=1:8:int, drop=0:0.5:step=0.1 or opt=adam,sgd",
        action="append",
        required=True,
        metavar="NAME=VALUES",
    )
    add(
        "--metric",
        "the value, from lines such as NAME=0.3; further ones are only recorded",
        action="append",
        required=True,
        metavar="NAME",
    )
    add("--maximize", "look for the greatest value", action="store_true")
    add("--trials", "how many settings to try (default: 100, or what --max-steps allows)", type=count)
    add("--max-steps", "a limit on the values that all trials print together", type=count, metavar="N")
    add("--max-time", "stop after this long", type=real, metavar="SECONDS")
    add("--timeout", "the longest that one trial may take", type=real, metavar="SECONDS")
    add("--no-prune", "let every trial run to its end", action="store_true")
    add("--start", "values to try first", action="append", default=[], metavar="NAME=VALUE,...")
    add("--workers", "trials at once, or -1 for one per core (default: 1)", type=integer, default=1)
    add(
        "--synchronous",
        "run in generations, so that --seed repeats a search with workers",
        action="store_true",
    )
    add("--seed", "repeats a result (default: drawn, and printed)", type=integer)
    add(
        "--out",
        "the folder for the checkpoint, the logs and the CSV (default: coa-tune)",
        default="coa-tune",
        metavar="FOLDER",
    )
    add("--checkpoint", "save the search here, and resume from here, not in --out", metavar="FILE")
    add("--csv", "write the trials here, not in --out", metavar="FILE")
    add("--json", "print the summary as one JSON object", action="store_true")
    add("--plot", "draw the trials to a .png, .svg or .pdf file", metavar="FILE")


def _show_arguments(add: Callable) -> None:
    add("file", "a saved result, or the checkpoint of a search or a tuning, which may be running")
    add("--json", "print one JSON object and nothing else", action="store_true")
    add("--plot", "draw convergence to a .png, .svg or .pdf file", metavar="FILE")


def _study_arguments(add: Callable) -> None:
    add("file", "the study, as a TOML file")
    add("--out", "the folder for its results; what is there is kept", required=True, metavar="FOLDER")
    add("--dim", "run only this one of the study's dimensions", type=integer)
    add("--workers", "cells at once, or -1 for one per core (default: 1)", type=integer, default=1)
    add("--scheduler", "run the cells on this Dask cluster", metavar="ADDRESS")


def _report_arguments(add: Callable) -> None:
    add("folder", "the results of coa study")
    add("--control", "the method that the others are tested against (default: the first)", metavar="LABEL")
    add("--figures", "the format of the figures' files", choices=["svg", "pdf", "png"], default="svg")


# Each has a module of its name, with a function `run`.
_ACTIONS = {
    "run": ("Minimise a built-in problem, a Python function or an outside program.", _run_arguments),
    "tune": ("Tune the named parameters of a training script in any language.", _tune_arguments),
    "show": ("Print and plot a saved result or a checkpoint.", _show_arguments),
    "study": ("Run many methods on many problems, or what is missing of that.", _study_arguments),
    "report": ("Write a study's statistics, tables and figures.", _report_arguments),
}


def _parser() -> tuple[argparse.ArgumentParser, dict[str, list[str]]]:
    """The parser, and the flags of each action."""
    parser = _Parser(prog="coa", description="Minimise a black-box function.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"coa-jax {__version__}")
    actions = parser.add_subparsers(dest="action")
    flags: dict[str, list[str]] = {name: [] for name in _ACTIONS}

    def add(to: argparse.ArgumentParser, known: list[str], name: str, help: str, **options: Any) -> None:
        known.extend(to.add_argument(name, help=help, **options).option_strings)

    for name, (about, declare) in _ACTIONS.items():
        action = actions.add_parser(name, help=about, description=about, allow_abbrev=False)
        declare(functools.partial(add, action, flags[name]))
    return parser, flags


def _attach_negative_values(words: Sequence[str]) -> list[str]:
    """argparse would take the -5:5 of `--bounds -5:5` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _MAY_BE_NEGATIVE and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


@contextlib.contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """A scheduler's polite kill and a closed terminal save the checkpoint, as Ctrl-C does."""

    def hang_up(number: int, _: Any) -> None:
        signal.signal(number, lambda *_: None)  # the shell sends a second one, which would cut the save short
        raise KeyboardInterrupt

    previous = {signal.SIGTERM: signal.signal(signal.SIGTERM, signal.default_int_handler)}
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        previous[signal.SIGHUP] = signal.signal(signal.SIGHUP, hang_up)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 for success, 1 for a failed search, 2 for a mistake and 130 for Ctrl-C."""
    parser, flags = _parser()
    options, strays = parser.parse_known_args(_attach_negative_values(sys.argv[1:] if argv is None else argv))
    if strays:
        flag = strays[0].partition("=")[0]
        known = flags.get(options.action, ["--help", "--version"])
        parser.error(
            checks.unknown("option", flag, known) if flag.startswith("-") else f"unexpected argument {flag!r}"
        )
    if options.action is None:
        parser.print_help()
        return 0

    try:
        with _signals_as_ctrl_c():
            # Only now, since it imports JAX, which --help should not wait for.
            return importlib.import_module(f"coa_jax.cli.{options.action}").run(options)
    except KeyboardInterrupt:
        print("coa: interrupted", file=sys.stderr)
        return 130
    except (Exception, SystemExit) as error:
        from coa_jax.cli.errors import explain

        print(f"coa: error: {explain(error)}", file=sys.stderr)
        return 1 if hasattr(error, "partial_result") or isinstance(error, SystemExit) else 2
