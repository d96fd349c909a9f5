"""The measurements of a batch as they come in, one row per point."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from coa_jax.core.score import Measurement
from coa_jax.loops.host.infos import Infos
from coa_jax.problem import returns
from coa_jax.problem.evaluation import Evaluation
from coa_jax.problem.objective import Objective
from coa_jax.runtime.saving import storage

_TOO_LATE = (
    "the objective returned constraints, but gave none in the first batch, which fixes their number. "
    "Where a simulation fails, return Evaluation(nan, constraints=[nan, ...])"
)
_NO_COUNT = (
    "each call of the first batch gave a single NaN, which does not show how many objectives there are. "
    "Give directions, with an entry for each"
)


@dataclasses.dataclass
class Pending:
    """How many constraints there are shows only in a call, so the first batch may widen its arrays."""

    found: Measurement
    known: np.ndarray
    infos: Infos  # of the whole search
    in_first_batch: bool = False
    may_widen: bool = False
    simulated: bool = False  # whether the objective itself has returned constraints

    @classmethod
    def first(cls, shape: tuple[int, ...], dtype: np.dtype, constrained: bool) -> "Pending":
        rows = shape[0]
        found = Measurement(np.zeros(shape, dtype), np.zeros(rows, dtype) if constrained else None)
        return cls(found, np.zeros(rows, bool), Infos(), in_first_batch=True, may_widen=True)

    def blank(self, rows: int) -> "Pending":
        """For a later batch."""
        fields = [f if f is None else np.zeros((rows, *f.shape[1:]), f.dtype) for f in self.found]
        return Pending(Measurement(*fields), np.zeros(rows, bool), self.infos, simulated=self.simulated)

    def copy(self) -> "Pending":
        found = jax.tree.map(np.copy, self.found)
        return dataclasses.replace(self, found=found, known=self.known.copy(), infos=self.infos.copy())

    def read(self, rows: np.ndarray, objective: Objective, points: np.ndarray, outputs: Sequence) -> None:
        """Enter one call's outputs."""
        with np.errstate(over="ignore", invalid="ignore"):
            new, output = objective.read(points, outputs, np), outputs[-1]
        simulated = isinstance(output, Evaluation) and output.constraints is not None
        if simulated and not self.simulated:
            self._expect_constraints()
        if self.simulated and not simulated:  # nothing says that they hold, unless the call was not made
            new = Measurement(new.value, np.inf if new.violation is None else _unless_barred(new))
        self.infos.file(points, new.value, returns.infos(objective.convention, output, len(points)))
        self.enter(rows, new)

    def enter(self, rows: Any, new: Measurement) -> None:
        if self.may_widen and new.inequalities is not None:
            self._widen(new)
        if np.ndim(new.value) == 2 and new.value.shape[1] not in (1, self.found.value.shape[1]):
            self._expect_objectives(new.value.shape[1])
        value, violation, *tables = self.found
        value[rows] = new.value
        if violation is not None:
            violation[rows] = new.violation
        for table, part in zip(tables, new[2:], strict=True):
            if table is not None:  # where a function gives another number of values, only the largest counts
                table[rows] = part if part is not None and part.shape[1] == table.shape[1] else np.nan
        self.known[rows] = True

    def snapshot(self) -> storage.Arrays:
        flags = {"known": self.known, "simulated": self.simulated}
        return (
            storage.pack("pending/scores", self.found)
            | storage.pack("pending", flags)
            | self.infos.snapshot()
        )

    @classmethod
    def restored(cls, arrays: storage.Arrays, rows: int, first_batch: bool) -> "Pending":
        found = Measurement(*(arrays.get(f"pending/scores/{name}") for name in Measurement._fields))
        like = {
            "scores": {
                "value": np.zeros((rows, *np.shape(found.value)[1:]), getattr(found.value, "dtype", float))
            }
        }
        flags = storage.unpack(
            "pending", arrays, like | {"known": np.zeros(rows, bool), "simulated": np.True_}
        )
        unread = first_batch and (found.inequalities is None or _may_have_failed(found))
        if (
            unread and found.violation is not None and found.inequalities is None
        ):  # version 1 read constraints without keeping them
            unread = bool(np.isinf(found.violation[flags["known"]]).all())
        return cls(found, flags["known"], Infos(arrays), first_batch, unread, bool(flags["simulated"]))

    def _expect_constraints(self) -> None:
        """From the objective too. The points that it gave without any are not known to be feasible."""
        value, violation = self.found.score.first
        if self.in_first_batch:
            earlier = np.full_like(value, np.inf) if violation is None else _unless_barred(self.found)
            self.found = Measurement(self.found.value, np.where(self.known, earlier, 0).astype(value.dtype))
            self.may_widen = True
        elif violation is None:
            raise ValueError(_TOO_LATE)
        self.simulated = True

    def _expect_objectives(self, count: int) -> None:
        value = self.found.value
        if value.shape[1] > 1:
            raise ValueError(f"the objective gave {value.shape[1]} values at first, and now {count}")
        if not self.in_first_batch:
            raise ValueError(_NO_COUNT)
        self.found = self.found._replace(value=value.repeat(count, axis=1))

    def _widen(self, like: Measurement) -> None:
        rows, dtype = len(self.known), self.found.value.dtype
        g, h = (np.full((rows, table.shape[1]), np.nan, dtype) for table in like[2:])
        self.found = self.found._replace(inequalities=g, equalities=h)
        self.may_widen = _may_have_failed(like)


def _unless_barred(found: Measurement) -> np.ndarray:
    return np.where(np.isnan(found.score.first.value), found.violation, np.inf)


def _may_have_failed(found: Measurement) -> bool:
    """In every row. A function that fails may give one NaN in place of all its values."""
    return bool(np.isnan(np.concatenate(found[2:], axis=1)).any(axis=1).all())
