"""The swarms, one member at a time."""

import math

import numpy as np

from tests.methods.plain_method import Plain


class PSO(Plain):
    """`x` and `f` are the personal bests."""

    def start(self):
        self.position, self.velocity = self.x.copy(), np.zeros_like(self.x)

    def move(self, i, rng):
        here, limit = self.position[i], 0.2 * (self.high - self.low)
        velocity = (0.9 - 0.5 * self.progress) * self.velocity[i]
        velocity += 2 * rng.uniforms() * (self.x[i] - here) + 2 * rng.uniforms() * (self.best - here)
        velocity = np.clip(velocity, -limit, limit)
        return here + velocity, velocity

    def meet(self, i, point, value, note):
        self.position[i], self.velocity[i] = point, note
        super().meet(i, point, value, note)


class Roaming(Plain):
    def accepts(self, new, old):
        return True

    def finish(self):
        if self.f.min() < self.best_value:
            self.best, self.best_value = self.x[self.f.argmin()].copy(), self.f.min()


class GWO(Roaming):
    def start(self):
        self.leaders, self.standards = np.zeros((3, self.dim)), [math.inf] * 3
        self.finish()

    def move(self, i, rng):
        a, total = 2 * (1 - self.progress), 0
        for leader in self.leaders:
            total += leader - a * (2 * rng.uniforms() - 1) * abs(2 * rng.uniforms() * leader - self.x[i])
        return total / 3, None

    def finish(self):
        for point, value in zip(self.x, self.f, strict=True):
            for place in range(3):
                if max([-math.inf, *self.standards[:place]]) < value < self.standards[place]:
                    self.leaders[place], self.standards[place] = point, value


class WOA(Roaming):
    def move(self, i, rng):
        t, x, g = self.progress, self.x[i], self.best
        a, c, turn = 2 * (1 - t) * (2 * rng.uniform() - 1), 2 * rng.uniform(), 1 - (2 + t) * rng.uniform()
        spiral = rng.uniform() >= 0.5
        other = np.array([self.x[rng.pick(len(self.x)), j] for j in range(self.dim)])
        if spiral:
            return g + abs(g - x) * math.exp(turn) * math.cos(2 * math.pi * turn), None
        return g - a * abs(c * g - x) if abs(a) < 1 else other - a * abs(c * other - x), None


class SSA(Roaming):
    def move(self, i, rng):
        if i >= len(self.x) // 2:
            return (self.x[i] + self.asked[i - 1][0]) / 2, None
        step = 2 * math.exp(-16 * self.progress**2) * self.across(rng.uniforms())
        return self.best + np.where(rng.coins(0.5), 1, -1) * step, None


class HHO(Roaming):
    def start(self):
        self.failed_dives = {}

    def move(self, i, rng):
        x, g, mean = self.x[i], self.best, self.x.mean(0)
        energy, jump = 2 * (1 - self.progress) * (2 * rng.uniform() - 1), 2 * (1 - rng.uniform())
        heads, other = rng.uniform() < 0.5, self.x[rng.pick(len(self.x))]
        r1, r2, flight = rng.uniform(), rng.uniform(), rng.uniforms() * rng.levy()
        if i in self.failed_dives:
            return self.failed_dives[i] + flight, "second dive"
        if abs(energy) >= 1:
            return other - r1 * abs(other - 2 * r2 * x) if heads else g - mean - r1 * self.across(r2), "move"
        if heads:
            return g - energy * abs(jump * g - (x if abs(energy) >= 0.5 else mean)), "dive"
        return g - x - energy * abs(jump * g - x) if abs(energy) >= 0.5 else g - energy * abs(g - x), "move"

    def meet(self, i, point, value, note):
        self.failed_dives.pop(i, None)
        if note == "move" or value < self.f[i]:
            self.x[i], self.f[i] = point, value
        elif note == "dive":
            self.failed_dives[i] = point


class AO(Plain):
    def move(self, i, rng):
        n, t, x, g = len(self.x), self.progress, self.x[i], self.best
        motion = 2 * rng.shared_uniform() - 1
        quality = (self.spent / n) ** ((2 * rng.shared_uniform() - 1) / (1 - self.budget / n) ** 2)
        heads, r1, r2 = rng.uniform() < 0.5, rng.uniform(), rng.uniform()
        other, levy = self.x[rng.pick(n)], rng.levy()
        if t <= 2 / 3 and heads:
            return (1 - t) * g + r1 * (x.mean() - g), None
        if t <= 2 / 3:
            j = np.arange(self.dim) + 1
            spiral = (10 + 0.0265 * j) * (np.cos(0.005 * j) - np.sin(0.005 * j))
            return g * levy + other + r1 * spiral, None
        if heads:
            return 0.1 * (g - self.x.mean(0)) - r1 + 0.1 * self.across(r2), None
        return quality * g - motion * r1 * x - 2 * (1 - t) * levy + r2 * motion, None


class RUN(Plain):
    def start(self):
        self.pending = {}  # by member: its next stage, its last trial, and the S and Δ of its first stage

    def move(self, i, rng):
        t, x, g, partners = self.progress, self.x[i], self.best, rng.partners(len(self.x))
        r, big_r = [rng.uniform() for _ in range(5)], [rng.uniforms() for _ in range(3)]
        noise, chance, rk = rng.normals(), rng.uniform(), self.runge_kutta(rng)
        mask, signs = rng.coins(0.5), np.where(rng.coins(0.5), 1, -1)
        stage, z, s, delta = self.pending.get(i, (1, None, None, None))
        if stage == 3:
            return (1 - r[0]) * z + s * (rk(x, z, delta) + 2 * big_r[0] * g - z), (3, False, s, delta)
        if stage == 2:
            w, mean = 2 * big_r[0] * math.exp(-5 * r[0] * t), self.x[partners].mean(0)
            y, xi = big_r[1] * g + (1 - big_r[1]) * mean, [-1, 0, 1][int(3 * r[1])]
            near = y + xi * w * abs(y - mean + noise)
            far = y - mean + xi * w * abs(2 * big_r[2] * y - mean + noise)
            return np.where(w < 1, near, far), (2, chance < w[int(r[2] * self.dim)], s, delta)

        s = 40 * (0.5 - r[0]) * math.exp(-12 * t)
        gamma = r[1] * (x - big_r[0] * (self.high - self.low)) * math.exp(-4 * t)
        delta = 2 * big_r[1] * abs(big_r[2] * (g - r[2] * self.x.mean(0) + gamma))
        rival = min(partners, key=lambda k: self.f[k])
        m = rk(x, self.x[rival], delta) if self.f[i] < self.f[rival] else rk(self.x[rival], x, delta)
        mixed = np.where(mask, x, self.x[partners[0]])
        base, pull = (mixed, g - mixed) if r[3] < 0.5 else (g, self.x[partners[0]] - self.x[partners[1]])
        trial = base + s * 2 * r[4] * signs * base + s * m + (0.5 + 0.1 * noise) * pull
        return trial, (1, chance < 0.5, s, delta)

    def runge_kutta(self, rng):
        c, r1, r2 = (1 + rng.pick(2)) * (1 - rng.uniform()), rng.uniforms(), rng.uniforms()
        r = [rng.uniform() for _ in range(4)]

        def slope(b, w, delta):
            k1 = (r[0] * w - c * b) / 2
            k2 = (r[1] * (w + r2 * k1 * delta / 2) - (c * b + r1 * k1 * delta / 2)) / 2
            k3 = (r[2] * (w + r2 * k2 * delta / 2) - (c * b + r1 * k2 * delta / 2)) / 2
            k4 = (r[3] * (w + r2 * k3 * delta) - (c * b + r1 * k3 * delta)) / 2
            return (k1 + 2 * k2 + 2 * k3 + k4) / 6

        return slope

    def meet(self, i, point, value, note):
        stage, lucky, s, delta = note
        self.pending.pop(i, None)
        if lucky and (stage == 1 or value >= self.f[i]):
            self.pending[i] = stage + 1, point, s, delta
        super().meet(i, point, value, note)


class RIME(Plain):
    def move(self, i, rng):
        t = self.progress
        factor = (2 * rng.shared_uniform() - 1) * math.cos(10 * math.pi * t) * (1 - int(5 * t + 0.5) / 5)
        trial = np.where(rng.coins(math.sqrt(t)), self.best + factor * self.across(rng.uniforms()), self.x[i])
        return np.where(rng.coins(self.f[i] / np.linalg.norm(self.f)), self.best, trial), None


class DMO(Plain):
    def start(self):
        self.scouting, self.failures = True, np.zeros(len(self.x))
        self.finish()

    def move(self, row, rng):
        chances = np.cumsum(np.exp(-self.f / self.f.mean()))
        drawn = np.searchsorted(chances, rng.uniform() * chances[-1])
        i = row if self.scouting else drawn
        other, share = self.x[rng.pick(len(self.x), i)], rng.uniforms()
        if self.scouting and i < 3 and self.failures[i] >= round(1.8 * self.dim):
            return self.across(share), (i, True)
        return self.x[i] + (2 * share - 1) * (self.x[i] - other), (i, False)

    def meet(self, row, point, value, note):
        i, exchanged = note
        if exchanged:
            self.x[i], self.f[i], self.failures[i] = point, value, 0
        elif value > self.before[i]:
            self.failures[i] += 1
        elif i not in self.moved or value < self.f[i]:
            self.x[i], self.f[i] = point, value
            self.moved.add(i)

    def finish(self):
        self.scouting, self.before, self.moved = not self.scouting, self.f.copy(), set()


class CPO(Plain):
    @property
    def movers(self):
        least = len(self.x) * 120 / 130
        return int(round(least + (len(self.x) - least) * (1 - self.progress % 0.5 / 2), 9))

    def move(self, i, rng):
        x, g, rho = self.x[i], self.best, rng.shared_uniform()
        a, b, d = (self.x[rng.pick(self.movers)] for _ in range(3))
        defence, r, u, n = rng.uniform(), rng.uniform(), rng.coins(1 - rng.uniform()), rng.normal()
        if defence < 0.25:
            trial = x + n * abs(2 * r * g - (x + a) / 2)
        elif defence < 0.5:
            trial = u * x + ~u * ((x + a) / 2 + r * (b - d))
        elif defence < 0.9:
            trial = ~u * x + u * (a + math.exp(self.f[i] / self.f.sum()) * (b - d))
        else:
            trial = g - (0.2 * (1 - rho) + rho) * x
        return self.redrawn(trial, rng), None

    def accepts(self, new, old):
        return new <= old


VERSIONS = {plain.__name__.lower(): plain for plain in (PSO, GWO, WOA, SSA, HHO, AO, RUN, RIME, DMO, CPO)}
