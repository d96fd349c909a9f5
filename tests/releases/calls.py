"""The calls whose files are kept. They use public names only, so that every release can run them."""

import numpy as np

import coa_jax as coa

METHODS = """
    coa coa-plus coa-surrogate de jde jade shade l-shade lshade-spacma jso l-srtde cma-es
    pso gwo woa ssa hho ao run rime dmo cpo
""".split()  # noqa: SIM905
BOX = [(-5, 5), (-4, 6), (0, 3)]
NAMED = {"rate": (-5, 5), "shape": (np.array([-4, 0]), np.array([6, 3]))}
SPACE = {
    "x": coa.Float(0.01, 10, log=True),
    "n": coa.Int(1, 9),
    "kind": coa.Choice({"plain": {}, "shifted": {"shift": coa.Float(0, 1)}}),
}


def valley(x):
    if isinstance(x, dict):
        x = [x["rate"], *x["shape"]]
    return 1 + (x[0] - 1.25) ** 2 + 3 * (x[1] + 0.5 * x[0]) ** 2 + (x[2] - 1) ** 4


def limit(x):
    return x[0] + x[2] - 2


def loss(params):
    return np.nan if params["n"] > 7 else (params["x"] - 1) ** 2 + params["n"] + params.get("shift", 2)


class Crash(Exception):
    pass


def crashing_after(count, seen):
    """`valley`, as far as a checkpoint can tell. It adds its points to `seen`, until it holds `count`."""

    def fun(x):
        if len(seen) == count:
            raise Crash
        seen.append(x)
        return valley(x)

    fun.__name__ = valley.__name__
    return fun


def search(method="coa", **options):
    max_evals = 60 if method == "coa-surrogate" else 240
    return {"bounds": BOX, "method": coa.METHODS[method](pop_size=12), "max_evals": max_evals} | options


# Each is saved by the compiled loop, once half of its budget is spent.
BETWEEN_GENERATIONS = {name: search(name) for name in METHODS} | {
    "constraints": search("coa-plus", constraints=limit),
    "whole-variables": search(integrality=[True, False, True], x0=[0, 0, 0]),
    "runs": search(bounds=NAMED, runs=3),
    "float32": search(dtype="float32"),
}
# Each is saved by the host loop, when the objective raises after this many calls.
WITHIN_A_BATCH = {
    "first-batch": (5, search()),
    "mid-batch": (125, search()),
    "mid-batch-runs": (305, search(runs=2, constraints=limit)),
    "mid-polish": (910, search(max_evals=1000, polish=True)),
}
# Saved by the compiled loop, after the polish and before the search spends what that left.
COMPILED_POLISH = search(max_evals=1000, polish=True)
OPTIMIZER = search("l-shade", bounds=NAMED)


def finish(optimizer, batches=np.inf):
    while not optimizer.done and (batches := batches - 1) >= 0:
        points = optimizer.ask()
        optimizer.tell(valley({"rate": points["rate"], "shape": points["shape"].T}))
    return optimizer.result


def figures(result):
    """The numbers of a `Result`, as plain data."""

    def plain(value):
        if isinstance(value, dict):
            value = np.concatenate([np.asarray(value["rate"])[..., None], value["shape"]], axis=-1)
        return np.asarray(value).tolist()

    names = ("x", "fun", "maxcv", "nfev", "nit", "seed", "population", "population_energies")
    history = {f"history.{name}": plain(getattr(result.history, name)) for name in ("nit", "nfev", "fun")}
    return {name: plain(getattr(result, name)) for name in names} | history


def trials(result):
    return [[trial.number, trial.params, trial.error or trial.value] for trial in result.trials]
