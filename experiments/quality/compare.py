"""Compare COA+ with COA and the peers, and print the tables of docs/measurements/optima.md.

    pip install ".[bench]"
    python -m experiments.quality.compare                   # runs what is missing
    python -m experiments.quality.compare --only "*-b1000-*"

Each finished function is stored in experiments/results/quality.csv.gz. A job is one method in one case,
named as in cec2017-d10-b1000-coa-plus. After changing a method, pass --redo with a pattern for its jobs.
"""

import argparse
import fnmatch
import functools
from collections.abc import Iterator

import numpy as np

from coa_jax.study import statistics
from experiments import store
from experiments.markdown_table import markdown_table
from experiments.quality import cost, entrants, runs
from experiments.quality.entrants import Case, Entrant

OURS, ABSENT = "coa-plus", "not run"
FULL = [Case("cec2017", dim, 10_000) for dim in (10, 30, 50)]
SHORT = [Case("cec2017", dim, 1000) for dim in (10, 30)]
BBOB = Case("bbob", 10, 10_000)
TARGETS = np.logspace(2, -8, 51)  # BBOB's own

MINION = {
    "l-srtde": "LSRTDE",
    "rdex": "RDEX",
    "arrde": "ARRDE",
    "jso": "jSO",
    "l-shade": "LSHADE",
    "rcmaes": "RCMAES",
}
BLIND_TO_THE_BUDGET = ("l-srtde", "rdex", "jso", "l-shade")
ABLATIONS = {
    "no-restart": {"restart": False},
    "no-alternate": {"alternate": False},
    "no-finish": {"finish": 0},
    "patient": {"greedy_below": 0},
    "greedy": {"greedy_below": 100},
}
ABLATION_CASES = [FULL[0], *SHORT]
BBOB_ABLATIONS = ("no-alternate", "patient")  # the parts that CEC 2017 gives no reason to keep


def peers(case: Case) -> dict[str, tuple[str, Entrant]]:
    """By name, the library and the entrant. A name after an underscore marks another setting of one peer."""
    if case == BBOB:
        return {"cma": ("cma", entrants.restarted_cma(bipop=True))}
    if case == FULL[2]:
        return {}
    found = {name: ("minionpy", entrants.minion(algorithm)) for name, algorithm in MINION.items()}
    if case in SHORT:  # the defaults of these are meant for ten times the budget
        found |= {
            f"{name}_4D": ("minionpy", entrants.minion(MINION[name], 4)) for name in BLIND_TO_THE_BUDGET
        }
        found |= {"scipy": ("scipy", entrants.scipy_de(15)), "scipy_4D": ("scipy", entrants.scipy_de(4))}
        found["cma"] = ("cma", entrants.restarted_cma(bipop=False))
    return found


def jobs() -> Iterator[tuple[Case, str, str, Entrant]]:
    for case in [*SHORT, *FULL, BBOB]:
        yield case, OURS, "coa-jax", entrants.ours(OURS)
        if case in FULL:
            yield case, "coa", "coa-jax", entrants.ours("coa")
        if case in FULL[:2]:
            yield case, "auto", "coa-jax", entrants.ours("auto")
        for name, (library, entrant) in peers(case).items():
            yield case, name, library, entrant
        for name, settings in ABLATIONS.items():
            if case in ABLATION_CASES or (case == BBOB and name in BBOB_ABLATIONS):
                yield case, f"{OURS}_{name}", "coa-jax", entrants.ours(OURS, **settings)


@functools.cache  # the tables are made after the last run
def stored_cells() -> store.Cells:
    return store.read(runs.TABLE)


def errors(case: Case, name: str) -> np.ndarray | None:
    stored = runs.errors(stored_cells(), case, name)
    return None if stored is None else statistics.errors(stored, 0)


def mean_ranks(samples: list[np.ndarray]) -> np.ndarray:
    return statistics.ranks(np.transpose([np.sort(each).mean(1) for each in samples])).mean(0)


def duel(ours: np.ndarray | None, theirs: np.ndarray | None) -> str:
    if ours is None or theirs is None:
        return ABSENT
    outcomes = [statistics.rank_sum(a, b)[0] for a, b in zip(ours, theirs, strict=True)]
    return "/".join(str(outcomes.count(outcome)) for outcome in (1, 0, -1))


def targets_reached(sample: np.ndarray | None, functions: slice = slice(None)) -> str:
    return ABSENT if sample is None else f"{(sample[functions, :, None] <= TARGETS).mean():.1%}"


def best_settings(case: Case) -> dict[str, np.ndarray]:
    """Each peer's errors, at whichever of its settings ranks best."""
    found = {name: sample for name in peers(case) if (sample := errors(case, name)) is not None}
    worst_first = np.argsort(-mean_ranks(list(found.values()))) if found else []
    return {list(found)[k].partition("_")[0]: list(found.values())[k] for k in worst_first}


def title(case: Case) -> str:
    return f"{'BBOB, ' if case == BBOB else ''}D = {case.dim}, {case.evals_per_dim:,}·D"


def variant(ablation: str) -> str:
    return ", ".join(f"`{key}={value}`" for key, value in ABLATIONS[ablation].items())


def rank_table() -> str:
    cases, cells = [*FULL[:2], *SHORT], {}
    for case in cases:
        field = {OURS: errors(case, OURS)} | best_settings(case)
        for (name, sample), rank in zip(field.items(), mean_ranks(list(field.values())), strict=True):
            cells[name, case] = f"{rank:.2f}" + ("" if name == OURS else f" ({duel(field[OURS], sample)})")
    names = [OURS, *MINION, "cma", "scipy"]
    return markdown_table(
        ["Method", *map(title, cases)],
        [[n, *(cells.get((n, c), ABSENT if n in peers(c) else "") for c in cases)] for n in names],
    )


def auto_table() -> str:
    """Ranked among the same peers, with COA+ as one more."""
    columns = []
    for case in FULL[:2]:
        field = {name: errors(case, name) for name in ("auto", OURS)} | best_settings(case)
        ranks = zip(field.items(), mean_ranks(list(field.values())), strict=True)
        duels = {
            name: f" ({duel(field['auto'], sample)})" for name, sample in field.items() if name != "auto"
        }
        columns.append({name: f"{rank:.2f}{duels.get(name, '')}" for (name, _), rank in ranks})
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return markdown_table(["CEC 2017, mean rank", *map(title, FULL[:2])], rows)


def coa_table() -> str:
    return markdown_table(
        ["Against", *map(title, FULL)], [["coa", *(duel(errors(c, OURS), errors(c, "coa")) for c in FULL)]]
    )


def bbob_table() -> str:
    groups = {
        "All": (0, 24),
        "F1–5": (0, 5),
        "F6–9": (5, 9),
        "F10–14": (9, 14),
        "F15–19": (14, 19),
        "F20–24": (19, 24),
    }
    labels = {OURS: OURS, "cma": "cma"} | {
        f"{OURS}_{name}": f"{OURS}, {variant(name)}" for name in BBOB_ABLATIONS
    }
    rows = [
        [label, *(targets_reached(errors(BBOB, name), slice(a, b)) for a, b in groups.values())]
        for name, label in labels.items()
    ]
    return markdown_table(["Method", *groups], rows)


def ablation_table() -> str:
    rows = [
        [variant(name), *(duel(errors(c, OURS), errors(c, f"{OURS}_{name}")) for c in ABLATION_CASES)]
        for name in ABLATIONS
    ]
    return markdown_table(["Variant", *map(title, ABLATION_CASES)], rows)


def cost_table() -> str:
    timings = store.read_json(cost.PATH)
    ns = {name: np.array([each[name]["ns"] for each in timings.values()]) for name in ("coa", OURS)}
    ns = {name: np.append(values, values.mean()) for name, values in ns.items()}
    rows = [[name, *(f"{value:.0f}" for value in values)] for name, values in ns.items()]
    rows.append(["Ratio", *(f"{ratio:.2f}" for ratio in ns[OURS] / ns["coa"])])
    return markdown_table(["ns per evaluation", *timings, "Mean"], rows)


TABLES = (rank_table, auto_table, coa_table, bbob_table, ablation_table, cost_table)


def matching(patterns: list[str]) -> list[tuple[Case, str, str, Entrant]]:
    """The jobs, in the order of the patterns."""
    return [job for each in patterns for job in jobs() if fnmatch.fnmatch(runs.job_name(*job[:2]), each)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", metavar="PATTERN", help="run only these jobs, and print nothing")
    parser.add_argument("--redo", nargs="+", metavar="PATTERN", default=[], help="discard these jobs' runs")
    options = parser.parse_args()
    for case, name, *_ in matching(options.redo):
        runs.discard(runs.TABLE, case, name)
    stored = store.read(runs.TABLE)
    for case, name, library, entrant in matching(options.only or ["*"]):
        if runs.missing(stored, case, name):
            runs.fill(runs.TABLE, case, name, library, entrant)
    if not options.only:
        if not cost.PATH.exists():
            store.write_json(cost.PATH, cost.measure())
        print(*(make() for make in TABLES), sep="\n\n")


if __name__ == "__main__":
    main()
