import math

from coa_jax import Choice, Float, Int

PLANE = {"x": Float(-5, 5), "y": Float(-5, 5)}
MIXED = {
    "rate": Float(1e-5, 1, log=True),
    "depth": Int(1, 12),
    "solver": Choice({"sgd": {"momentum": Float(0, 1)}, "adam": {}, "lion": {"warm": Choice([False, True])}}),
}


def bowl(params):
    return (params["x"] - 1.25) ** 2 + (params["y"] + 0.5) ** 2


def mixed(params):
    """Least, and 0, at a rate of 0.001, a depth of 7 and SGD with a momentum of 0.8."""
    solver = 3 * (params["momentum"] - 0.8) ** 2 if params["solver"] == "sgd" else 0.6 + params.get("warm", 0)
    return (math.log10(params["rate"]) + 3) ** 2 + 0.1 * (params["depth"] - 7) ** 2 + solver


def fragile(params):
    if params["depth"] > 9:
        raise MemoryError("too deep")
    return mixed(params)


def tried(result):
    return [trial.params for trial in result.trials]


EPOCHS = 20
CROSSING = {"rate": Float(1e-3, 1, log=True), "x": Float(0, 1)}


def crossing(params):
    """A higher rate falls faster, and ends higher."""
    floor = 0.1 + 0.6 * params["rate"] + (params["x"] - 0.3) ** 2
    for epoch in range(1, EPOCHS + 1):
        yield floor + 2 * math.exp(-2 * params["rate"] * epoch)
