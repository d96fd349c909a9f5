"""Compare COA+ with COA and the peers, and print the tables of docs/measurements/optima.md.

    pip install ".[bench]"
    python -m experiments.quality.compare

Of the studies in this folder, only the cells that are missing from quality.csv.gz are run, so the script
resumes if stopped. After changing a method, pass --redo "*-NAME*".
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from coa_jax.benchmarks import cec
from coa_jax.study import bbob, statistics
from coa_jax.study.design import TARGETS
from experiments import store, studies
from experiments.markdown_table import markdown_table
from experiments.quality import cost
from experiments.scores import ABSENT, BBOB_GROUPS

RUNS = studies.Comparison(Path(__file__).parent, store.RESULTS / "quality.csv.gz")
OURS = "coa-plus"


class Column(NamedTuple):
    study: str  # the file that has its peers
    dim: int
    evals_per_dim: int

    def __str__(self) -> str:
        return f"D = {self.dim}, {self.evals_per_dim:,}·D"


FULL = [Column("full", dim, 10_000) for dim in (10, 30)]
SHORT = [Column("short", dim, 1000) for dim in (10, 30)]
FIFTY, BBOB = Column("fifty", 50, 10_000), Column("bbob", 10, 10_000)


def errors(column: Column, label: str) -> np.ndarray | None:
    """By function and run, or None while a function is missing."""
    suite, numbers = ("bbob", bbob.NUMBERS) if column == BBOB else ("cec2017", cec.NUMBERS)
    keys = [
        studies.Key(label, f"{suite}:{n}", column.dim, column.dim * column.evals_per_dim) for n in numbers
    ]
    if not all(key in RUNS.errors for key in keys):
        return None
    return statistics.errors(np.array([RUNS.errors[key] for key in keys]), 0)


def peers(column: Column) -> dict[str, str]:
    """The name of each label. What follows a comma marks one setting of that peer."""
    methods = RUNS.studies[column.study].methods
    return {label: label.partition(",")[0] for label, recipe in methods.items() if recipe.source}


def variants(study: str) -> dict[str, str]:
    """Of COA+, by label, each as the docs write its settings."""
    return {
        label: ", ".join(f"`{key}={value}`" for key, value in recipe.settings.items())
        for label, recipe in RUNS.studies[study].methods.items()
        if recipe.name == OURS and recipe.settings
    }


def mean_ranks(samples: list[np.ndarray]) -> np.ndarray:
    return statistics.ranks(np.transpose([np.sort(each).mean(1) for each in samples])).mean(0)


def duel(ours: np.ndarray | None, theirs: np.ndarray | None) -> str:
    if ours is None or theirs is None:
        return ABSENT
    outcomes = [statistics.rank_sum(a, b)[0] for a, b in zip(ours, theirs, strict=True)]
    return "/".join(str(outcomes.count(outcome)) for outcome in (1, 0, -1))


def best_settings(column: Column) -> dict[str, np.ndarray]:
    """Each peer's errors, at whichever of its settings ranks best."""
    found = [
        (name, each) for label, name in peers(column).items() if (each := errors(column, label)) is not None
    ]
    worst_first = np.argsort(-mean_ranks([sample for _, sample in found])) if found else []
    return dict(found[k] for k in worst_first)


def standings(column: Column, *ours: str) -> dict[str, str]:
    """Mean ranks among the peers, each with its duel against the first of ours."""
    field = {name: errors(column, name) for name in ours} | best_settings(column)
    return {
        name: f"{rank:.2f}" + ("" if name == ours[0] else f" ({duel(field[ours[0]], sample)})")
        for (name, sample), rank in zip(field.items(), mean_ranks(list(field.values())), strict=True)
    }


def rank_table() -> str:
    columns = {
        str(column): dict.fromkeys(peers(column).values(), ABSENT) | standings(column, OURS)
        for column in [*FULL, *SHORT]
    }
    names = dict.fromkeys([OURS, *peers(SHORT[0]).values()])
    rows = [[name, *(column.get(name, "") for column in columns.values())] for name in names]
    return markdown_table(["Method", *columns], rows)


def auto_table() -> str:
    """Ranked among the same peers, with COA+ as one more."""
    columns = [standings(column, "auto", OURS) for column in FULL]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return markdown_table(["CEC 2017, mean rank", *map(str, FULL)], rows)


def duel_table(what: str, names: dict[str, str], columns: list[Column]) -> str:
    rows = [
        [name, *(duel(errors(c, OURS), errors(c, label)) for c in columns)] for label, name in names.items()
    ]
    return markdown_table([what, *map(str, columns)], rows)


def bbob_table() -> str:
    def reached(label: str, numbers: range) -> str:
        sample = errors(BBOB, label)
        return (
            ABSENT
            if sample is None
            else f"{(sample[np.subtract(numbers, 1), :, None] <= TARGETS).mean():.1%}"
        )

    groups = {"All": bbob.NUMBERS} | BBOB_GROUPS
    names = (
        {OURS: OURS} | peers(BBOB) | {label: f"{OURS}, {text}" for label, text in variants("bbob").items()}
    )
    rows = [[name, *(reached(label, group) for group in groups.values())] for label, name in names.items()]
    return markdown_table(["Method", *groups], rows)


def cost_table() -> str:
    timings = store.read_json(cost.PATH)
    ns = {name: np.array([each[name]["ns"] for each in timings.values()]) for name in ("coa", OURS)}
    ns = {name: np.append(values, values.mean()) for name, values in ns.items()}
    rows = [[name, *(f"{value:.0f}" for value in values)] for name, values in ns.items()]
    rows.append(["Ratio", *(f"{ratio:.2f}" for ratio in ns[OURS] / ns["coa"])])
    return markdown_table(["ns per evaluation", *timings, "Mean"], rows)


def tables() -> list[str]:
    return [
        rank_table(),
        auto_table(),
        duel_table("Against", {"coa": "coa"}, [*FULL, FIFTY]),
        bbob_table(),
        duel_table("Variant", variants("ablations"), [FULL[0], *SHORT]),
        cost_table(),
    ]


def main() -> None:
    options = studies.parser(__doc__).parse_args()
    RUNS.complete(options)
    if not options.only:
        if not cost.PATH.exists():
            store.write_json(cost.PATH, cost.measure())
        print(*tables(), sep="\n\n")


if __name__ == "__main__":
    main()
