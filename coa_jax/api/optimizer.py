"""Ask and tell, for evaluations that happen elsewhere."""

import os
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from coa_jax import checks
from coa_jax.api import optimizer_file, telling
from coa_jax.api.front.assembly import make_front
from coa_jax.api.result import make_result
from coa_jax.loops.dialogue import Dialogue
from coa_jax.loops.planning import Setup, host_dtype, make_setup
from coa_jax.methods.pareto import options as front_options
from coa_jax.methods.protocol import Method
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem import directions as directions_parser
from coa_jax.problem import per_run, seeds
from coa_jax.problem.box import make_box, starting_points
from coa_jax.problem.constraints import Constraint
from coa_jax.problem.directions import Direction
from coa_jax.problem.objective import Objective
from coa_jax.problem.placement import parse_dtype
from coa_jax.runtime.saving.storage import Saved
from coa_jax.runtime.status import Status


class _Exchange(NamedTuple):
    """How things stand between the search and its caller. A file's header holds these."""

    asked: bool = False
    width: int | None = None  # of every ask, with `pad`
    midway: bool = False  # whether only some rows of the batch have been told
    deadline: float | None = None  # by the wall clock, which goes on from one process to the next
    timed_out: bool = False


class Optimizer:
    """One run whose points you evaluate yourself. The other arguments mean what they do in `minimize`.

    Args:
        max_time: The search ends at the first `tell` that comes this many seconds after it was made.
            The time between `save` and `load` counts.
        keyed: Let `keys` give a JAX key for each row of `ask`, to draw its noise from. It implies `noisy`.
        pad: Give every `ask` the same number of rows, so that a jitted evaluation compiles once. True
            chooses the number, and an int sets it. `mask` says which rows count. The search is the same.
        objectives: The number of values that each point has, if there are several. The search is then that
            of `pareto`, with its `directions` and `front_size`, and `result` is a `ParetoResult`.

    Examples:
        >>> import coa_jax as coa
        >>> optimizer = coa.Optimizer([(-5, 5)] * 3, max_evals=300, seed=0)
        >>> while not optimizer.done:
        ...     points = optimizer.ask()
        ...     optimizer.tell([x @ x for x in points])
        >>> optimizer.result.nfev
        300
    """

    _search: Dialogue

    @checks.suggests_keywords
    def __init__(
        self,
        bounds: Any,
        *,
        method: str | Method = "coa",
        max_evals: float | None = None,
        seed: Any = None,
        x0: Any = None,
        target: float | None = None,
        tol: float | None = None,
        max_time: float | None = None,
        max_stall: int | None = None,
        constraints: Any = (),
        integrality: Any = None,
        polish: bool = False,
        dtype: Any = None,
        noisy: bool = False,
        keyed: bool = False,
        pad: bool | int = False,
        objectives: int | None = None,
        directions: Any = None,
        front_size: int | None = None,
    ) -> None:
        direction: Direction = "minimize"
        if objectives not in (None, 1) or directions is not None or front_size is not None:
            if isinstance(direction := directions_parser.parse(directions, objectives), str):
                raise ValueError(
                    "directions and front_size are for several objectives; give their number as objectives"
                )
            front_options.refuse_single_valued(
                {"target": target, "tol": tol, "polish": polish, "noisy": noisy, "keyed": keyed}
            )
            method = front_options.method_for(
                method, 100 if front_size is None else front_size, len(direction)
            )
        deadline = _deadline(max_time)
        is_flag = isinstance(pad, bool | np.bool_)
        width = None if is_flag else checks.whole_number("pad", pad, 1, checks.MAX_POPULATION)
        limits = bounds_parser.parse(bounds)
        conditions = constraints_parser.parse(constraints, limits.layout.dim)
        per_run.refuse([x0, [each.args for each in conditions]], "make an Optimizer for each")
        box = make_box(limits, host_dtype() if dtype is None else parse_dtype(dtype), integrality)
        setup = make_setup(
            limits.layout,
            box,
            method=method,
            max_evals=max_evals,
            seed=seeds.parse(seed),
            target=target,
            tol=tol,
            max_stall=max_stall,
            constraints=conditions,
            x0=starting_points(x0, limits, box),
            polish=polish,
            noisy=noisy,
            keyed=keyed,
        )
        self._start(setup, conditions, direction)
        if pad and not width:
            width = self._search.usual_rows()
        self._exchange = _Exchange(width=width, deadline=deadline)
        self._search = telling.screened(self._objective, self._search)

    def _start(self, setup: Setup, conditions: tuple[Constraint, ...], direction: Direction) -> None:
        # The told value stands in for the objective's output.
        self._objective = Objective(
            _unknown, (), setup.layout, "point", conditions, direction, setup.plan.method.several_objectives
        )
        self._search = Dialogue.first(setup, bool(conditions))

    @property
    def _rows(self) -> np.ndarray:
        """The rows of the batch that the caller evaluates next."""
        search, width = self._search, self._exchange.width
        if self.done:
            return np.zeros(0, int)
        return search.missing[:width] if width or self._objective.guarded else np.flatnonzero(search.wanted)

    @property
    def _filled_rows(self) -> np.ndarray:
        rows = self._rows
        return np.resize(rows, len(rows) and (self._exchange.width or len(rows)))

    @property
    def done(self) -> bool:
        """Whether the budget is spent or a stopping rule is met."""
        return self._search.done or self._exchange.timed_out

    @property
    def mask(self) -> np.ndarray:
        """For each row of `ask`, until its `tell`, whether it counts. The rows that do come first."""
        count = len(self._rows)
        return np.arange(self._exchange.width or count) < count

    @property
    def keys(self) -> jax.Array:
        """With `keyed`, the key for each row of `ask`, until its `tell`."""
        if (words := self._search.search.keys) is None:
            raise RuntimeError("there are keys only with keyed=True")
        return seeds.as_key(words[self._filled_rows])

    @property
    def result(self) -> Any:
        """The result so far: a `Result`, or with several objectives a `ParetoResult`."""
        search, stop = self._search, Status.TIME if self._exchange.timed_out else Status.RUNNING
        outcome = search.setup.outcome(search.runs(self._exchange.midway), stop)
        if outcome is None:
            raise RuntimeError("there is no result before the first tell")
        if not self.done:  # a stopping rule may be met, with the polish still to come
            outcome = outcome._replace(status=np.full_like(outcome.status, Status.RUNNING))
        make, infos = (
            make_front if self._objective.several else make_result,
            search.pending.infos.of(outcome.ledger),
        )
        return make(outcome, search.setup, infos, "host", direction=self._objective.direction)

    def ask(self) -> Any:
        """The next points, as an (n, D) array, or with named bounds a pytree with a leading axis.

        Until `tell`, asking again gives the same ones. Points that break a `keep_feasible` constraint
        are left out, though each spends an evaluation. With `pad`, filler rows repeat those that count.
        """
        if self.done:
            raise RuntimeError("the search is done, so there is nothing to ask; see `result`")
        self._exchange = self._exchange._replace(asked=True)
        return self._objective.layout.unravel(self._search.points[self._filled_rows])

    def tell(self, values: Any) -> None:
        """Give one value for each point of the last `ask`, in order. Use NaN for one that failed.

        With several objectives, give a row for each point. Each value may be an `Evaluation`, or one
        `Evaluation` may hold all, along leading axes. The values of filler rows are ignored. A mistake
        raises and changes nothing.
        """
        exchange, objective, rows = self._exchange, self._objective, self._rows
        if not exchange.asked:
            raise RuntimeError("tell needs an ask first, and each ask takes one tell")
        told = telling.by_point(
            values, exchange.width or len(rows), directions_parser.count_of(objective.direction)
        )
        search = self._search.copy()  # a constraint may raise halfway
        telling.enter(told[: len(rows)], rows, objective, search)
        if not (midway := len(search.missing) > 0):
            search = telling.screened(objective, search.told())
        timed_out = exchange.deadline is not None and time.time() >= exchange.deadline
        exchange = exchange._replace(asked=False, midway=midway, timed_out=timed_out)
        self._search, self._exchange = search, exchange

    def save(self, path: str | os.PathLike) -> None:
        """Write the search to a file, atomically. This also works between an `ask` and its `tell`."""
        state = Saved(
            self._exchange._asdict() | {"direction": self._objective.direction}, self._search.snapshot()
        )
        optimizer_file.write(Path(path).expanduser(), self._search.setup, self._objective.constraints, state)

    @classmethod
    @checks.suggests_keywords
    def load(
        cls,
        path: str | os.PathLike,
        *,
        constraints: Any = (),
        method: Method | None = None,
        bounds: Any = None,
        max_time: float | None = None,
    ) -> "Optimizer":
        """Read what `save` wrote.

        A file holds no code, so give the same `constraints` again, and the `method` or `bounds` if
        they are made of your own classes. A `max_time` replaces the stored one, and counts from now.
        """
        path = Path(path).expanduser()
        setup, conditions, (header, arrays) = optimizer_file.read(path, constraints, method, bounds)
        self = cls.__new__(cls)
        self._start(setup, conditions, directions_parser.parse(header.get("direction")))
        self._search = self._search.restored(arrays)
        self._exchange = _Exchange(**{name: header[name] for name in _Exchange._fields if name in header})
        if max_time is not None:
            self._exchange = self._exchange._replace(deadline=_deadline(max_time), timed_out=False)
        if not self._exchange.asked:  # points that were handed out stay as they are
            self._search = telling.screened(self._objective, self._search)
        return self


def _unknown(_point: Any) -> None:
    """Unlike a lambda, this can be pickled."""


def _deadline(max_time: Any) -> float | None:
    seconds = np.inf if max_time is None else checks.real_number("max_time", max_time, 0)
    return time.time() + seconds if seconds < np.inf else None
