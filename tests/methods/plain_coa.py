"""COA one member and one coordinate at a time. It shares only its random words with the library."""

import math

import jax
import numpy as np
from scipy.special import ndtri

from coa_jax.methods.parts import draws

table_of_words = jax.jit(draws.words, static_argnums=(1, 2))


class PlainCOA:
    def __init__(self, fun, low, high, seed, budget, settings):
        self.fun, self.low, self.high, self.budget, self.s = fun, low, high, budget, settings
        self.key = np.array(jax.random.key_data(jax.random.fold_in(jax.random.key(seed), 0)))
        self.generation = self.spent = self.slot = self.stalled = 0
        self.archive, self.events = [], set()
        self.memory_f = [settings.initial_f] * settings.memory_size
        self.memory_cr = [settings.initial_cr] * settings.memory_size

        points = [low + (high - low) * uniform(row) for row in self.words(settings.pop_size, len(low))]
        if settings.opposition_init:
            points += [low + high - x for x in points]
        self.members = sorted(((self.evaluate(x), x) for x in points), key=lambda m: m[0])[
            : settings.pop_size
        ]
        del self.members[self.scheduled_size() :]

    def words(self, rows, columns):
        key = jax.random.wrap_key_data(self.key + np.array([self.generation, 0], np.uint32))
        return np.array(table_of_words(key, self.s.pop_size, columns))[:rows].astype(np.int64)

    def evaluate(self, x):
        self.spent += 1
        return self.fun(x)

    def scheduled_size(self):
        s = self.s
        return max(
            s.min_pop_size,
            math.floor(s.pop_size - (s.pop_size - s.min_pop_size) * (self.spent / self.budget) ** s.gamma),
        )

    def step(self):
        s, dim, old, n = self.s, len(self.low), list(self.members), len(self.members)
        self.generation += 1
        table = self.words(n, 9 + math.ceil(dim / 2))
        pool = [x for _, x in old] + self.archive
        restart = s.restart and self.stalled >= s.stall_generations
        successes = []

        for i in range(min(n, self.budget - self.spent)):
            slot, noise_f, noise_cr, pick_p, pick_a, pick_b, forced, eviction, _, *coin_words = table[i]
            coins = [half / 2**16 for word in coin_words for half in (word % 2**16, word // 2**16)]
            value, x = old[i]
            trial = x.copy()
            if restart and i >= n - math.ceil(n / 3):
                for j in range(dim):
                    if coins[j] < 0.5:
                        trial[j] = self.low[j] + self.high[j] - x[j]
                self.members[i] = (self.evaluate(trial), trial)
                self.events.add("restart")
                continue

            f, cr = 0.5, 0.9
            if s.adapt:
                f = min(max(self.memory_f[slot % s.memory_size] + 0.1 * ndtri(uniform(noise_f)), 0.1), 0.9)
                cr = min(max(self.memory_cr[slot % s.memory_size] + 0.1 * ndtri(uniform(noise_cr)), 0), 1)
            p = pick_p % max(1, math.ceil(round(s.p_best * n, 9)))
            a = [k for k in range(n) if k != i][pick_a % (n - 1)]
            b = [k for k in range(len(pool)) if k not in (i, a)][pick_b % (len(pool) - 2)]
            for j in range(dim):
                if coins[j] + 2**-16 <= cr or j == forced % dim:
                    mutant = x[j] + f * (pool[p][j] - x[j]) + f * (pool[a][j] - pool[b][j])
                    trial[j] = min(max(mutant, self.low[j]), self.high[j])
            if (trial_value := self.evaluate(trial)) < value:
                self.members[i] = (trial_value, trial)
                successes.append((f, cr, value - trial_value if s.weighted_memory else 1))
                if s.use_archive and len(self.archive) < n:
                    self.archive.append(x)
                elif s.use_archive:
                    self.archive[eviction % n] = x
                    self.events.add("eviction")

        if successes and s.adapt:
            f, cr, weight = np.transpose(successes)
            self.memory_f[self.slot] = sum(weight * f**2) / sum(weight * f)
            self.memory_cr[self.slot] = sum(weight * cr) / sum(weight)
            self.slot = (self.slot + 1) % s.memory_size

        self.members.sort(key=lambda member: member[0])
        gained = old[0][0] - self.members[0][0] >= s.stall_tolerance
        self.stalled = 0 if gained else 1 if restart else self.stalled + 1

        size = self.scheduled_size()
        del self.members[size:]
        if len(self.archive) > size:
            start = table[0][8] % len(self.archive)
            self.archive = (self.archive[start:] + self.archive[:start])[:size]
            self.events.add("shrink with a full archive")


def uniform(word):
    return (word // 2**9 + 0.5) / 2**23
