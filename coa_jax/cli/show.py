"""`coa show`."""

import argparse
from pathlib import Path

from coa_jax.api.front.result import ParetoResult
from coa_jax.api.result import Result
from coa_jax.cli import figures, fronts, summary, trials
from coa_jax.loading import load


def run(options: argparse.Namespace) -> int:
    figure = figures.blank(Path(options.plot)) if options.plot else None
    result = load(options.file)
    if options.json:
        readers: dict = {Result: summary.of_result, ParetoResult: fronts.of_result}
        print(summary.as_json(readers.get(type(result), trials.facts)(result)))
    else:
        print(result)
    if figure is not None and isinstance(result, ParetoResult):
        fronts.draw(figure, result, Path(options.file).name).savefig(options.plot)
    elif figure is not None:
        result.plot(figure.subplots()).set_title(Path(options.file).name, parse_math=False)
        figure.savefig(options.plot)
    return 0
