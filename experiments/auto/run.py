"""Run contenders on one suite of the benchmark of `method="auto"`. Stored runs are not repeated.

    pip install ".[bench]"
    python -m experiments.auto.run constrained slsqp auto
    python -m experiments.auto.run constrained auto --redo --problems G5 "G1?-scaled" --runs 1 2 3
    python -m experiments.auto.report
    python -m experiments.noise.report    # noisy, largescale, thousand and control

The runs go to experiments/results/auto-SUITE.csv.gz. experiments.auto.compare runs the other suites.
"""

from experiments import runner
from experiments.auto import constrained, first_calls, mixint
from experiments.noise import control, large, noisy

SUITES = {
    "mixint": mixint.SUITE,
    "constrained": constrained.SUITE,
    "first-calls": first_calls.SUITE,
    "noisy": noisy.SUITE,
    "largescale": large.LARGESCALE,
    "thousand": large.THOUSAND,
    "control": control.SUITE,
}

if __name__ == "__main__":
    runner.main(SUITES, __doc__)
