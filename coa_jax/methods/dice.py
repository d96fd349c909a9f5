"""A generation's random numbers, dealt in the order in which a method's formulas need them."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from coa_jax.methods import draws, operators
from coa_jax.methods.indexing import materialise
from coa_jax.methods.protocol import Task

_LEVY_SCALE = 0.6965745  # Mantegna's, for the exponent 1.5
_LEAST_F = 1e-7  # only rounding gives less


class Dice:
    """One table from `draws.words`, with a row for each member. Every call uses up its next columns.

    Singular methods give one number per member, and plural ones one per member and coordinate.
    `scalars`, `vectors` and `coins` say how many draws of each kind the table must hold.
    """

    def __init__(
        self, key: Array, task: Task, rows: int, *, scalars: int = 0, vectors: int = 0, coins: int = 0
    ) -> None:
        self._task, self._dtype, self._used = task, task.low.dtype, 0
        self._table = draws.words(key, rows, scalars + vectors * task.dim + coins * self._coin_columns)

    def word(self) -> Array:
        return self._next(1)[:, 0]

    def below(self, count: ArrayLike) -> Array:
        return materialise(draws.below(self.word(), count))

    def uniform(self) -> Array:
        return draws.uniform(self.word(), self._dtype)

    def scale(self) -> Array:
        """`uniform` as a column, which scales all coordinates of a member alike."""
        return self.uniform()[:, None]

    def normal(self) -> Array:
        return materialise(draws.normal(self.word(), self._dtype))

    def cauchy_f(self, centre: Array) -> Array:
        """JADE's step size: Cauchy of scale 0.1 around `centre`, given that it is positive, and at most 1."""
        centre = centre.astype(jnp.float32)
        # Inverting the positive part of the distribution replaces the usual loop of redraws.
        angle = draws.uniform(self.word(), jnp.float32) * (math.pi / 2 + jnp.arctan(10 * centre))
        return materialise(jnp.clip(centre + 0.1 / jnp.tan(angle), _LEAST_F, 1).astype(self._dtype))

    def normal_cr(self, centre: Array, spread: ArrayLike = 0.1) -> Array:
        """A normal crossover rate within [0, 1]. A negative centre is L-SHADE's mark for a rate of 0."""
        return jnp.where(centre < 0, 0, jnp.clip(centre + spread * self.normal(), 0, 1))

    def indices(self, count: int) -> Array:
        return draws.below(self._next(self._task.dim), count)

    def uniforms(self) -> Array:
        return draws.uniform(self._next(self._task.dim), self._dtype)

    def normals(self) -> Array:
        return materialise(draws.normal(self._flat_vector(), self._dtype)).reshape(-1, self._task.dim)

    def points(self) -> Array:
        """Uniform in the box."""
        return operators.across_box(self._task, self.uniforms())

    def levy_steps(self) -> Array:
        """Mantegna's heavy-tailed steps, to float32 accuracy. They use two vectors."""
        above, below = (draws.normal(self._flat_vector(), jnp.float32) for _ in range(2))
        steps = materialise(_LEVY_SCALE * above * jnp.exp(-2 / 3 * jnp.log(abs(below))))
        return steps.reshape(-1, self._task.dim).astype(self._dtype)

    def coins(self, chance: ArrayLike) -> Array:
        """True with this chance, which may differ by member."""
        chances = jnp.broadcast_to(jnp.asarray(chance, self._dtype), len(self._table))
        return draws.coins(self._next(self._coin_columns), self._task.dim, chances)

    def crossings(self, rate: ArrayLike) -> Array:
        """Binomial crossover: coins at `rate`, and one coordinate for certain. It also uses a scalar."""
        forced = self.below(self._task.dim)
        return self.coins(rate) | (jnp.arange(self._task.dim, dtype=jnp.int32)[None] == forced[:, None])

    @property
    def _coin_columns(self) -> int:
        return draws.coin_columns(self._task.dim)

    def _flat_vector(self) -> Array:
        """The next vector's words in one long row. Costly formulas vectorise badly over short rows."""
        return materialise(self._next(self._task.dim).reshape(-1))

    def _next(self, columns: int) -> Array:
        self._used += columns
        if self._used > self._table.shape[1]:
            raise IndexError("these dice are used up; declare more scalars, vectors or coins")
        return self._table[:, self._used - columns : self._used]
