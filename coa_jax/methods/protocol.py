"""What an optimiser must provide, and what it is told. Provisional: see docs/reference/protocol.md."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from coa_jax import checks
from coa_jax.core.score import Score
from coa_jax.methods.parts import ordering
from coa_jax.methods.parts.indexing import count_up, take


class Task(NamedTuple):
    """All that a method knows of its problem."""

    low: Array
    high: Array
    budget: Array
    spent: Array  # in `init` and `tell`, this includes the batch being told
    slack: Array  # how much constraint violation the ordering forgives for now
    whole: Array | None = None  # flags of the variables that are rounded before evaluation, if any are
    limits: tuple[Array, Array] | None = None  # with an `Around`; `low` and `high` are then only the start

    @property
    def floor(self) -> Array:
        """The least that each variable may be."""
        return self.low if self.limits is None else self.limits[0]

    @property
    def ceiling(self) -> Array:
        return self.high if self.limits is None else self.limits[1]

    @property
    def dim(self) -> int:
        return len(self.low)

    @property
    def progress(self) -> Array:
        """The share of the budget that is spent."""
        return self.spent.astype(self.low.dtype) / self.budget.astype(self.low.dtype)


class Traits(NamedTuple):
    """What is known of a problem before its search, besides its size."""

    boxed: bool = True
    noisy: bool = False
    keyed: bool = False


class Batch(NamedTuple):
    """Points to evaluate. Only the rows where `mask` is true are counted, and their scores are valid."""

    points: Array
    mask: Array
    notes: Any = None  # a pytree of whatever `ask` wants `tell` to know


class Population(NamedTuple):
    """The members to report to the user: the first `size` rows."""

    points: Array
    scores: Score
    size: Array


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Method(abc.ABC):
    """An optimiser: a frozen set of settings with pure functions over a state of its own choosing.

    Subclassing makes a dataclass and registers it as a pytree. The core counts evaluations, cuts
    the last batch, keeps points inside the box, remembers the best one and decides when to stop.
    """

    restarts_itself: ClassVar[bool] = False  # if so, the core never starts it afresh
    reads_constraints: ClassVar[bool] = False  # if so, it is told a `Measurement`, and no point is repaired
    irregular: ClassVar[bool] = False  # few rows of a batch may count, and the first may have any number
    cuts_anywhere: ClassVar[bool] = False  # if so, `cut` also takes row counts between those of `stages`
    several_objectives: ClassVar[bool] = False  # if so, each value is a row, and the answer is a front
    needs_a_box: ClassVar[bool] = True  # if not, it may go past `low` and `high`, to `floor` and `ceiling`
    rows_per_key: ClassVar[int | None] = 1  # neighbours that get the same noise, if keyed; None for a batch
    chosen_by: ClassVar[str] = ""  # the name of the method that it serves, if it has none of its own
    engines: ClassVar[tuple[str, ...]] = ()  # the methods that it is made of, for the result to name

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        cls.__init__ = checks.suggests_keywords(cls.__init__)  # type: ignore[method-assign]
        _register_pytree(cls)

    def __post_init__(self) -> None:
        for field in _fields(self):
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    @abc.abstractmethod
    def sample(self, task: Task, key: Array) -> Array:
        """The first batch of points. The core puts the user's `x0` in its leading rows."""

    @abc.abstractmethod
    def init(self, task: Task, batch: Batch, scores: Score) -> Any:
        """The state, from the evaluated first batch.

        With constraints or whole variables, the core starts a collapsed search afresh by calling
        this with uniform points in the shape of `ask`'s batch.
        """

    @abc.abstractmethod
    def ask(self, state: Any, task: Task, key: Array) -> Batch:
        """The next batch. It has the same shape each time, and at least one row that counts."""

    @abc.abstractmethod
    def tell(self, state: Any, task: Task, batch: Batch, scores: Score) -> Any:
        """The next state. The last batch of a run may come back with fewer rows in its mask."""

    @abc.abstractmethod
    def population(self, state: Any) -> Population:
        """The current members."""

    def witnesses(self, state: Any) -> list[Population]:
        """The run has converged when most members of any of these have nearly the same value."""
        return [self.population(state)]

    def recommendations(self, state: Any, task: Task) -> Array:
        """Under noise, two points to choose the answer from. The first is preferred.

        By default they are the centroid of the better half of the members, and the best member.
        """
        points, scores, size = self.population(state)
        ranked = take(points, ordering.order(scores, count_up(len(points)) < size))
        half = jnp.maximum(size // 2, 1)
        offsets = jnp.where(count_up(len(points))[:, None] < half, ranked - ranked[:1], 0)
        return jnp.stack([ranked[0] + offsets.sum(0) / half.astype(points.dtype), ranked[0]])

    def spent_by_engine(self, state: Any) -> Array | None:
        """The evaluations that each of the `engines` has had."""
        return None

    def suited(self, dim: int, budget: int, traits: Traits) -> "Method":
        """The method that runs: this one, `sized`, unless it chooses among others."""
        return self.sized(dim, budget)

    def sized(self, dim: int, budget: int) -> "Method":
        """For a method whose arrays depend on the budget: a copy with those settings filled in."""
        return self

    def extended(self, state: Any, task: Task) -> Any:
        """The state with which to go on, now that the budget has been raised and `progress` has fallen."""
        return state

    def roams(self, state: Any, idle: Array) -> Array | bool:
        """Whether the members may be advancing, though the best point is `idle` generations old.

        That happens where they also take moves for the worse. `max_stall` then allows them more time.
        """
        return False

    def stages(self, dim: int) -> tuple[int, ...]:
        """For a population that only shrinks: falling row counts at which `cut` is worth calling.

        An `irregular` method puts 0 first, for the generations before and after those of its population,
        and then that population's whole size.
        """
        return ()

    def live_rows(self, state: Any) -> Array:
        """What decides the stage."""
        return self.population(state).size

    def for_stage(self, rows: int) -> "Method":
        """A method that searches the same way within that stage, and may compile to less."""
        return self

    def cut(self, state: Any, rows: int) -> Any:
        """The state with only the leading `rows` of its per-member arrays. It must search the same way."""
        return state


def _fields(method: Any) -> tuple[dataclasses.Field, ...]:
    return dataclasses.fields(method)


def _register_pytree(cls: type) -> None:
    traced = [field.name for field in _fields(cls) if field.metadata.get("traced")]
    static = [field.name for field in _fields(cls) if field.name not in traced]

    def flatten(method: Any) -> tuple[list, tuple]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(method, name)) for name in traced]
        return leaves, tuple(getattr(method, name) for name in static)

    def unflatten(fixed: tuple, leaves: Any) -> Any:
        # JAX rebuilds pytrees around placeholders, which the checks in __init__ would refuse.
        method: Any = object.__new__(cls)
        vars(method).update(zip(static + traced, (*fixed, *leaves), strict=True))
        return method

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
