"""Fit a predator-prey model to noisy counts. diffrax solves the ODE, so the whole search is compiled."""

import diffrax as dx
import jax.numpy as jnp
import numpy as np

import coa_jax as coa

TRUTH = {"birth": 0.55, "predation": 0.028, "death": 0.84, "conversion": 0.026}


def change(_, y, p):
    return y * jnp.array([p["birth"] - p["predation"] * y[1], p["conversion"] * y[0] - p["death"]])


def populations(p):
    term, start, years = dx.ODETerm(change), jnp.array([30.0, 4]), dx.SaveAt(ts=np.linspace(0, 20, 41))
    return dx.diffeqsolve(term, dx.Tsit5(), 0, 20, 0.25, start, p, saveat=years, throw=False).ys


# Simulated observations, so that the fit can be checked against the truth.
counts = populations(TRUTH) * np.random.default_rng(0).lognormal(0, 0.05, (41, 2))
rates = dict.fromkeys(TRUTH, coa.Float(0.01, 2, log=True))
result = coa.minimize(lambda p: jnp.mean((populations(p) - counts) ** 2), rates, max_evals=8000, seed=0)
result.save("fit.coa")
print(result)
