"""The loop for objectives that run as ordinary Python."""
