"""Two control tasks with random starts and disturbances. A policy is a small network, as a pytree."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

HELD_OUT = 1000  # rollouts that judge a policy

Policy = list[dict[str, jax.Array]]


def act(policy: Policy, signal: jax.Array) -> jax.Array:
    for layer in policy:
        signal = jnp.tanh(signal @ layer["weight"] + layer["bias"])
    return signal


def cart_pole(policy: Policy, key: jax.Array) -> jax.Array:
    """Minus the return of 5 s in which to swing a hanging pole up and hold it over the middle of the track.

    Each of the 125 steps earns at most 1, and none earns anything once the cart has left the track.
    """
    dt, gravity, mass, pole_mass, half_length, track = 0.04, 9.81, 1.1, 0.1, 0.5, 2.4

    def step(state: tuple, gust: jax.Array) -> tuple:
        x, speed, angle, spin, on_track = state
        sin, cos = jnp.sin(angle), jnp.cos(angle)
        force = 10 * act(policy, jnp.stack([x, speed / 2, sin, cos, spin / 4]))[0] + gust
        push = (force + pole_mass * half_length * spin**2 * sin) / mass
        turn = (gravity * sin - cos * push) / (half_length * (4 / 3 - pole_mass * cos**2 / mass))
        speed += dt * (push - pole_mass * half_length * turn * cos / mass)
        spin += dt * turn
        on_track &= jnp.abs(x) < track
        reward = jnp.where(on_track, (1 + cos) / 2 * (1 - (x / track) ** 2), 0)
        return (x + dt * speed, speed, angle + dt * spin, spin, on_track), reward

    start_key, gust_key = jax.random.split(key)
    x, speed, tilt, spin = jax.random.uniform(start_key, (4,), minval=-0.5, maxval=0.5)
    start = (x, speed, jnp.pi + tilt, spin, jnp.array(True))
    return -jax.lax.scan(step, start, jax.random.normal(gust_key, (125,)))[1].sum()


def arm(policy: Policy, key: jax.Array) -> jax.Array:
    """Minus the return of 3 s in which to bring the tip of a planar arm of six links to a random goal.

    The arm has length 1, and damped joints of unit inertia. Each of the 30 steps earns at most 1.
    """
    dt, links = 0.1, 6

    def step(state: tuple, jolts: jax.Array) -> tuple:
        angles, spins = state
        headings = jnp.cumsum(angles)
        directions = jnp.stack([jnp.cos(headings), jnp.sin(headings)])
        gap = goal - directions.mean(axis=1)
        torques = act(policy, jnp.concatenate([directions.ravel(), spins, 2 * goal, 2 * gap]))
        spins += dt * (6 * torques + jolts - 4 * spins)
        return (angles + dt * spins, spins), jnp.exp(-3 * jnp.linalg.norm(gap))

    start_key, goal_key, jolt_key = jax.random.split(key, 3)
    goal = jax.random.uniform(goal_key, (2,), minval=-0.7, maxval=0.7)
    start = (jax.random.uniform(start_key, (links,), minval=-0.5, maxval=0.5), jnp.zeros(links))
    return -jax.lax.scan(step, start, 0.5 * jax.random.normal(jolt_key, (30, links)))[1].sum()


class Task(NamedTuple):
    objective: Callable[[Policy, jax.Array], jax.Array]
    widths: tuple[int, ...]  # of the network, from its inputs to its outputs
    rollouts: int  # the budget

    @property
    def dim(self) -> int:
        return sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(self.widths))

    def first_policy(self, seed: int) -> Policy:
        """LeCun's initialisation, as in Flax."""
        rng = np.random.default_rng(seed)
        return [
            {"weight": jnp.float32(rng.normal(0, m**-0.5, (m, n))), "bias": jnp.zeros(n, "float32")}
            for m, n in itertools.pairwise(self.widths)
        ]

    def held_out_loss(self, policy: Policy) -> float:
        """Minus the mean return, on the same keys for every policy. No search has their seed."""
        keys = jax.random.split(jax.random.key(2**31 - 1), HELD_OUT)
        return float(jax.vmap(self.objective, (None, 0))(jax.tree.map(jnp.float32, policy), keys).mean())


TASKS = {
    "cart-pole": Task(cart_pole, (5, 16, 12, 1), 20_000),
    "arm": Task(arm, (22, 57, 57, 6), 20_000),
}
