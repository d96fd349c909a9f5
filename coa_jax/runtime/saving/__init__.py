"""Checkpoints: the file format, and knowing which call a file belongs to."""
