import numpy as np

from coa_jax.study import store
from coa_jax.study.design import Design, MethodEntry, ProblemEntry

# The cheapest method to compile, and functions that need no compiling.
SEARCH = """
import jax.numpy as jnp
from coa_jax.methods import settings
from coa_jax.methods.protocol import Batch
from coa_jax.methods.protocol import Method
from coa_jax.methods.protocol import Population

class Sweep(Method):
    reach: float = settings.number(0.5)

    def sample(self, task, key):
        return task.high[None]
    def init(self, task, batch, scores):
        return Population(batch.points, scores, jnp.int32(1))
    def ask(self, state, task, key):
        return Batch(state.points * self.reach, jnp.ones(1, bool))
    def tell(self, state, task, batch, scores):
        return self.init(task, batch, scores)
    def population(self, state):
        return state
"""
MODEL = """
import os, pathlib, time
from neighbour import OFFSET

def loss(x):
    return x.sum() + OFFSET
def broken(x):
    return {}["key"]
def crash(x):
    os._exit(1)
def waits(x):
    while pathlib.Path("hang").exists():
        pathlib.Path("hanging").touch()
        time.sleep(0.05)
    return loss(x)
"""


def write_study(folder, functions=("loss",), reaches=(0.5, 0.25), rest=""):
    """Each run evaluates (4, 4) and then, twice, its last point times the reach."""
    methods = (f'{{ name = "search.py:Sweep", reach = {reach} }}' for reach in reaches)
    problems = (f'{{ function = "model.py:{name}", bounds = [0, 4], jit = false }}' for name in functions)
    study = f"methods = [{', '.join(methods)}]\nproblems = [{', '.join(problems)}]\n"
    study += f"dims = [2]\nruns = 2\nmax_evals = 3\n{rest}"
    files = {"study.toml": study, "search.py": SEARCH, "model.py": MODEL, "neighbour.py": "OFFSET = 1\n"}
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "study.toml"


def made_up_record(cell, finals):
    """Each run starts 1000 above its final value, and is there from generation 3 of 10 on."""
    finals = np.asarray(finals, float)
    nit = np.tile(np.int32([0, 3, 10]), (cell.runs, 1))
    facts = {"seconds": 3.0, "compile_seconds": 1.0, "loop": "compiled", "dtype": "float64", "device": "cpu"}
    return store.Record(
        facts | {"versions": {"coa-jax": "0.0.1"}},
        finals,
        nit,
        np.maximum(nit * (cell.max_evals // 10), 1),
        finals[:, None] + [1000, 0, 0],
        np.zeros(cell.dim),
    )


def made_up_study(folder, finals, categories=None, optimum=0.0):
    """Store `finals[problem][method]`, the runs' values or None for a missing cell, at D = 2."""
    labels = list(next(iter(finals.values())))
    runs = max((len(values) for row in finals.values() for values in row.values() if values), default=1)
    methods = [MethodEntry(label, {"name": f"m{k}"}, {}, []) for k, label in enumerate(labels)]
    problems = [
        ProblemEntry(label, {"name": f"p{k}"}, (categories or {}).get(label, "own"), optimum, [2])
        for k, label in enumerate(finals)
    ]
    design = Design(methods, problems, {2: 100}, runs, 0)
    store.write_design(folder, design)
    for cell in design.cells():
        if values := finals[cell.problem.label][cell.method.label]:
            store.write_cell(folder, cell, made_up_record(cell, values))
    return folder
