"""The loop for objectives that JAX can trace."""
