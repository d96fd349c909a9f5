"""The differential evolutions, one member at a time."""

import math

import numpy as np
from scipy.stats import cauchy

from tests.methods.plain_method import Plain


def lehmer(values, weights, otherwise=-1):
    return weights @ values**2 / (weights @ values) if weights @ values else otherwise


def nearest(value):
    return math.floor(round(value, 9) + 0.5)


class DE(Plain):
    def move(self, i, rng, f=0.5, cr=0.9):
        a, b, c = self.x[rng.partners(len(self.x))]
        return self.crossed(self.x[i], a + f * (b - c), cr, rng), (f, cr)

    def crossed(self, parent, mutant, cr, rng):
        mutant = np.where(mutant < self.low, (self.low + parent) / 2, mutant)
        mutant = np.where(mutant > self.high, (self.high + parent) / 2, mutant)
        return np.where(self.crossings(cr, rng), mutant, parent)

    def crossings(self, cr, rng):
        return (np.arange(self.dim) == rng.pick(self.dim)) | rng.coins(cr)

    def accepts(self, new, old):
        return new <= old


class JDE(DE):
    def start(self):
        self.own = [(0.5, 0.9)] * len(self.x)

    def move(self, i, rng):
        renew_f, new_f, renew_cr, new_cr = (rng.uniform() for _ in range(4))
        f, cr = self.own[i]
        return super().move(
            i, rng, 0.1 + 0.9 * new_f if renew_f < 0.1 else f, new_cr if renew_cr < 0.1 else cr
        )

    def meet(self, i, point, value, note):
        if value <= self.f[i]:
            self.x[i], self.f[i], self.own[i] = point, value, note


class SHADE(DE):
    slots, archive_share, first_means, last_size = 100, 1, (0.5, 0.5), None

    def start(self):
        self.memory, self.slot, self.archive, self.successes = [self.first_means] * self.slots, 0, [], []
        self.finish()

    def move(self, i, rng):
        f, cr = self.draw(*self.memory[rng.pick(self.slots)], rng)
        least = 2 / len(self.x)
        return self.trial(i, rng, f, cr, rng.pick(self.elite(least + (0.2 - least) * rng.uniform())))

    def draw(self, mean_f, mean_cr, rng):
        f = cauchy.isf(rng.uniform() * cauchy.sf(0, mean_f, 0.1), mean_f, 0.1)
        cr = np.clip(mean_cr + 0.1 * rng.normal(), 0, 1)
        return min(f, 1), 0 if mean_cr < 0 else cr

    def elite(self, share):
        return max(2, nearest(share * len(self.x)))

    def trial(self, i, rng, f, cr, p, pull=1):
        pool = [*self.x, *self.archive]
        a = rng.pick(len(self.x), i)
        mutant = pool[i] + pull * f * (pool[p] - pool[i]) + f * (pool[a] - pool[rng.pick(len(pool), i, a)])
        return self.crossed(pool[i], mutant, cr, rng), (f, cr, rng.word())

    def meet(self, i, point, value, note):
        f, cr, eviction = note
        if value < self.f[i]:
            self.successes.append((f, cr, self.f[i] - value))
            if len(self.archive) < nearest(self.archive_share * len(self.x)):
                self.archive.append(self.x[i].copy())
            else:
                self.archive[eviction % len(self.archive)] = self.x[i].copy()
        super().meet(i, point, value, note)

    def finish(self):
        if self.successes:
            self.memory[self.slot] = self.learn(*np.transpose(self.successes))
            self.slot, self.successes = (self.slot + 1) % self.slots, []
        size = nearest(
            self.first_size + ((self.last_size or self.first_size) - self.first_size) * self.progress
        )
        kept = np.argsort(self.f, kind="stable")[:size]
        self.x, self.f = self.x[kept], self.f[kept]
        del self.archive[nearest(self.archive_share * size) :]

    def learn(self, f, cr, gains):
        return lehmer(f, gains), np.average(cr, weights=gains)


class JADE(SHADE):
    slots = 1

    def move(self, i, rng):
        return self.trial(i, rng, *self.draw(*self.memory[0], rng), rng.pick(self.elite(0.05)))

    def accepts(self, new, old):
        return new < old

    def learn(self, f, cr, gains):
        return 0.9 * np.array(self.memory[0]) + 0.1 * np.array([sum(f**2) / sum(f), cr.mean()])


class LSHADE(SHADE):
    slots, archive_share, last_size = 6, 2.6, 4

    def move(self, i, rng):
        f, cr = self.draw(*self.memory[rng.pick(self.slots)], rng)
        return self.trial(i, rng, f, cr, rng.pick(self.elite(0.11)))

    def learn(self, f, cr, gains):
        return lehmer(f, gains), lehmer(cr, gains)


class JSO(LSHADE):
    slots, archive_share, first_means = 5, 1, (0.3, 0.8)

    def move(self, i, rng):
        t, slot = self.progress, rng.pick(self.slots)
        f, cr = self.draw(*((0.9, 0.9) if slot == 4 else self.memory[slot]), rng)
        f = min(f, 0.7) if t < 0.6 else f
        cr = max(cr, 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0)
        p = rng.pick(self.elite(0.25 * (1 - t / 2)), i if t < 0.5 else None)
        return self.trial(i, rng, f, cr, p, pull=0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2)

    def learn(self, f, cr, gains):
        return np.mean([self.memory[self.slot], super().learn(f, cr, gains)], axis=0)


class LSRTDE(DE):
    """`x` and `f` are the front."""

    def start(self):
        ranking = np.argsort(self.f, kind="stable")
        self.x, self.f = self.x[ranking], self.f[ranking]
        self.top, self.successes = list(zip(self.f, self.x.copy(), strict=True)), []
        self.memory, self.slot, self.cursor, self.rate = [1] * 5, 0, 0, 0.5
        self.shrink()

    def move(self, _, rng):
        n = len(self.x)
        i, p = rng.pick(n), rng.pick(max(2, int(0.7 * n * math.exp(-7 * self.rate))))
        chances = np.cumsum(np.exp(-3 * np.arange(n) / n))
        a = np.argsort(self.f, kind="stable")[np.searchsorted(chances, rng.uniform() * chances[-1])]
        b = rng.pick(n, p)
        f = 0.4 + 0.25 * math.tanh(5 * self.rate) + 0.02 * rng.normal()
        crossed = self.crossings(np.clip(self.memory[rng.pick(5)] + 0.05 * rng.normal(), 0, 1), rng)
        mutant = self.x[i] + f * (self.top[p][1] - self.x[i]) + f * (self.x[a] - self.top[b][1])
        return np.where(crossed, self.redrawn(mutant, rng), self.x[i]), (self.f[i], crossed.mean())

    def meet(self, _, point, value, note):
        rival, share = note
        if value <= rival:
            self.x[self.cursor], self.f[self.cursor] = point, value
            self.cursor = (self.cursor + 1) % len(self.x)
            self.top.append((value, point))
            self.successes.append((share, rival - value))

    def finish(self):
        self.rate = len(self.successes) / len(self.x)
        if self.successes:
            self.memory[self.slot] = (self.memory[self.slot] + lehmer(*np.transpose(self.successes), 1)) / 2
            self.slot, self.successes = (self.slot + 1) % 5, []
        self.shrink()

    def shrink(self):
        size = int(self.first_size + (4 - self.first_size) * self.progress)
        kept = np.sort(np.argsort(self.f, kind="stable")[:size])
        self.x, self.f, self.cursor = self.x[kept], self.f[kept], self.cursor % size
        self.top = sorted(self.top, key=lambda member: member[0])[:size]


VERSIONS = {
    "de": DE,
    "jde": JDE,
    "jade": JADE,
    "shade": SHADE,
    "l-shade": LSHADE,
    "jso": JSO,
    "l-srtde": LSRTDE,
}
