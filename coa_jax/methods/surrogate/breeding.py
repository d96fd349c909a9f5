"""COA's trials, made in bulk for a model to choose from. Like the model, it serves NumPy and JAX."""

from coa_jax.methods.surrogate.model import Array, namespace

_P_BEST = 0.2
_SINGLES = 7
MOST_MEMBERS, _FEWEST_MEMBERS = 30, 8


def population_size(budget: Array, spent: Array) -> Array:
    """COA's shrinking schedule, from a start that the budget can afford."""
    xp = namespace(budget)
    first = xp.clip(budget / 5, _FEWEST_MEMBERS, MOST_MEMBERS)
    return (first - (first - _FEWEST_MEMBERS) * xp.minimum(spent / budget, 1) ** 0.7 + 0.5).astype(xp.int32)


def uniforms_per_trial(dim: int) -> int:
    """How many uniform numbers `breed` needs for one trial."""
    return _SINGLES + dim


def breed(ranked: Array, members: Array, known: Array, uniforms: Array, unordered: Array = False) -> Array:
    """One trial for each row of `uniforms`, by COA's mutation and crossover.

    The first `members` rows of `ranked` are the population, best first, and the rest of its first
    `known` rows the archive. F and CR are uniform: the model's choice does the work of COA's memories.
    An `unordered` coordinate has no differences, so it is copied from a partner.
    """
    xp, dim = namespace(ranked), ranked.shape[1]

    def pick(share: Array, count: Array) -> Array:
        return ranked[(share * count).astype(xp.int32)]

    parent, attractor = pick(uniforms[:, 0] ** 2, members), pick(uniforms[:, 1], _P_BEST * members)
    a, b = pick(uniforms[:, 2], members), pick(uniforms[:, 3], xp.minimum(2 * members, known))
    f, cr, forced = 0.1 + 0.8 * uniforms[:, 4:5], uniforms[:, 5:6], (uniforms[:, 6:7] * dim).astype(xp.int32)
    mutant = xp.where(unordered, a, parent + f * (attractor - parent + a - b))
    return xp.where((uniforms[:, _SINGLES:] < cr) | (xp.arange(dim)[None] == forced), mutant, parent)
