"""Print the benchmark's tables, as docs/measurements/tuning.md has them."""

from collections.abc import Collection

import numpy as np
from scipy.stats import rankdata

from experiments import store
from experiments.markdown_table import markdown_table
from experiments.tuning.benchmark import BUDGETS, TABLE, Key
from experiments.tuning.models import MODELS
from experiments.tuning.tasks import CHOICES, HELD_OUT, NOISY, TASKS

RIVALS = ["TPE", "CMA-ES", "Random"]


def losses(
    results: store.Cells, tuners: Collection[str], names: Collection[str], budget: int
) -> np.ndarray | None:
    """By tuner, task and seed, over the seeds that all have finished. None if there are none."""
    seeds = [
        seed
        for seed in sorted({key.seed for key in results})
        if all(Key(tuner, name, seed, budget) in results for tuner in tuners for name in names)
    ]
    table = [
        [[results[Key(tuner, name, seed, budget)][0].loss for seed in seeds] for name in names]
        for tuner in tuners
    ]
    return np.array(table) if seeds else None


def mean_ranks(
    results: store.Cells, tuners: Collection[str], names: Collection[str], budget: int
) -> np.ndarray:
    """Tuners are ranked within each task and seed; ties share their ranks."""
    return rankdata(losses(results, tuners, names, budget), axis=0).mean(axis=(1, 2))


def rank_table(results: store.Cells) -> str:
    tuners = ["coa.tune", *RIVALS]
    groups = {
        "All": TASKS,
        "Held out": HELD_OUT,
        "Held-out models": [name for name in HELD_OUT if name in MODELS],
    }
    rows = [
        [
            f"{label} ({len(names)})",
            budget,
            *(f"{rank:.2f}" for rank in mean_ranks(results, tuners, names, budget)),
        ]
        for label, names in groups.items()
        for budget in BUDGETS
    ]
    return markdown_table(["Tasks", "Trials", *tuners], rows)


def wins(pair: np.ndarray) -> str:
    return f"{(np.sign(pair[1] - pair[0]).mean() + 1) / 2:.0%}"


def duel_table(results: store.Cells) -> str:
    rows = []
    duels = [("coa.tune", rival) for rival in [*RIVALS, "TPE, univariate", "TPE, grouped", "GP"]]
    for duel in [*duels, ("COASampler", "TPE"), ("COASampler", "GP"), ("COASampler", "coa.tune")]:
        pairs = [losses(results, duel, TASKS, budget) for budget in BUDGETS]
        rows.append(
            [*duel, *("not run" if pair is None else f"{wins(pair)} of {pair[0].size}" for pair in pairs)]
        )
    return markdown_table(["Tuner", "Against", *(f"{budget} trials" for budget in BUDGETS)], rows)


def task_table(results: store.Cells) -> str:
    tuners, rows = ["coa.tune", *RIVALS], []
    for name in TASKS:
        medians = np.median(losses(results, tuners, [name], 100), axis=(1, 2))
        duels = [wins(losses(results, tuners[:2], [name], budget)) for budget in BUDGETS]
        rows.append(
            [name, "yes" if name in HELD_OUT else "no", *(f"{m:.4g}" for m in medians), ", ".join(duels)]
        )
    return markdown_table(["Task", "Held out", *tuners, "Wins against TPE at 50, 100, 200"], rows)


def choice_and_noise_table(results: store.Cells) -> str:
    rows = []
    for label, names in [
        *((name, [name]) for name in CHOICES | NOISY),
        ("Pipelines", CHOICES),
        ("Noisy", NOISY),
    ]:
        pairs = [losses(results, ["coa.tune", "TPE"], names, budget) for budget in BUDGETS[:2]]
        worst = [f"{each.max():.4g}" if len(names) == 1 else "" for each in pairs[0]]
        rows.append([label, *(f"{wins(pair)} of {pair[0].size}" for pair in pairs), *worst])
    return markdown_table(
        ["Tasks", "Wins at 50", "Wins at 100", "Worst loss at 50", "TPE's worst at 50"], rows
    )


TABLES = (rank_table, duel_table, task_table, choice_and_noise_table)

if __name__ == "__main__":
    stored = store.read(TABLE)
    print(*(make(stored) for make in TABLES), sep="\n\n")
