"""Check six of the built-in methods on CEC 2017, against published results and other libraries.

    pip install ".[bench]"
    python -m experiments.baselines.compare --published TABLE.csv

TABLE.csv has the columns algorithm, dim, function, mean_error, std_error, runs and budget. Without it, the
verdicts that need it stay as they are. Of the studies in this folder, only the cells that are missing from
baselines.csv.gz are run, so the script resumes if stopped. After changing a method, pass --redo "*-NAME".
"""

import csv
import itertools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from experiments import store, studies
from experiments.markdown_table import markdown_table

FUNCTIONS = (1, *range(3, 31))
SOLVED = 1e-8  # a smaller error counts as 0, by the competition's rules
TIE = 1e-6  # means that are closer agree
SIGNIFICANCE = 0.01
PUBLISHED = "published"


class Key(NamedTuple):
    method: str
    source: str  # whose implementation
    dim: int
    budget: int
    function: int


class Verdict(NamedTuple):
    verdict: str
    p: float


RUNS = studies.Comparison(Path(__file__).parent, store.RESULTS / "baselines.csv.gz")
# Verdicts are stored too, because the published table that half of them need is not ours to keep.
VERDICTS = store.Table(store.RESULTS / "baselines-verdicts.csv", Key, Verdict)


class Sample(NamedTuple):
    mean: float
    deviation: float
    runs: int


class Check(NamedTuple):
    method: str
    reference: str
    dim: int
    budget: int

    def cell(self, number: int) -> Key:
        return Key(*self, number)

    def sample(self, number: int, theirs: bool = False) -> Sample | None:
        label = f"{self.method}, {self.reference}" if theirs else self.method
        if (
            errors := RUNS.errors.get(studies.Key(label, f"cec2017:{number}", self.dim, self.budget))
        ) is None:
            return None
        errors = np.where(errors < SOLVED, 0, errors)
        return Sample(float(errors.mean()), float(errors.std(ddof=1)), len(errors))


CHECKS = (
    Check("lshade-spacma", PUBLISHED, 10, 100_000),
    Check("jso", PUBLISHED, 10, 100_000),
    Check("l-srtde", "minionpy", 10, 50_000),
    Check("l-shade", "minionpy", 10, 50_000),
    Check("cma-es", "cma", 10, 10_000),
    Check("de", "scipy", 10, 20_000),
    Check("lshade-spacma", PUBLISHED, 30, 300_000),
    Check("jso", PUBLISHED, 30, 300_000),
)


def verdict(ours: Sample, theirs: Sample) -> tuple[str, float]:
    """How ours compares by Welch's test, and the p-value."""
    if abs(ours.mean - theirs.mean) < TIE:
        return "agrees", 1.0
    p = float(stats.ttest_ind_from_stats(*ours, *theirs, equal_var=False).pvalue)
    return "agrees" if p >= SIGNIFICANCE else "better" if ours.mean < theirs.mean else "worse", p


def read_published(path: Path) -> dict[Key, Sample]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        Key(
            row["algorithm"].lower(), PUBLISHED, *(int(row[name]) for name in ("dim", "budget", "function"))
        ): Sample(float(row["mean_error"]), float(row["std_error"]), int(row["runs"]))
        for row in rows
    }


def judge(published: dict[Key, Sample]) -> dict[Key, list[Verdict]]:
    """The verdicts for which both samples are at hand."""
    verdicts = {}
    for check, number in itertools.product(CHECKS, FUNCTIONS):
        ours, theirs = check.sample(number), published.get(check.cell(number)) or check.sample(number, True)
        if ours and theirs:
            word, p = verdict(ours, theirs)
            verdicts[check.cell(number)] = [Verdict(word, float(f"{p:.2g}"))]
    return verdicts


def summary_row(check: Check, verdicts: store.Cells) -> list:
    words = {key.function: verdicts[key][0].verdict for key in map(check.cell, FUNCTIONS) if key in verdicts}
    better, worse = (
        ", ".join(f"F{number}" for number in words if words[number] == word) or "none"
        for word in ("better", "worse")
    )
    runs = " and ".join(str(sample.runs) for theirs in (False, True) if (sample := check.sample(1, theirs)))
    agreeing = Counter(words.values())["agrees"]
    return [
        f"`{check.method}`",
        check.reference,
        check.dim,
        f"{check.budget:,}",
        runs,
        agreeing,
        better,
        worse,
    ]


def summary() -> str:
    header = ["Method", "Reference", "D", "Evaluations", "Runs", "Agrees on", "Better on", "Worse on"]
    verdicts = store.read(VERDICTS)
    return markdown_table(header, (summary_row(check, verdicts) for check in CHECKS))


def main() -> None:
    parser = studies.parser(__doc__)
    parser.add_argument("--published", type=Path, help="the table of published errors")
    options = parser.parse_args()
    published = read_published(options.published) if options.published else {}
    RUNS.complete(options)
    store.update(VERDICTS, judge(published))
    print(summary())


if __name__ == "__main__":
    main()
