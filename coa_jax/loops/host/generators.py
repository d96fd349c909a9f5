"""The random generators from which a plain Python objective may draw its noise."""

import os
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from coa_jax.runtime.saving import fingerprint


def held_by(*things: Any) -> list:
    """Those that functions and their arguments can reach, and that have a state."""
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    reached = fingerprint.reachable(*things)
    return [each for each in reached if isinstance(each, kinds) and not isinstance(each, random.SystemRandom)]


class Reseeding:
    """A call whose copies seed their generators afresh. Otherwise all workers would draw the same noise."""

    def __init__(self, call: Callable) -> None:
        self._call, self._home, self._is_fresh_copy = call, os.getpid(), False

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state, _is_fresh_copy=True)

    def __call__(self, task: Any) -> Any:
        if self._is_fresh_copy:
            self._is_fresh_copy = False
            shared = [] if os.getpid() == self._home else [np.random, random]
            for generator in *held_by(self._call), *shared:
                if isinstance(generator, np.random.Generator):
                    generator.bit_generator.state = type(generator.bit_generator)().state
                else:
                    generator.seed()
        return self._call(task)
