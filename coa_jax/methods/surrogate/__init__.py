"""COA screened by a Gaussian process."""

from coa_jax.methods.surrogate.method import COASurrogate

__all__ = ["COASurrogate"]
