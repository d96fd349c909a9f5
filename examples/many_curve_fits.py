"""Fit a damped wave to each of a thousand noisy signals, in one call that uses every core."""

import jax.numpy as jnp
import numpy as np

import coa_jax as coa

TIMES = np.linspace(0, 4, 50)
BOUNDS = [(0.5, 2), (0.1, 1), (2, 15)]  # amplitude, damping, frequency


def wave(amplitude, damping, frequency):
    return amplitude * jnp.exp(-damping * TIMES) * jnp.cos(frequency * TIMES)


def misfit(p, signal):
    # Least absolute error: robust to outliers, not smooth, and with a local minimum at many frequencies.
    return jnp.mean(jnp.abs(wave(*p) - signal))


rng = np.random.default_rng(0)
truth = rng.uniform(*np.transpose(BOUNDS), (1000, 3))
signals = wave(*truth.T[..., None]) + rng.normal(0, 0.03, (1000, len(TIMES)))

fits = coa.minimize(misfit, BOUNDS, coa.PerRun(signals), max_evals=1500, seed=0, progress=True)
recovered = np.sum(abs(fits.x[:, 2] - truth[:, 2]) < 0.15)
print(f"{recovered} of 1000 frequencies are within 0.15 of the truth")
