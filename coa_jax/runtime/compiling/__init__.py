"""Compiling programs side by side, and keeping them for later processes."""
