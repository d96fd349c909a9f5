"""Write a release's files into one archive, with the figures that the release itself read from them.

    PYTHONPATH=<a checkout of the release> python tests/releases/write.py

0.1.0.zip comes from commit 81fd72f. Never write an archive again: users hold files like those in it.
"""

import contextlib
import json
import pickle
import shutil
import tempfile
import zipfile
from pathlib import Path

import calls
import numpy as np
from sklearn.linear_model import Ridge

import coa_jax as coa
from coa_jax.sklearn import COASearchCV


def searches():
    for name, call in calls.BETWEEN_GENERATIONS.items():
        yield name, stopped(name, call, call["max_evals"] // 2), resumed(name, call)
    call = calls.COMPILED_POLISH
    yield "compiled-polish", stopped("compiled-polish", call, 901), resumed("compiled-polish", call)
    for name, (count, call) in calls.WITHIN_A_BATCH.items():
        try:
            coa.minimize(calls.crashing_after(count, []), seed=7, jit=False, checkpoint=f"{name}.coa", **call)
        except calls.Crash as crash:
            yield name, crash.partial_result, resumed(name, call, jit=False)
    optimizer = coa.Optimizer(seed=7, **calls.OPTIMIZER)
    saved = calls.finish(optimizer, batches=10)
    optimizer.ask()
    optimizer.save("optimizer.coa")
    yield "optimizer", saved, calls.finish(optimizer)


def stopped(name, call, nfev):
    def far_enough(result):
        return np.min(result.nfev) >= nfev

    return coa.minimize(calls.valley, seed=7, jit=True, checkpoint=f"{name}.coa", callback=far_enough, **call)


def resumed(name, call, jit=True):
    with tempfile.TemporaryDirectory() as folder:
        return coa.minimize(calls.valley, jit=jit, checkpoint=shutil.copy(f"{name}.coa", folder), **call)


def write_files():
    record, ends = {}, {}
    for name, saved, ends[name] in searches():
        record[name] = {"saved": calls.figures(saved), "end": calls.figures(ends[name])}
        print(name, saved.nfev, saved.fun, ends[name].nfev, ends[name].fun)

    tuned = coa.tune(calls.loss, calls.SPACE, trials=16, seed=7, checkpoint="tune.coa")
    record["tune"] = calls.trials(tuned)
    x = np.random.default_rng(0).normal(size=(30, 2))
    space = {"alpha": coa.Float(1e-3, 10, log=True), "fit_intercept": [False, True]}
    fitted = COASearchCV(Ridge(), space, n_iter=6, cv=2, random_state=0).fit(x, x @ [1, 2] + 3)
    record["search-cv"] = {"params": fitted.cv_results_["params"], "best": fitted.best_params_}

    pickled = {"coa": ends["coa"], "runs": ends["runs"], "tune": tuned, "search-cv": fitted}
    for name, value in pickled.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
    Path("figures.json").write_text(json.dumps(record))


if __name__ == "__main__":
    target = Path(__file__).absolute().with_name(f"{coa.__version__}.zip")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_files()
        with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for path in sorted(Path().iterdir()):
                archive.write(path)
