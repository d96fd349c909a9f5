"""Print the tables of docs/measurements/training.md."""

import numpy as np
from scipy.stats import rankdata

from experiments import store
from experiments.markdown_table import markdown_table
from experiments.tuning import benchmark, curves, fronts, pruning, report, tasks, uneven

_LONG = "unpruned, 3 times the epochs"


def figures(table, tuners, names, field=0):
    """By tuner, task and seed, over the seeds that all have finished."""
    stored = store.read(table)
    seeds = sorted({key.seed for key in stored})
    seeds = [s for s in seeds if all((tuner, name, s) in stored for tuner in tuners for name in names)]
    return np.array([[[stored[t, name, s][0][field] for s in seeds] for name in names] for t in tuners])


def _groups():
    return {f"All ({len(curves.TASKS)})": curves.TASKS, f"Held out ({len(curves.HELD_OUT)})": curves.HELD_OUT}


def pruning_ranks():
    tuners = ["coa.tune", "TPE, Hyperband", "TPE, median"]
    rows = [
        [
            label,
            *(f"{r:.2f}" for r in rankdata(figures(pruning.TABLE, tuners, names), axis=0).mean(axis=(1, 2))),
        ]
        for label, names in _groups().items()
    ]
    return markdown_table(["Tasks", *tuners], rows)


def pruning_duels():
    duels = [("coa.tune", rival) for rival in ("TPE, Hyperband", "TPE, median", "unpruned", _LONG)]
    duels += [(f"COASampler, {pruner}", f"TPE, {pruner}") for pruner in pruning.PRUNERS]
    rows = []
    for duel in duels:
        pairs = [figures(pruning.TABLE, duel, names) for names in _groups().values()]
        rows.append([*duel, *(f"{report.wins(pair)} of {pair[0].size}" for pair in pairs)])
    return markdown_table(["Tuner", "Against", *_groups()], rows)


def pruning_by_task():
    tuners, rows = ["coa.tune", "unpruned", _LONG, "TPE, Hyperband", "TPE, median"], []
    for name in curves.TASKS:
        medians = np.median(figures(pruning.TABLE, tuners, [name]), axis=(1, 2))
        trials = np.median(figures(pruning.TABLE, tuners[:1], [name], field=1))
        rows.append(
            [
                name,
                "yes" if name in curves.HELD_OUT else "no",
                f"{trials:.0f}",
                *(f"{m:.4g}" for m in medians),
            ]
        )
    return markdown_table(["Task", "Held out", "Trials of coa.tune", *tuners], rows)


def idle_time():
    rows = [
        [mode, *(f"{share:.1%}" for share in np.mean(shares, axis=0))]
        for mode, shares in store.read_json(uneven.IDLE).items()
    ]
    return markdown_table(["Loop", "Idle", "Idle until the last trial begins"], rows)


def uneven_results():
    (ours,), stored = figures(uneven.TABLE, ["asynchronous"], tasks.TASKS), store.read(benchmark.TABLE)
    rivals = report.losses(stored, ["coa.tune", "TPE"], tasks.TASKS, uneven.TRIALS)[..., : ours.shape[1]]
    labels = ["coa.tune in generations", "TPE, one trial at a time"]
    rows = [
        [label, f"{report.wins([ours, each])} of {ours.size}"]
        for label, each in zip(labels, rivals, strict=True)
    ]
    return markdown_table(["Asynchronous against", "Wins"], rows)


def hypervolumes():
    rows = []
    for name in fronts.TASKS:
        medians = [np.median(figures(fronts.TABLE, [tuner], [name])) for tuner in fronts.TUNERS]
        duels = [
            report.wins(-figures(fronts.TABLE, ["coa.tune", rival], [name])) for rival in ("TPE", "NSGA-II")
        ]
        rows.append([name, *(f"{m:.4f}" for m in medians), ", ".join(duels)])
    return markdown_table(["Task", *fronts.TUNERS, "Wins against TPE, NSGA-II"], rows)


TABLES = (pruning_ranks, pruning_duels, pruning_by_task, idle_time, uneven_results, hypervolumes)

if __name__ == "__main__":
    print(*(make() for make in TABLES), sep="\n\n")
