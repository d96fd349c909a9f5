"""The `info` that an objective gave with each point that is, or may become, the best of a run."""

import json
from typing import Any

import numpy as np

from coa_jax.core.ledger import Ledger
from coa_jax.runtime.saving import plain
from coa_jax.runtime.saving.storage import Arrays


class Infos:
    """They are filed by point and value, so no loop has to follow which row became the best."""

    def __init__(self, arrays: Arrays | None = None) -> None:
        stored = (arrays or {}).get("infos")
        self._filed: dict[str, Any] = {} if stored is None else plain.decode(json.loads(stored.tobytes()))

    def __bool__(self) -> bool:
        return bool(self._filed)

    def copy(self) -> "Infos":
        other = Infos()
        other._filed = dict(self._filed)
        return other

    def file(self, points: np.ndarray, values: np.ndarray, infos: list) -> None:
        if infos:
            for key, info in zip(_keys_of(points, values), infos, strict=True):
                self._filed.setdefault(key, info)

    def of(self, ledger: Ledger) -> list:
        return [self._filed.get(key) for key in self._nearest_keys(ledger)]

    def keep(self, ledger: Ledger) -> None:
        """Forget all but those of the best points."""
        self._filed = {key: self._filed[key] for key in self._nearest_keys(ledger) if key in self._filed}

    def _nearest_keys(self, ledger: Ledger) -> list[str]:
        """Under noise the value is a mean, so any evaluation of the point serves."""
        digits = 2 * ledger.x.shape[-1] * ledger.x.dtype.itemsize
        by_point = {key[:digits]: key for key in self._filed}
        return [key if key in self._filed else by_point.get(key[:digits], key) for key in _keys(ledger)]

    def snapshot(self) -> Arrays:
        return (
            {"infos": np.frombuffer(json.dumps(plain.encode(self._filed)).encode(), np.uint8)} if self else {}
        )


def _keys_of(x: np.ndarray, values: np.ndarray) -> list[str]:
    numbers = np.column_stack([x, values])
    # XLA may turn a subnormal number into 0, and −0 too.
    numbers = np.where(abs(numbers) >= np.finfo(x.dtype).tiny, numbers, 0).astype(x.dtype)
    return [row.tobytes().hex() for row in numbers]


def _keys(ledger: Ledger) -> list[str]:
    """One for each run, or for each row of each run's front."""
    x = np.asarray(ledger.x).reshape(-1, ledger.x.shape[-1])
    return _keys_of(x, np.asarray(ledger.score.value).reshape(len(x), -1))
