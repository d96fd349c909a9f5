"""Ask and tell, for evaluations that happen elsewhere."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from coa_jax import checks
from coa_jax.api import identity
from coa_jax.api.result import Result, make_result
from coa_jax.core.score import Measurement
from coa_jax.loops.host.search import HostSearch
from coa_jax.loops.planning import Setup, host_dtype, make_setup
from coa_jax.methods import METHODS
from coa_jax.methods.protocol import Method
from coa_jax.problem import bounds as bounds_parser
from coa_jax.problem import constraints as constraints_parser
from coa_jax.problem import seeds
from coa_jax.problem.box import Box, make_box, starting_points
from coa_jax.problem.constraints import Constraint
from coa_jax.problem.evaluation import Evaluation
from coa_jax.problem.layout import Layout
from coa_jax.problem.objective import Objective, real_array
from coa_jax.problem.placement import parse_dtype
from coa_jax.runtime import files
from coa_jax.runtime.saving import storage
from coa_jax.runtime.saving.identity import check_same
from coa_jax.runtime.status import Status


class Optimizer:
    """One run whose points you evaluate yourself. The arguments mean what they do in `minimize`.

    Examples:
        >>> import coa_jax as coa
        >>> optimizer = coa.Optimizer([(-5, 5)] * 3, max_evals=300, seed=0)
        >>> while not optimizer.done:
        ...     points = optimizer.ask()
        ...     optimizer.tell([x @ x for x in points])
        >>> optimizer.result.nfev
        300
    """

    _search: HostSearch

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
        max_stall: int | None = None,
        constraints: Any = (),
        integrality: Any = None,
        dtype: Any = None,
    ) -> None:
        limits = bounds_parser.parse(bounds)
        conditions = constraints_parser.parse(constraints, limits.layout.dim)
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
        )
        self._start(setup, conditions)
        self._search = self._screened(self._search)

    def _start(self, setup: Setup, conditions: tuple[Constraint, ...]) -> None:
        # The told value stands in for the objective's output.
        self._objective = Objective(lambda _: None, (), setup.layout, constraints=conditions)
        self._search = HostSearch.first(setup, setup.plan, np.zeros(1, np.int32), bool(conditions))
        self._asked = False

    def _screened(self, search: HostSearch) -> HostSearch:
        """The search with the points that `keep_feasible` bars scored, and moved on if none are left."""
        objective = self._objective
        while objective.guarded and not search.done:
            for row in search.missing[:, None]:
                point = search.points[row]
                outputs = objective.call(objective.present(point))
                with np.errstate(over="ignore", invalid="ignore"):
                    found, barred = objective.read_constraints(point, outputs, np)
                if barred[0]:
                    search.pending.enter(row, found._replace(value=np.nan))
            if len(search.missing):
                break
            search = search.told()
        return search

    @property
    def _rows(self) -> np.ndarray:
        """The rows of the batch that the caller evaluates."""
        return self._search.missing if self._objective.guarded else np.flatnonzero(self._search.wanted)

    @property
    def done(self) -> bool:
        """Whether the budget is spent or a stopping rule is met."""
        return self._search.done

    @property
    def result(self) -> Result:
        """The result so far."""
        outcome = self._search.setup.outcome(self._search.parts[1], Status.RUNNING)
        if outcome is None:
            raise RuntimeError("there is no result before the first tell")
        return make_result(outcome, self._search.setup, self._search.pending.infos.of(outcome.ledger), "host")

    def ask(self) -> Any:
        """The next points, as an (n, D) array, or with named bounds a pytree with a leading axis.

        Until `tell`, asking again gives the same ones. Points that break a `keep_feasible` constraint
        are left out, though each spends an evaluation.
        """
        if self.done:
            raise RuntimeError("the search is done, so there is nothing to ask; see `result`")
        self._asked = True
        return self._objective.layout.unravel(self._search.points[self._rows])

    def tell(self, values: Any) -> None:
        """Give one value for each point of the last `ask`, in order. Use NaN for one that failed.

        Each value may be an `Evaluation`, or one `Evaluation` may hold all, along leading axes.
        A mistake raises and changes nothing.
        """
        if not self._asked:
            raise RuntimeError("tell needs an ask first, and each ask takes one tell")
        search, objective, rows = self._search, self._objective, self._rows
        told = _by_point(values, objective, len(rows))
        search = search._replace(pending=search.pending.copy())  # a constraint may raise halfway
        if isinstance(told, np.ndarray) and search.pending.found.violation is None:
            with np.errstate(over="ignore"):
                search.pending.enter(rows, Measurement(told))
        else:
            for row, value in zip(rows[:, None], told, strict=True):
                outputs = objective.call(objective.present(search.points[row]))
                search.pending.read(row, objective, search.points[row], [*outputs[:-1], value])
        self._search, self._asked = self._screened(search.told()), False

    def save(self, path: str | os.PathLike) -> None:
        """Write the search to a file, atomically. This also works between an `ask` and its `tell`."""
        setup = self._search.setup
        plan = setup.plan
        header = {
            "layout": setup.layout.to_json(),
            "variables": setup.layout.identity,
            "method": identity.of_method(plan.method),
            "constraints": identity.of_constraints(self._objective.constraints),
            "max_evals": int(plan.budget),
            "seed": setup.seed,
            "target": None if plan.target is None else float(plan.target),
            "tol": None if plan.tol is None else float(plan.tol.relative),
            "max_stall": None if plan.max_stall is None else int(plan.max_stall),
            "asked": self._asked,
        }
        with files.locked(path := Path(path).expanduser()):
            storage.write(
                path, {"optimizer": header}, storage.pack("box", plan.box) | self._search.snapshot()
            )

    @classmethod
    @checks.suggests_keywords
    def load(
        cls,
        path: str | os.PathLike,
        *,
        constraints: Any = (),
        method: Method | None = None,
        bounds: Any = None,
    ) -> "Optimizer":
        """Read what `save` wrote.

        A file holds no code, so give the same `constraints` again, and the `method` or `bounds` if
        they are made of your own classes.
        """
        path = Path(path).expanduser()
        saved, arrays = storage.read(path)
        if "optimizer" not in saved:
            raise ValueError(
                f"{path} was saved by minimize; resume it by passing it as that call's checkpoint"
            )
        header = saved["optimizer"]
        if bounds is None and header["layout"] is None:
            raise ValueError(f"the bounds in {path} were of a class of your own; pass them as bounds=")
        layout = Layout.from_json(header["layout"]) if bounds is None else bounds_parser.parse(bounds).layout
        conditions = constraints_parser.parse(constraints, layout.dim)
        if header["constraints"] and not conditions:
            raise ValueError(f"the search in {path} has constraints; pass the same ones as constraints=")
        setup = make_setup(
            layout,
            Box(arrays["box/low"], arrays["box/high"], arrays.get("box/whole")),
            method=method or _built_in(path, **header["method"]),
            constraints=conditions,
            **{name: header[name] for name in ("max_evals", "seed", "target", "tol", "max_stall")},
        )
        self = cls.__new__(cls)
        self._start(setup, conditions)
        given = {
            "variables": layout.identity,
            "method": identity.of_method(setup.plan.method),
            "constraints": identity.of_constraints(self._objective.constraints),
        }
        check_same(path, {name: header[name] for name in given}, given)
        self._search, self._asked = self._search.restored(setup.plan, arrays), header["asked"]
        if not self._asked:  # points that were handed out stay as they are
            self._search = self._screened(self._search)
        return self


def _by_point(told: Any, objective: Objective, count: int) -> np.ndarray | list[Evaluation]:
    """What `tell` was given, as plain values or else as an `Evaluation` for each point."""

    def values_of(values: Any) -> np.ndarray:
        demand = f"tell needs one real number for each of the {count} points that ask gave"
        array = real_array(values, np, demand, verb="got")
        if array.shape not in ((count,), (count, 1)):
            raise ValueError(f"{demand}, but it got shape {array.shape}")
        return array.ravel()

    if isinstance(told, Evaluation):
        batched, blank = dataclasses.replace(objective, convention="batched"), [None] * count
        values = values_of(told.value)
        table = blank if told.constraints is None else batched.own_table(told.constraints, count, np)
        return list(map(Evaluation, values, table, batched.infos(told, count) or blank))
    if isinstance(told, list | tuple) and any(isinstance(each, Evaluation) for each in told):
        told = [each if isinstance(each, Evaluation) else Evaluation(each) for each in told]
        values_of([each.value for each in told])
        return told
    return values_of(told)


def _built_in(path: Path, name: str, **settings: Any) -> Method:
    if name not in METHODS:
        raise ValueError(f"the method in {path}, {name}, is not built in; pass it as method=")
    return METHODS[name](**settings)
