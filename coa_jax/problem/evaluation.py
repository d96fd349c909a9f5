"""What an objective returns when it has more to give than a value. Workers import this, so it has no JAX."""

from typing import Any, NamedTuple


class Evaluation(NamedTuple):
    """The outputs of one simulation. An objective may return this, and `Optimizer.tell` takes it.

    From a batched objective, each part has an axis of points where the values have theirs.

    Attributes:
        value: The objective's value.
        constraints: A number, a sequence or a dict of numbers, each ≤ 0 where its constraint holds.
        info: Anything else. The result keeps that of the best point.

    Examples:
        >>> import coa_jax as coa
        >>> def beam(x):
        ...     stress = 8 / x[0] ** 3
        ...     return coa.Evaluation(x[0], constraints=[stress - 1], info={"stress": stress})
        >>> result = coa.minimize(beam, [(1, 5)], max_evals=1000, seed=0)
        >>> print(f"{result.fun:.3f} {result.info['stress']:.3f}")
        2.000 1.000
    """

    value: Any
    constraints: Any = None
    info: Any = None
