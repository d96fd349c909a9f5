"""The command line of a benchmark with one row for each tuner, task and seed."""

import argparse
import itertools
from pathlib import Path
from typing import NamedTuple

from experiments import store


class Key(NamedTuple):
    tuner: str
    task: str
    seed: int


def main(about, table, run, tuners, tasks, seeds, arguments=None):
    """Store `run(tuner, task, seed)` for each key that the table lacks."""
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tuners", nargs="+", choices=tuners, default=list(tuners))
    parser.add_argument("--tasks", nargs="+", choices=tasks, default=list(tasks))
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--out", type=Path, default=table.path)
    options = parser.parse_args(arguments)
    table = table._replace(path=options.out)
    stored = store.read(table)
    for seed, task, tuner in itertools.product(range(options.seeds), options.tasks, options.tuners):
        if (key := Key(tuner, task, seed)) not in stored:
            store.update(table, {key: [run(*key)]})
