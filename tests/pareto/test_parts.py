"""The compiled parts, against moocore and against plain NumPy."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coa_jax.core import subset
from coa_jax.core.front import FrontLedger
from coa_jax.core.score import Score
from coa_jax.methods.pareto import survival
from coa_jax.methods.parts.indexing import fold

seeds = st.integers(0, 2**32 - 1)
choose = jax.jit(subset.choose, static_argnums=2)
open_boxes, record, judge = map(jax.jit, (subset.open_boxes, FrontLedger.record, survival.judge))


def volume(points):
    return moocore.hypervolume(points, ref=[subset.REFERENCE] * points.shape[1])


def front_of(count, objectives, seed, shape="sphere"):
    points = moocore.generate_ndset(count, objectives, shape, seed=seed)
    return ((points - points.min(0)) / np.ptp(points, axis=0)).astype(np.float32)


@pytest.mark.parametrize("rows", [3, 8, 11])
def test_a_fold_is_a_reduction(rows):
    table = np.random.default_rng(rows).integers(-99, 99, (rows, 5), np.int32)
    np.testing.assert_array_equal(fold(jnp.minimum, table), table.min(0))
    np.testing.assert_array_equal(fold(jnp.add, table), table.sum(0))


@given(seeds, st.sampled_from([2, 5, 1000]))
def test_the_open_boxes_are_what_the_hypervolume_leaves_also_with_ties(seed, levels):
    points = (np.random.default_rng(seed).integers(0, levels + 1, (12, 3)) / levels).astype(np.float32)
    x_low, x_high, y_high, z_low, z_high = map(np.array, open_boxes(points.T))
    left = (np.maximum(x_high - x_low, 0) * y_high * np.maximum(z_high - z_low, 0)).sum()
    assert left == pytest.approx(subset.REFERENCE**3 - volume(points), abs=1e-5)


@given(seeds, st.sampled_from(["sphere", "convex-sphere", "simplex"]))
def test_with_two_objectives_no_choice_that_has_both_ends_is_better(seed, shape):
    points = front_of(11, 2, seed, shape)
    chosen = np.array(choose(points.T, np.ones(11, bool), 5))
    first, *inner, last = np.argsort(points[:, 0])
    best = max(volume(points[[first, *rows, last]]) for rows in itertools.combinations(inner, 3))
    assert chosen.sum() == 5 and chosen[[first, last]].all()
    assert volume(points[chosen]) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("objectives", [3, 5])
def test_with_more_objectives_the_choice_beats_any_of_many_random_ones(objectives):
    points, live = front_of(60, objectives, 0), np.arange(64) < 60
    chosen = np.array(choose(np.pad(points, ((0, 4), (0, 0)), constant_values=np.nan).T, live, 15))
    assert chosen[:60].sum() == chosen.sum() == 15 and chosen[points.argmin(0)].all()
    merit = volume if objectives == 3 else lambda some: -moocore.igd_plus(some, ref=points)
    rng, ends = np.random.default_rng(0), np.unique(points.argmin(0))
    others = np.setdiff1d(np.arange(60), ends)
    tries = (points[[*ends, *rng.choice(others, 15 - len(ends), replace=False)]] for _ in range(300))
    assert merit(points[chosen[:60]]) > max(map(merit, tries))


def entered(batches, violations, masks):
    ledger = FrontLedger.blank(batches[0][0], Score(batches[0][0], violations[0][0]), 100)
    for values, violation, mask in zip(batches, violations, masks, strict=True):
        ledger = record(ledger, 2 * values, Score(values, violation), mask, np.int32(10_000))
    live = ~np.isnan(ledger.score.value[:, 0])
    np.testing.assert_array_equal(ledger.x[live], 2 * ledger.score.value[live])
    return ledger, np.array(ledger.score.value[live])


@given(seeds, st.sampled_from([0, 1]))
def test_while_it_has_room_the_ledger_holds_exactly_the_front_of_the_least_violation(seed, least):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 9, (5, 40, 3)).astype(np.float32)
    violations, masks = rng.integers(least, 4, (5, 40)).astype(np.float32), rng.random((5, 40)) < 0.7
    failed = rng.random((5, 40)) < 0.2
    values[failed], violations[failed] = np.nan, np.inf
    ledger, held = entered(values, violations, masks)
    expected = moocore.filter_dominated(values[masks & (violations == violations[masks].min())])
    assert sorted(map(tuple, held)) == sorted(map(tuple, expected))
    assert (ledger.nfev, ledger.score.violation) == (masks.sum(), violations[masks].min())


def test_a_full_ledger_keeps_its_ends_and_most_of_the_hypervolume():
    points = front_of(2000, 3, 1)
    _, held = entered(points.reshape(50, 40, 3), np.zeros((50, 40), np.float32), np.ones((50, 40), bool))
    assert len(held) == 400 and (held.min(0) < 1e-3).all()
    assert volume(points) - volume(held) < 0.6 * (volume(points) - volume(points[:400]))


@given(seeds, st.integers(4, 20))
def test_survivors_are_those_of_a_plain_removal_one_at_a_time(seed, size):
    rng = np.random.default_rng(seed)
    values = front_of(24, 3, seed) + (rng.random((24, 1)) < 0.3) * rng.random((24, 3), np.float32)
    everyone = np.ones(24, bool)
    verdict = judge(Score(values.astype(np.float32)), everyone, everyone, np.int32(size), np.float32(0))
    units = np.array(verdict.units).T
    beaten = (units[:, None] <= units[None]).all(2).sum(0) - 1
    shortfalls = (np.maximum(units[:, None] - units[None], 0) ** 2).sum(2)
    left, ends = list(range(24)), units.argmin(0)

    def merit(row):
        if beaten[row] or row in ends:
            return -beaten[row] or np.inf
        gap = min(shortfalls[other, row] for other in left if other != row and not beaten[other])
        return gap.view(np.int32) >> 5

    while len(left) > size:
        left.remove(min(left, key=merit))
    assert np.flatnonzero(verdict.stays).tolist() == left == sorted(verdict.order[:size].tolist())
