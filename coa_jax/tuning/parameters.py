"""Where the pickles of release 0.1.0 look for these classes."""

from coa_jax.problem.parameters import Choice, Float, Int

__all__ = ["Choice", "Float", "Int"]
