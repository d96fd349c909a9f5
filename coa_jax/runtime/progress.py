"""The progress bar."""

from collections.abc import Callable
from typing import Any


class ProgressBar:
    """`measure` gives, for a result so far, the units that are done and a few words on them."""

    def __init__(self, total: int, unit: str, measure: Callable[[Any], tuple[int, str]]) -> None:
        from tqdm.auto import tqdm  # a widget in a notebook, text elsewhere

        self._measure = measure
        self._bar = tqdm(
            total=total,
            unit=f" {unit}",
            unit_scale=total >= 1000,
            mininterval=0,
            miniters=0,
            dynamic_ncols=True,
        )

    def show(self, result: Any) -> None:
        done, words = self._measure(result)
        self._bar.set_postfix_str(words, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        self._bar.close()
