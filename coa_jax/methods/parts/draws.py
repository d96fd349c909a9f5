"""Random numbers for a whole generation from one call of the generator.

`Draws` holds one row of raw words per member, and turns columns of them into the numbers a method needs.
A row depends only on the key and its own number, so cutting the arrays never changes a draw.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from coa_jax.methods.parts.indexing import materialise
from coa_jax.methods.protocol import Task
from coa_jax.runtime.compiling.haste import by_platform

_LEVY_SCALE = 0.6965745  # Mantegna's, for the exponent 1.5
_LEAST_F = 1e-7  # only rounding gives less
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_ROUNDS = 13  # the fewest with which its authors found that it passes BigCrush

# Giles's polynomials for erf⁻¹ in float32 ("Approximating the erfinv function", 2011), highest power first.
# fmt: off
_CENTRE = (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087, -0.00125372503,
           -0.00417768164, 0.246640727, 1.50140941)
_TAILS = (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773, -0.0076224613,
          0.00943887047, 1.00167406, 2.83297682)
# fmt: on


def threefry(key: Array, counter: Array, rounds: int = _ROUNDS) -> Array:
    """Threefry-2x32 (Salmon, Moraes, Dror and Shaw, 2011), with its two output words combined."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(0x1BD11BDA))
    x, y = schedule[0], counter + schedule[1]
    for done in range(1, rounds + 1):
        turn = _ROTATIONS[(done - 1) % 8]
        x = x + y
        y = ((y << turn) | (y >> (32 - turn))) ^ x
        if done % 4 == 0:
            block = done // 4
            x, y = x + schedule[block % 3], y + (schedule[(block + 1) % 3] + block)
    return x ^ y


def words(key: Array, rows: int, columns: int) -> Array:
    """A table of random 32-bit words.

    `jax.random.bits` is the same generator with 20 rounds, and on the CPU loops over memory five times.
    Written out, the rounds fuse into one pass.
    """
    counter = jnp.arange(rows * columns, dtype=jnp.uint32)
    return materialise(threefry(jax.random.key_data(key), counter)).reshape(rows, columns)


def coin_columns(dim: int) -> int:
    """How many words `coins` needs for `dim` coins."""
    return (dim + 1) // 2


def coins(table: Array, dim: int, chance: Array) -> Array:
    """`dim` booleans per row, each true with that row's chance. A coin uses 16 bits."""
    limit = materialise((chance * 2**16).astype(jnp.int32))[:, None]

    def by_halves() -> Array:
        return jax.lax.bitcast_convert_type(table, jnp.uint16).reshape(len(table), -1)[:, :dim] < limit

    def by_bits() -> Array:
        """The same coins, through one word for each row. A CPU loop over half words vectorises badly."""
        bit = np.uint32(1) << np.arange(32, dtype=np.uint32)[None]
        low, high = (half.astype(jnp.int32) < limit for half in (table & 0xFFFF, table >> 16))
        even, odd = (bit[:, start : 2 * table.shape[1] : 2] for start in (0, 1))
        heads = (jnp.where(low, even, 0) | jnp.where(high, odd, 0)).sum(1, dtype=jnp.uint32)
        return materialise(heads)[:, None] & bit[:, :dim] != 0

    return by_halves() if dim > 32 else by_platform(cpu=by_bits, default=by_halves)


def below(word: Array, count: ArrayLike) -> Array:
    """A uniform whole number from 0 to count − 1."""
    return jax.lax.rem(word, jnp.asarray(count).astype(jnp.uint32)).astype(jnp.int32)


def uniform(word: Array, dtype: DTypeLike) -> Array:
    """A uniform number strictly between 0 and 1, on a grid that float32 holds exactly."""
    return ((word >> 9).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-23


def normal(word: Array, dtype: DTypeLike) -> Array:
    """A standard normal number, to float32 accuracy.

    `lax.erf_inv` has the same polynomials, but on the CPU its `log1p` does not vectorise.
    """
    share = uniform(word, jnp.float32)
    depth = -jnp.log(4 * share * (1 - share))
    slope = jnp.where(depth < 5, _polynomial(_CENTRE, depth - 2.5), _polynomial(_TAILS, jnp.sqrt(depth) - 3))
    return math.sqrt(2) * (slope * (2 * share - 1)).astype(dtype)


def cauchy_f(word: Array, centre: Array) -> Array:
    """JADE's step size: Cauchy of scale 0.1 around `centre`, given that it is positive, and at most 1."""
    middle = centre.astype(jnp.float32)
    # Inverting the positive part of the distribution replaces the usual loop of redraws.
    angle = uniform(word, jnp.float32) * (math.pi / 2 + jnp.arctan(10 * middle))
    return materialise(jnp.clip(middle + 0.1 / jnp.tan(angle), _LEAST_F, 1).astype(centre.dtype))


def across_box(task: Task, share: Array) -> Array:
    """The points that lie these shares of the way from the lower limits to the upper ones."""
    return (1 - share) * task.low[None] + share * task.high[None]


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = jnp.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


class Draws:
    """One table from `words`, with a row for each member. Every call uses up its next columns.

    Singular methods give one number per member, and plural ones one per member and coordinate.
    `scalars`, `vectors` and `coins` say how many draws of each kind the table must hold.
    """

    def __init__(
        self, key: Array, task: Task, rows: int, *, scalars: int = 0, vectors: int = 0, coins: int = 0
    ) -> None:
        self._task, self._dtype, self._used = task, task.low.dtype, 0
        self._table = words(key, rows, scalars + vectors * task.dim + coins * self._coin_columns)

    def word(self) -> Array:
        return self._next(1)[:, 0]

    def coin_words(self) -> Array:
        return self._next(self._coin_columns)

    def below(self, count: ArrayLike) -> Array:
        return materialise(below(self.word(), count))

    def uniform(self) -> Array:
        return uniform(self.word(), self._dtype)

    def scale(self) -> Array:
        """`uniform` as a column, which scales all coordinates of a member alike."""
        return self.uniform()[:, None]

    def normal(self) -> Array:
        return materialise(normal(self.word(), self._dtype))

    def cauchy_f(self, centre: Array) -> Array:
        return cauchy_f(self.word(), centre.astype(self._dtype))

    def normal_cr(self, centre: Array, spread: ArrayLike = 0.1) -> Array:
        """A normal crossover rate within [0, 1]. A negative centre is L-SHADE's mark for a rate of 0."""
        return jnp.where(centre < 0, 0, jnp.clip(centre + spread * self.normal(), 0, 1))

    def indices(self, count: int) -> Array:
        return below(self._next(self._task.dim), count)

    def uniforms(self) -> Array:
        return uniform(self._next(self._task.dim), self._dtype)

    def normals(self) -> Array:
        return materialise(normal(self._flat_vector(), self._dtype)).reshape(-1, self._task.dim)

    def points(self) -> Array:
        """Uniform in the box."""
        return across_box(self._task, self.uniforms())

    def levy_steps(self) -> Array:
        """Mantegna's heavy-tailed steps, to float32 accuracy. They use two vectors."""
        upper, lower = (normal(self._flat_vector(), jnp.float32) for _ in range(2))
        steps = materialise(_LEVY_SCALE * upper * jnp.exp(-2 / 3 * jnp.log(abs(lower))))
        return steps.reshape(-1, self._task.dim).astype(self._dtype)

    def coins(self, chance: ArrayLike) -> Array:
        """True with this chance, which may differ by member."""
        chances = jnp.broadcast_to(jnp.asarray(chance, self._dtype), len(self._table))
        return coins(self.coin_words(), self._task.dim, chances)

    def crossings(self, rate: ArrayLike) -> Array:
        """Binomial crossover: coins at `rate`, and one coordinate for certain. It also uses a scalar."""
        forced = self.below(self._task.dim)
        return self.coins(rate) | (jnp.arange(self._task.dim, dtype=jnp.int32)[None] == forced[:, None])

    @property
    def _coin_columns(self) -> int:
        return coin_columns(self._task.dim)

    def _flat_vector(self) -> Array:
        """The next vector's words in one long row. Costly formulas vectorise badly over short rows."""
        return materialise(self._next(self._task.dim).reshape(-1))

    def _next(self, columns: int) -> Array:
        self._used += columns
        if self._used > self._table.shape[1]:
            raise IndexError("these draws are used up; declare more scalars, vectors or coins")
        return self._table[:, self._used - columns : self._used]
