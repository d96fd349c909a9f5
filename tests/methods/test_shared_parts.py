import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from coa_jax.core.score import Score
from coa_jax.methods.parts import draws, indexing, operators, ordering
from coa_jax.methods.parts.archive import Archive

BOTH_FORMS = pytest.mark.parametrize("n", [9, indexing.ALL_PAIRS_UP_TO + 1])
AWKWARD = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0, 2.5, -2.5, 3e38, -3e38]


def test_the_generator_is_threefry():
    key = jax.random.key(7)
    ours = draws.threefry(jax.random.key_data(key), jnp.arange(99, dtype=jnp.uint32), rounds=20)
    np.testing.assert_array_equal(ours, jax.random.bits(key, (99,), jnp.uint32))
    # Random123's known answer for 13 rounds, with a key and a counter of zero.
    assert draws.words(jax.random.key(0), 1, 1).item() == 0x9D1C5EC6 ^ 0x8BD50731


def test_words_do_not_depend_on_the_row_count():
    key = jax.random.key(7)
    np.testing.assert_array_equal(draws.words(key, 12, 11), draws.words(key, 30, 11)[:12])


def test_neighbouring_generations_and_counters_share_no_bits():
    keys = jnp.stack([jnp.arange(400, dtype=jnp.uint32), jnp.zeros(400, jnp.uint32)], 1)
    table = np.array(jax.vmap(draws.threefry, (0, None))(keys, jnp.arange(400, dtype=jnp.uint32)))
    for neighbour in (table[1:, :-1], table[:-1, 1:], table[1:, 1:]):
        flipped = (table[:-1, :-1] ^ neighbour)[..., None] >> np.arange(32) & 1
        np.testing.assert_allclose(flipped.mean((0, 1)), 0.5, atol=0.005)


def test_normal_numbers_are_the_quantiles_of_their_words():
    words = np.concatenate([np.arange(0, 2**32, 2**16 + 1), 2 ** np.arange(32) - 1]).astype(np.uint32)
    expected = stats.norm.ppf(((words >> 9) + 0.5) / 2**23)
    np.testing.assert_allclose(draws.normal(words, jnp.float32), expected, atol=2e-6, rtol=1e-6)


def test_draws_have_their_distributions():
    table = draws.words(jax.random.key(0), 50_000, 5)
    assert stats.kstest(draws.normal(table[:, 0], jnp.float32), "norm").pvalue > 0.01
    assert stats.kstest(draws.uniform(table[:, 1], jnp.float32), "uniform").pvalue > 0.01
    assert stats.chisquare(np.bincount(draws.below(table[:, 2], 7), minlength=7)).pvalue > 0.01
    for chance in (0, 0.3, 1):
        heads = draws.coins(table[:, 3:], 3, jnp.full(50_000, chance))
        np.testing.assert_allclose(heads.mean(0), chance, rtol=0.02)
    assert np.isfinite(draws.normal(jnp.array([0, 2**32 - 1], jnp.uint32), jnp.float32)).all()


@pytest.mark.parametrize("dim", [1, 7, 31, 32, 33])
def test_a_coin_is_half_a_word_whether_or_not_a_row_fits_in_one(dim):
    table = np.asarray(draws.words(jax.random.key(0), 50, draws.coin_columns(dim)))
    chance = np.linspace(0, 1, 50, dtype=np.float32)
    halves = np.stack([table % 2**16, table // 2**16], axis=-1).reshape(50, -1)[:, :dim]
    expected = halves < np.floor(chance * 2**16)[:, None]
    np.testing.assert_array_equal(draws.coins(jnp.asarray(table), dim, jnp.asarray(chance)), expected)


def test_partners_are_every_distinct_live_pair():
    table = draws.words(jax.random.key(0), 2000, 8).reshape(2000, 2, 4)
    a, b = jax.vmap(lambda w: operators.two_partners(w[0], w[1], 4, 6))(table)
    for i in range(4):
        allowed = {(p, q) for p in range(4) for q in range(6) if len({i, p, q}) == 3}
        assert set(zip(a[:, i].tolist(), b[:, i].tolist(), strict=True)) == allowed


def test_trimming_drops_each_entry_equally_often():
    archive = Archive(jnp.arange(7.0)[:, None], jnp.int32(6))
    kept = jax.vmap(lambda word: archive.trim(jnp.int32(4), word).points[:4, 0])(
        jnp.arange(6, dtype=jnp.uint32)
    )
    assert np.bincount(np.ravel(kept).astype(int)).tolist() == [4] * 6
    assert all(len(set(row)) == 4 for row in kept.tolist())


@BOTH_FORMS
@given(seed=st.integers(0, 2**32))
def test_indexing_agrees_with_numpy(n, seed):
    rng = np.random.default_rng(seed)
    flags, targets = rng.random(n) < 0.5, rng.integers(0, n + 1, n, np.int32)
    np.testing.assert_array_equal(jax.jit(indexing.count_before)(flags), np.cumsum(flags) - flags)
    writers = [max(np.flatnonzero(targets == slot), default=-1) for slot in range(n)]
    np.testing.assert_array_equal(jax.jit(indexing.last_writer, static_argnums=1)(targets, n), writers)


@BOTH_FORMS
@pytest.mark.parametrize("constrained", [False, True])
@given(seed=st.integers(0, 2**32))
def test_ordering_agrees_with_a_python_sort(n, constrained, seed):
    rng = np.random.default_rng(seed)
    value, mask = rng.choice(AWKWARD, n).astype(np.float32), rng.random(n) < 0.8
    violation = rng.choice([0, 0, 0.25, 2, np.inf], n).astype(np.float32) * 1 if constrained else np.zeros(n)
    scores = Score(value, violation if constrained else None)

    def rank(i, slack):
        excess = violation[i] if violation[i] > slack else 0
        return excess, np.isnan(value[i]), 0 if np.isnan(value[i]) else value[i]

    live, dead = np.flatnonzero(mask).tolist(), np.flatnonzero(~mask).tolist()
    assert (
        jax.jit(ordering.order)(scores, mask, 0.5).tolist() == sorted(live, key=lambda i: rank(i, 0.5)) + dead
    )
    assert jax.jit(ordering.best)(scores, mask) == min(live, key=lambda i: rank(i, 0))
    others = jax.tree.map(np.flip, scores)
    wins = [rank(i, 0.5) < rank(n - 1 - i, 0.5) for i in range(n)]
    assert jax.jit(ordering.better)(scores, others, 0.5).tolist() == wins
    gains = jax.jit(ordering.gain)(scores, others, 0.5)
    assert np.isfinite(gains).all()
    assert (gains > 0).tolist() == wins
