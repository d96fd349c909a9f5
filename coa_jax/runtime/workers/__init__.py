"""Calling a function on many arguments: here, in processes, in an executor or on a cluster."""
