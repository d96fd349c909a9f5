"""One trial, as users see it."""

from dataclasses import dataclass, field
from typing import Any

from coa_jax.tuning import outputs


@dataclass(frozen=True)
class Trial:
    """One call of the objective.

    Attributes:
        number: Its place in the order of proposal, from 0.
        params: What the objective was given.
        value: What it returned or last yielded, as a tuple if there are several directions. NaN if the
            trial failed or was pruned.
        seconds: How long it took.
        error: Why it failed, or None.
        traceback: Where it raised, or None.
        curve: The values that it yielded.
        pruned: Whether it was stopped before its end.
        constraints: Those of its `Evaluation`, by key or index, or None.
        info: That of its `Evaluation`, or None.
        known: Whether it came from elsewhere, through `known` or `Tuner.tell`.
        outside: Whether it lacks a parameter of the present space, or has a value that this no longer allows.

    Examples:
        >>> import coa_jax as coa
        >>> trial = coa.tune(lambda p: 1 / p["n"], {"n": coa.Int(0, 2)}, start={"n": 0}).trials[0]
        >>> trial.number, trial.params, trial.error
        (0, {'n': 0}, 'ZeroDivisionError: division by zero')
    """

    number: int
    params: dict[str, Any]
    value: Any
    seconds: float = field(compare=False)
    error: str | None
    traceback: str | None = field(repr=False, compare=False)
    # The pickles of release 0.1.0 lack these, and so get their defaults.
    curve: tuple = field(default=(), repr=False)
    pruned: bool = False
    constraints: dict[str, float] | None = field(default=None, repr=False)
    info: Any = field(default=None, repr=False, compare=False)
    known: bool = field(default=False, repr=False)
    outside: bool = field(default=False, repr=False)

    @property
    def maxcv(self) -> float:
        """The largest violation of a constraint, or 0."""
        return outputs.violation(self.constraints)
