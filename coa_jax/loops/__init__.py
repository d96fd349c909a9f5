"""The loops that repeat the core's step: compiled, on the host, and to polish."""
