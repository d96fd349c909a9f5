"""Run contenders on one suite of the benchmark of `pareto`. Stored runs are not repeated.

    pip install ".[bench]"
    python -m experiments.pareto.run classic nsga2 sms-emoa gde3 pareto
    python -m experiments.pareto.run biobj pareto --redo --problems "F1?" --dims 5
    python -m experiments.pareto.report

The runs go to experiments/results/pareto-SUITE.csv.gz.
"""

from experiments import runner
from experiments.pareto.suites import SUITES

if __name__ == "__main__":
    runner.main(SUITES, __doc__)
