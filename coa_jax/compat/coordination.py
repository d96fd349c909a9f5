"""Short messages between the processes of `jax.distributed`, through its coordinator's private store.

Unlike a collective, reading one waits for nobody. If JAX's internals move, `is_available` is false.
"""

from typing import Any

import jax

try:
    from jax._src import distributed
except ImportError:
    distributed = None  # type: ignore[assignment]


def _client() -> Any:
    return getattr(getattr(distributed, "global_state", None), "client", None)


def is_available() -> bool:
    return all(hasattr(_client(), f"key_value_{verb}") for verb in ("set", "try_get"))


def post(key: str, message: str) -> None:
    _client().key_value_set(key, message, allow_overwrite=True)


def read(key: str) -> str | None:
    try:
        return _client().key_value_try_get(key)
    except jax.errors.JaxRuntimeError as error:
        if "NOT_FOUND" not in str(error):
            raise
        return None
