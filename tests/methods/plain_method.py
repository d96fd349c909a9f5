"""The frame of the plain versions, which move one member at a time and share only random words with ours."""

import math

import numpy as np
from scipy.special import ndtri

from tests.methods.plain_coa import uniform


class PlainDraws:
    """Member i's row of a table of words, dealt from left to right."""

    def __init__(self, table, i, dim):
        self.table, self.i, self.dim, self.used = table, i, dim, 0

    def word(self):
        self.used += 1
        return int(self.table[self.i, self.used - 1])

    def pick(self, count, *taken):
        free = [k for k in range(count) if k not in taken]
        return free[self.word() % len(free)]

    def partners(self, count):
        chosen = [self.i]
        for _ in range(3):
            chosen.append(self.pick(count, *chosen))
        return chosen[1:]

    def uniform(self):
        return uniform(self.word())

    def shared_uniform(self):
        """The same number for every member."""
        self.word()
        return uniform(int(self.table[0, self.used - 1]))

    def uniforms(self):
        return np.array([self.uniform() for _ in range(self.dim)])

    def normal(self):
        return ndtri(self.uniform())

    def normals(self):
        return ndtri(self.uniforms())

    def levy(self):
        return 0.6965745 * self.normals() / abs(self.normals()) ** (2 / 3)

    def coins(self, chance):
        words = [self.word() for _ in range(math.ceil(self.dim / 2))]
        halves = np.array([half for word in words for half in (word % 2**16, word // 2**16)])
        return halves[: self.dim] < int(chance * 2**16)


class Plain:
    """`move` gives a member's trial and a note, and `meet` gets both back with the trial's value."""

    def __init__(self, points, values, low, high, budget):
        self.x, self.f, self.low, self.high = np.array(points), np.array(values), low, high
        self.spent, self.budget, self.dim, self.first_size = len(values), budget, len(low), len(values)
        self.best, self.best_value = self.x[self.f.argmin()].copy(), self.f.min()
        self.start()

    @property
    def progress(self):
        return self.spent / self.budget

    @property
    def movers(self):
        return len(self.x)

    def ask(self, words):
        self.move(0, rehearsal := PlainDraws(words[None], 0, self.dim))  # shows how long a row is
        table = words[: self.movers * rehearsal.used].reshape(self.movers, -1)
        self.asked = []
        for i in range(min(self.movers, self.budget - self.spent)):
            self.asked.append(self.move(i, PlainDraws(table, i, self.dim)))
        return np.clip([point for point, _ in self.asked], self.low, self.high)

    def tell(self, points, values):
        self.spent += len(values)
        for i, (_, note) in enumerate(self.asked):
            self.meet(i, points[i], values[i], note)
        self.finish()

    def across(self, share):
        return self.low + (self.high - self.low) * share

    def redrawn(self, point, rng):
        return np.where((point < self.low) | (point > self.high), self.across(rng.uniforms()), point)

    def start(self):
        pass

    def meet(self, i, point, value, note):
        if self.accepts(value, self.f[i]):
            self.x[i], self.f[i] = point, value

    def accepts(self, new, old):
        return new < old

    def finish(self):
        self.best = self.x[self.f.argmin()].copy()
