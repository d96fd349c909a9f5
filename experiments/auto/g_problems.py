"""G1 to G24 with their boxes and best known values, and the one rule that judges every answer.

G20 has no known feasible point and G22 is all but unsolved, so both are left out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.auto import g_formulas, g_models
from experiments.auto.g_formulas import Values

INEQUALITY_TOLERANCE, EQUALITY_TOLERANCE = 1e-6, 1e-4
SOLVED = 1e-3  # of the best known value


class Problem(NamedTuple):
    formula: Callable[..., Values]
    best: float
    bounds: list[tuple[float, float]]


# The best values are those of CEC 2006, and so make use of the tolerance of equalities.
# G2, G8 and G14 are undefined at 0, so their boxes begin just above it.
PROBLEMS = {
    "G1": Problem(g_formulas.g1, -15.0, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)]),
    "G2": Problem(g_formulas.g2, -0.8036191, [(1e-16, 10)] * 20),
    "G3": Problem(g_formulas.g3, -1.0005001, [(0, 1)] * 10),
    "G4": Problem(g_formulas.g4, -30665.5386718, [(78, 102), (33, 45)] + [(27, 45)] * 3),
    "G5": Problem(g_formulas.g5, 5126.496714, [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2),
    "G6": Problem(g_formulas.g6, -6961.8138755802, [(13, 100), (0, 100)]),
    "G7": Problem(g_formulas.g7, 24.3062090682, [(-10, 10)] * 10),
    "G8": Problem(g_formulas.g8, -0.09582504, [(1e-5, 10)] * 2),
    "G9": Problem(g_formulas.g9, 680.6300574, [(-10, 10)] * 7),
    "G10": Problem(g_formulas.g10, 7049.2480205, [(100, 10_000)] + [(1000, 10_000)] * 2 + [(10, 1000)] * 5),
    "G11": Problem(g_formulas.g11, 0.7499, [(-1, 1)] * 2),
    "G12": Problem(g_formulas.g12, -1.0, [(0, 10)] * 3),
    "G13": Problem(g_formulas.g13, 0.05394151, [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3),
    "G14": Problem(g_formulas.g14, -47.7648885, [(1e-6, 10)] * 10),
    "G15": Problem(g_formulas.g15, 961.7150223, [(0, 10)] * 3),
    "G16": Problem(
        g_models.g16,
        -1.9051553,
        [(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)],
    ),
    "G17": Problem(
        g_formulas.g17,
        8853.5396748,
        [(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)],
    ),
    "G18": Problem(g_formulas.g18, -0.8660254, [(-10, 10)] * 8 + [(0, 20)]),
    "G19": Problem(g_models.g19, 32.655593, [(0, 10)] * 15),
    "G21": Problem(
        g_formulas.g21,
        193.7245101,
        [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
    ),
    "G23": Problem(
        g_formulas.g23,
        -400.0551,
        [(0, high) for high in (300, 300, 100, 200, 100, 300, 100, 200)] + [(0.01, 0.03)],
    ),
    "G24": Problem(g_formulas.g24, -5.5080133, [(0, 3), (0, 4)]),
}


def relative_error(problem: Problem, x: np.ndarray) -> float:
    """Infinite unless the point is in the box and meets the constraints, as the problem states them."""
    low, high = np.transpose(problem.bounds)
    if not np.all((low <= x) & (x <= high)):
        return np.inf
    f, g, h = problem.formula(*x.tolist())
    feasible = all(v <= INEQUALITY_TOLERANCE for v in g) and all(abs(v) <= EQUALITY_TOLERANCE for v in h)
    return (f - problem.best) / abs(problem.best) if feasible else np.inf


def constraint_counts(problem: Problem) -> tuple[int, int]:
    _, g, h = problem.formula(*np.mean(problem.bounds, axis=1).tolist())
    return len(g), len(h)


def present(problem: Problem, kinds: list) -> list:
    """Of a form of the inequalities and one of the equalities, those that the problem has."""
    return [kind for kind, count in zip(kinds, constraint_counts(problem), strict=True) if count]
