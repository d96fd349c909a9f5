"""Run a suite of the benchmark of `method="auto"` that is a study. Stored cells are not repeated.

    pip install ".[bench]"
    python -m experiments.auto.compare bbob --redo "*-b100-auto"
    python -m experiments.auto.report

The runs go to experiments/results/auto-SUITE.csv.gz. `ngopt` needs an environment of its own, with
`pip install nevergrad "numpy<2.4"` as well: Nevergrad 1.0.12 fails under later versions of NumPy.
"""

from pathlib import Path

from experiments import store, studies

SUITES = {
    name: studies.Comparison(
        Path(__file__).parent,
        store.RESULTS / f"auto-{name}.csv.gz",
        f"{name}*.toml",
        studies.CountedRun,
    )
    for name in ("bbob", "scipy-defaults")
}

if __name__ == "__main__":
    parser = studies.parser(__doc__)
    parser.add_argument("suite", choices=SUITES)
    options = parser.parse_args()
    SUITES[options.suite].complete(options)
