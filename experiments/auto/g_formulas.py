"""The constrained problems of CEC 2006 (Liang et al.), in Python floats and with the report's indices.

Each gives its objective, its inequalities g ≤ 0 and its equalities h = 0. The longest are in g_models.py.
"""

from math import cos, exp, log, pi, prod, sin, sqrt

Values = tuple[float, list[float], list[float]]


def g1(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
    g = [2 * (x1 + x2) + x10 + x11 - 10, 2 * (x1 + x3) + x10 + x12 - 10, 2 * (x2 + x3) + x11 + x12 - 10]
    g += [x10 - 8 * x1, x11 - 8 * x2, x12 - 8 * x3]
    g += [x10 - 2 * x4 - x5, x11 - 2 * x6 - x7, x12 - 2 * x8 - x9]
    return 5 * sum(v - v * v for v in x[:4]) - sum(x[4:]), g, []


def g2(*x: float) -> Values:
    squares = [cos(v) ** 2 for v in x]
    norm = sqrt(sum(i * v * v for i, v in enumerate(x, 1)))
    return -abs(sum(s * s for s in squares) - 2 * prod(squares)) / norm, [0.75 - prod(x), sum(x) - 150], []


def g3(*x: float) -> Values:
    return -1e5 * prod(x), [], [sum(v * v for v in x) - 1]


def g4(*x: float) -> Values:
    x1, x2, x3, x4, x5 = x
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return f, [-u, u - 92, 90 - v, v - 110, 20 - w, w - 25], []


def g5(*x: float) -> Values:
    x1, x2, x3, x4 = x
    h = [
        1000 * (sin(-x3 - 0.25) + sin(-x4 - 0.25)) + 894.8 - x1,
        1000 * (sin(x3 - 0.25) + sin(x3 - x4 - 0.25)) + 894.8 - x2,
        1000 * (sin(x4 - 0.25) + sin(x4 - x3 - 0.25)) + 1294.8,
    ]
    return 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3, [x3 - x4 - 0.55, x4 - x3 - 0.55], h


def g6(*x: float) -> Values:
    x1, x2 = x
    g = [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, g, []


def g7(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    f = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2
    f += 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    g = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return f, g, []


def g8(*x: float) -> Values:
    x1, x2 = x
    f = -(sin(2 * pi * x1) ** 3) * sin(2 * pi * x2) / (x1**3 * (x1 + x2))
    return f, [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2], []


def g9(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7 = x
    f = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    f += 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    g = [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return f, g, []


def g10(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    g = [0.0025 * (x4 + x6) - 1, 0.0025 * (x5 + x7 - x4) - 1, 0.01 * (x8 - x5) - 1]
    g += [x1 * (100 - x6) + 833.33252 * x4 - 83333.333, x2 * (x4 - x7) + 1250 * (x5 - x4)]
    return x1 + x2 + x3, [*g, x3 * (x5 - x8) - 2500 * x5 + 1_250_000], []


def g11(*x: float) -> Values:
    x1, x2 = x
    return x1**2 + (x2 - 1) ** 2, [], [x2 - x1**2]


def g12(*x: float) -> Values:
    to_nearest_ball = sum((v - min(max(round(v), 1), 9)) ** 2 for v in x)  # of 729, on a grid
    return 0.01 * sum((v - 5) ** 2 for v in x) - 1, [to_nearest_ball - 0.0625], []


def g13(*x: float) -> Values:
    x1, x2, x3, x4, x5 = x
    return exp(prod(x)), [], [sum(v * v for v in x) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]


def g14(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    energies = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179)
    h = [x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1]
    total = sum(x)
    return sum(v * (c + log(v / total)) for v, c in zip(x, energies, strict=True)), [], h


def g15(*x: float) -> Values:
    x1, x2, x3 = x
    h = [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]
    return 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3, [], h


def g17(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6 = x
    mixed, first, second = x3 * x4 / 131.078, 0.90798 * x3**2 / 131.078, 0.90798 * x4**2 / 131.078
    h = [
        300 - x1 - mixed * cos(1.48477 - x6) + first * cos(1.47588),
        -x2 - mixed * cos(1.48477 + x6) + second * cos(1.47588),
        -x5 - mixed * sin(1.48477 + x6) + second * sin(1.47588),
        200 - mixed * sin(1.48477 - x6) + first * sin(1.47588),
    ]
    return (30 + (x1 >= 300)) * x1 + (28 + (x2 >= 100) + (x2 >= 200)) * x2, [], h


def g18(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    chords = [(x3, x4), (x9, 0), (x5, x6), (x1, x2 - x9), (x1 - x5, x2 - x6), (x1 - x7, x2 - x8)]
    chords += [(x3 - x5, x4 - x6), (x3 - x7, x4 - x8), (x7, x8 - x9)]
    areas = [x2 * x3 - x1 * x4, -x3 * x9, x5 * x9, x6 * x7 - x5 * x8]
    return 0.5 * sum(areas), [a * a + b * b - 1 for a, b in chords] + areas, []


def g21(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7 = x
    h = [
        -300 * x3 + (7500 - 25 * x4) * (x5 - x6) + x3 * x4,
        100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
        log(900 - x4) - x5,
        log(x4 + 300) - x6,
        log(700 - 2 * x4) - x7,
    ]
    return x1, [35 * x2**0.6 + 35 * x3**0.6 - x1], h


def g23(*x: float) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    g = [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    h = [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    return 6 * x1 + 16 * x2 - 9 * x5 + 10 * (x6 + x7) - 15 * x8, g, h


def g24(*x: float) -> Values:
    x1, x2 = x
    return -x1 - x2, [x2 - 2 * (x1 * (x1 - 2)) ** 2 - 2, x2 - 4 * ((x1 - 1) * (x1 - 3)) ** 2], []
