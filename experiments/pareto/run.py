"""Run contenders on one suite of the benchmark of `pareto`. Stored runs are not repeated.

    pip install ".[bench]"
    python -m experiments.pareto.run classic nsga2 sms-emoa gde3 pareto
    python -m experiments.pareto.run biobj pareto --redo --problems "F1?" --dims 5
    python -m experiments.pareto.report

The runs go to experiments/results/pareto-SUITE.csv.gz.
"""

from experiments.auto.run import main
from experiments.pareto.suites import SUITES

if __name__ == "__main__":
    main(suites=SUITES, about=__doc__)
