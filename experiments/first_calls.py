"""Time whole scripts and first calls, each in a new process.

    pip install ".[bench]"
    python -m experiments.first_calls --out first_calls.json --beside FOLDER_OF_ANOTHER_CHECKOUT

Run it while nothing else runs. It resumes if stopped.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import textwrap
import time
from importlib import metadata
from pathlib import Path

from experiments import store
from experiments.markdown_table import markdown_table

ROOT = Path(__file__).parent.parent

# Each prints the seconds of its calls.
_CALLS = """
    import time, coa_jax as coa
    {prepare}
    for options in {calls}:
        began = time.perf_counter()
        coa.minimize(fun, bounds, seed=0, **options)
        print(time.perf_counter() - began)
"""
_F5 = "fun = coa.benchmarks.cec2017(5, 30); bounds = fun.bounds"
_ODE = """
    import diffrax, jax.numpy as jnp, numpy as np
    times, bounds = np.linspace(0, 10, 30), [(0.1, 2)] * 4
    data = 2 + np.stack([np.sin(times), np.cos(times)], axis=1)
    def fun(p):
        term = diffrax.ODETerm(lambda t, y, p: y * jnp.array([p[0] - p[1] * y[1], p[3] * y[0] - p[2]]))
        solution = diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0.0, 10.0, 0.1, jnp.array([1.0, 0.5]), p, saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(1e-5, 1e-6), max_steps=500, throw=False,
        )
        return jnp.mean((solution.ys - data) ** 2)
"""
CALLS = {
    "F5, 30 variables, 30 runs of 300,000": (_F5, [{"runs": 30, "max_evals": 300_000}] * 2),
    "The same with COA+": (_F5, [{"runs": 30, "max_evals": 300_000, "method": "coa-plus"}] * 2),
    "The same with auto": (_F5, [{"runs": 30, "max_evals": 300_000, "method": "auto"}] * 2),
    "A diffrax fit, 100 evaluations": (_ODE, [{"max_evals": 100}] * 2),
}

# A later script has another `shift`, and so another objective.
_PYTHON = "lambda x: float((x - {shift}) @ x), [(-5, 5)] * 10"
_SCIPY = (
    f"from scipy.optimize import differential_evolution as de; de({_PYTHON}, maxiter=65, tol=0, polish=False)"
)
_HOST = f"import coa_jax as coa; coa.minimize({_PYTHON}, max_evals=9900, seed=0"
_JAX = "import jax.numpy as jnp; fun = lambda x: jnp.sum(x * x - 10 * jnp.cos(6 * x + {shift})); "
_EVOSAX = (
    "fun.bounds = [(-5, 5)] * 10; from experiments import contenders; contenders.evosax(fun, 30, 50_000)(0)"
)
SCRIPTS = {
    "Python objective, 9,900 evaluations": (_HOST + ")", "SciPy", _SCIPY),
    "The same with COA+": (_HOST + ", method='coa-plus')", "SciPy", _SCIPY),
    "The same with auto": (_HOST + ", method='auto')", "SciPy", _SCIPY),
    "JAX objective, 30 runs of 50,000": (
        _JAX + "import coa_jax as coa; coa.minimize(fun, [(-5, 5)] * 10, runs=30, max_evals=50_000, seed=0)",
        "evosax",
        _JAX + _EVOSAX,
    ),
}
NOT_BESIDE = {"The same with auto"}  # 0.1.0 has no such method


def _run(code: str, checkout: Path, cache: str) -> tuple[float, list[float]]:
    """The seconds of the whole process, and the numbers that it printed."""
    environment = os.environ | {"COA_JAX_CACHE": cache, "PYTHONPATH": str(checkout)}
    began = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=environment, text=True)
    return round(time.perf_counter() - began, 2), [round(float(word), 2) for word in output.split()]


def time_calls(name: str, checkout: Path) -> list[float]:
    prepare, calls = CALLS[name]
    code = textwrap.dedent(_CALLS).format(prepare=textwrap.dedent(prepare), calls=calls)
    with tempfile.TemporaryDirectory() as cache:
        return _run(code, checkout, cache)[1]


def time_scripts(code: str, checkout: Path, count: int) -> list[float]:
    """The first has an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        return [_run(code.format(shift=shift), checkout, cache)[0] for shift in range(1, count + 1)]


def one_round(beside: Path | None) -> dict:
    """All contenders take turns, so that a slow spell hits them all."""
    figures: dict = {"import jax": time_scripts("import jax", ROOT, 1)}
    for name in CALLS:
        figures[f"call: {name}"] = time_calls(name, ROOT)
        if beside and name not in NOT_BESIDE:
            figures[f"call beside: {name}"] = time_calls(name, beside)
    for name, (ours, _, peer) in SCRIPTS.items():
        figures[f"script: {name}"] = time_scripts(ours, ROOT, 2)
        figures[f"peer: {name}"] = time_scripts(peer, ROOT, 1)
        if beside and name not in NOT_BESIDE:
            figures[f"script beside: {name}"] = time_scripts(ours, beside, 1)
    return figures


def tables(results: dict) -> str:
    rounds = results["rounds"]

    def median(key: str, position: int = 0) -> float:
        return statistics.median(each[key][position] for each in rounds)

    def calls(name: str) -> tuple:
        first, warm = median(f"call: {name}"), median(f"call: {name}", 1)
        key = f"call beside: {name}"
        beside = f"{median(key):.1f} s, then {median(key, 1):.1f} s" if key in rounds[0] else "not run"
        return name, f"{first:.1f} s", f"{warm:.1f} s", f"{first / warm:.1f}×", beside

    def scripts(name: str) -> tuple:
        peer = median(f"peer: {name}")

        def entry(key: str, position: int = 0) -> str:
            if key not in rounds[0]:
                return "not run"
            return f"{median(key, position):.1f} s ({median(key, position) / peer:.2f}×)"

        times = entry(f"script: {name}"), entry(f"script: {name}", 1), entry(f"script beside: {name}")
        return name, f"{SCRIPTS[name][1]} {peer:.1f} s", *times

    return "\n\n".join(
        [
            markdown_table(["Call", "First", "Warm", "Ratio", results["beside"]], map(calls, CALLS)),
            markdown_table(
                [
                    "Script, 10 variables",
                    "Peer",
                    "Empty cache",
                    "Later, another objective",
                    results["beside"],
                ],
                map(scripts, SCRIPTS),
            ),
            f"Importing JAX alone takes {median('import jax'):.1f} s.",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("first_calls.json"), help="finished rounds are kept")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--beside", type=Path, help="another checkout of coa-jax, to time too")
    parser.add_argument("--label", default="0.1.0", help="its name in the tables")
    options = parser.parse_args()
    versions = {name: metadata.version(name) for name in ("jax", "scipy", "evosax", "diffrax")}
    fresh = {"versions": {"python": sys.version.split()[0]} | versions, "beside": options.label, "rounds": []}
    results = store.read_json(options.out) or fresh
    while len(results["rounds"]) < options.rounds:
        results["rounds"].append(one_round(options.beside))
        store.write_json(options.out, results)
        print(json.dumps(results["rounds"][-1]), file=sys.stderr)
    print(tables(results))


if __name__ == "__main__":
    main()
