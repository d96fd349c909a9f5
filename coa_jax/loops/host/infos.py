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
        for x, value, info in zip(points, values, infos, strict=False):
            self._filed.setdefault(_key(x, value), info)

    def of(self, ledger: Ledger) -> list:
        return [self._filed.get(key) for key in _keys(ledger)]

    def keep(self, ledger: Ledger) -> None:
        """Forget all but those of the best points."""
        self._filed = {key: self._filed[key] for key in _keys(ledger) if key in self._filed}

    def snapshot(self) -> Arrays:
        return (
            {"infos": np.frombuffer(json.dumps(plain.encode(self._filed)).encode(), np.uint8)} if self else {}
        )


def _key(x: np.ndarray, value: Any) -> str:
    numbers = np.append(x, value)
    # XLA may turn a subnormal number into 0, and −0 too.
    return np.where(abs(numbers) >= np.finfo(x.dtype).tiny, numbers, 0).astype(x.dtype).tobytes().hex()


def _keys(ledger: Ledger) -> list[str]:
    return list(map(_key, np.asarray(ledger.x), np.asarray(ledger.score.value)))
