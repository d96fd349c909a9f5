"""`coa report`."""

import argparse
import sys
from pathlib import Path

from coa_jax import checks


def run(options: argparse.Namespace) -> int:
    for module in ("pandas", "matplotlib", "jinja2"):
        checks.import_extra(module, "study")
    from coa_jax.study import anytime, results
    from coa_jax.study.report import outputs

    folder = Path(options.folder).expanduser()
    found = results.read(folder)
    for line in found.inventory.unreadable:
        print(f"coa: {line}", file=sys.stderr)
    page = outputs.write(folder, found, options.control, options.figures)
    # A problem without an optimum is no fault, and the page says what follows from it.
    for line in anytime.gaps(
        [pair for pair in found.inventory.finished if pair[0].problem.optimum is not None]
    ):
        print(f"coa: {line}", file=sys.stderr)
    finished, total = len(found.inventory.finished), len(found.design.cells())
    print(f"wrote {page} from {finished:,} of {total:,} cells, with tables/ and figures/ beside it")
    return 0
