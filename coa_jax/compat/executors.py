"""What an executor does not say in public."""

from typing import Any


def worker_count(executor: Any) -> int | None:
    """None if it is not known."""
    return getattr(executor, "_max_workers", None)
