"""The small-budget search: the next settings, as a function of the trials so far and the seed.

It keeps no state but a cache. So a checkpoint or an Optuna study needs to hold only the trials.
"""

import contextlib
import functools
import itertools
import threading
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import threadpoolctl

from coa_jax.methods.surrogate import screening
from coa_jax.methods.surrogate.acquisition import Acquisition
from coa_jax.methods.surrogate.breeding import breed, population_size, uniforms_per_trial
from coa_jax.tuning import branches, fronts
from coa_jax.tuning.observations import Observations
from coa_jax.tuning.space import Space, fingerprint, fingerprints
from coa_jax.tuning.surrogates import Surrogates

GENERATION = 4  # trials that are proposed together, unless there are workers for more
_FEWEST_SCORES = 3  # for a model
_FEWEST_SCORES_TO_REFINE = 20
_BRED, _UNIFORM = 300, 50  # candidates for each model to choose from
_REDRAWN_SHARE = 0.4
_ROUNDS, _SHORTLIST, _OFFSPRING = 2, 40, 120

_one_search_at_a_time = threading.Lock()  # the limit on threads belongs to the whole process


@functools.cache
def _thread_pools() -> Any:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are so small that more threads would only wait for each other."""
    with _one_search_at_a_time, _thread_pools().limit(limits=1, user_api="blas"):
        yield


@dataclass(frozen=True)
class Search:
    space: Space
    seed: int
    budget: int
    fixed: np.ndarray | None = None  # codes that every proposal must have; NaN for the free parameters

    def propose(self, observations: Observations, count: int, number: int) -> list[np.ndarray]:
        """Untried settings for the trials from `number` on. Fewer than `count` if the space runs out.

        Codes in `fixed` are an order: if they leave nothing untried, a setting with them is repeated.
        """
        rng = np.random.default_rng([self.seed, number])
        tried = set(fingerprints(observations.settings))
        chosen: list[np.ndarray] = []
        informed = number >= self._opening_size and observations.scored.sum() >= _FEWEST_SCORES
        if count and informed and len(self.space.feature_groups):
            with one_thread():
                for turn in () if self._held else range(number, number + count):
                    chosen += self._for_trailing_option(observations.with_running(chosen), turn, tried, rng)
                # Odd trials refine the best one, and even ones look everywhere.
                refining = observations.scored.sum() >= _FEWEST_SCORES_TO_REFINE and not self._held
                local = (count + number % 2) // 2 if refining else 0
                chosen += self._promising(
                    observations.with_running(chosen), count - len(chosen), local, tried, rng
                )
        if len(chosen) < count:
            chosen += _untried(self._space_filling(count, number, rng), count - len(chosen), tried)
        return [self.repeat(number)] if count and self._held and not chosen else chosen

    def repeat(self, number: int) -> np.ndarray:
        """Any setting, for a caller that needs one when none is left untried."""
        positions = np.random.default_rng([self.seed, number]).random((1, len(self.space)))
        return self.space.settings_at(positions, self.fixed)[0]

    @property
    def _held(self) -> bool:
        return self.fixed is not None and not np.isnan(self.fixed).all()

    @property
    def _opening_size(self) -> int:
        return GENERATION * (min(2 + self.budget // 100, 4) if self.budget > 15 else 1)

    def _space_filling(self, count: int, number: int, rng: np.random.Generator) -> Iterable[np.ndarray]:
        """The rest of a Latin hypercube, then uniform settings, then all that there are."""
        size, opening = self._opening_size, []
        for column in self.space.columns:
            # By name, since a study in Optuna gains columns as it goes.
            own = np.random.default_rng([self.seed, zlib.crc32(column.name.encode()), 1])
            opening.append((own.permutation(size) + own.random(size)) / size)
        positions = np.vstack([np.transpose(opening)[number:], rng.random((count + 100, len(self.space)))])
        yield from self.space.settings_at(positions, self.fixed)
        yield from self.space.all_settings(self.fixed)

    def _promising(
        self, observations: Observations, count: int, local: int, tried: set[bytes], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """`local` of them lie near the best trial. A front is filled one by one."""
        if not count:
            return []
        surrogates = Surrogates(
            observations, self.space.features(observations.settings), self.space.feature_groups
        )
        chosen: list[np.ndarray] = []
        shares = [(surrogates.near_best, local), (surrogates.overall, count - local)]
        for acquire, share in [(surrogates.of_front, 1)] * count if observations.several else shares:
            if share:
                acquisition = acquire(self.space.features(np.reshape(chosen, (-1, len(self.space)))))
                trials = self._trials(observations, rng)
                if self._held:
                    acquisition = acquisition.within_reach_of(
                        self.space.features(self.space.settings_at(trials, self.fixed))
                    )
                chosen += self._screen(acquisition, trials, share, tried, rng)
        return chosen

    def _for_trailing_option(
        self, observations: Observations, number: int, tried: set[bytes], rng: np.random.Generator
    ) -> list[np.ndarray]:
        """If this trial is that option's turn, a setting under it, chosen by its own trials alone."""
        if (option := branches.trailing(self.space, observations, number)) is None:
            return []
        fixed = np.full(len(self.space), np.nan)
        fixed[option[0]] = option[1]
        own = observations.take(observations.settings[:, option[0]] == option[1])
        if branches.has_a_lead(own) and len(own.values) % 3:
            return replace(self, fixed=fixed)._promising(own, 1, 1, tried, rng)
        # A model of so few trials would be least sure of the corners, and spend them all there.
        candidates = self.space.settings_at(rng.random((_BRED, len(self.space))), fixed)
        return _untried(
            candidates[np.argsort(-branches.room(self.space, own.settings, candidates))], 1, tried
        )

    def _screen(
        self,
        acquisition: Acquisition,
        trials: np.ndarray,
        count: int,
        tried: set[bytes],
        rng: np.random.Generator,
    ) -> list[np.ndarray]:
        """Up to `count` untried settings, the best of `trials` and their offspring. They join `tried`."""
        space = self.space
        settings_at = functools.partial(space.settings_at, fixed=self.fixed)
        domain = screening.Domain(0, 1, space.features, settings_at, space.unordered)
        uniforms = rng.random((_ROUNDS, _OFFSPRING, uniforms_per_trial(len(space))))
        candidates = screening.evolve(acquisition, domain, trials, uniforms, _SHORTLIST, grow=True)
        free = np.array([each not in tried for each in fingerprints(candidates.settings)])
        rows, found = screening.select(acquisition, candidates, free, count)
        return _untried(candidates.settings[rows[found]], count, tried)

    def _trials(self, observations: Observations, rng: np.random.Generator) -> np.ndarray:
        """Positions that COA would try next, some with a coordinate drawn afresh, and some uniform ones."""
        dim = len(self.space)
        ranked = self.space.positions_of(observations.settings[observations.ranking()])
        # A member that lacks a parameter borrows it from the best that has it, or draws it.
        absent = np.isnan(ranked)
        lent = ranked[absent.argmin(0), np.arange(dim)]
        drawn = np.isnan(lent) | (rng.random(ranked.shape) < 0.5)
        ranked = np.where(absent, np.where(drawn, rng.random(ranked.shape), lent), ranked)

        members = min(population_size(np.float64(self.budget), len(observations.values)), len(ranked))
        if observations.several:  # the whole front breeds, and no part of it more than another
            scored = observations.take(observations.scored)
            members = max(members, (fronts.layers(scored.values, scored.violations) == 0).sum())
            ranked[:members] = rng.permutation(ranked[:members])
        uniforms = rng.random((_BRED, uniforms_per_trial(dim)))
        trials = breed(ranked, members, len(ranked), uniforms, self.space.unordered)
        redrawn = (rng.random((_BRED, 1)) < _REDRAWN_SHARE) & (rng.random(trials.shape) < 1.5 / dim)
        trials = np.where(redrawn, rng.random(trials.shape), np.clip(trials, 0, 1))
        return np.vstack([trials, rng.random((_UNIFORM, dim))])


def _untried(settings: Iterable[np.ndarray], count: int, tried: set[bytes]) -> list[np.ndarray]:
    """The first `count` settings that are not in `tried`, which gains them."""
    found = []
    for setting in itertools.islice((each for each in settings if fingerprint(each) not in tried), count):
        tried.add(fingerprint(setting))
        found.append(setting.copy())
    return found
