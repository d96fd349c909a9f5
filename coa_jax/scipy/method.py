"""`auto` for a search that stops at a tolerance, and is then polished."""

from typing import Any

import jax.numpy as jnp

from coa_jax.core.score import Measurement
from coa_jax.methods.auto.episodes import AutoState
from coa_jax.methods.auto.method import Auto
from coa_jax.methods.coa_plus.method import COAPlus
from coa_jax.methods.parts import settings
from coa_jax.methods.protocol import Batch, Method, Task, Traits


class TolerantAuto(Auto):
    """An episode only shows how good its optimum is, and leaves the last digits to the polish.

    Attributes:
        relative: With `absolute`, the spread of values at which CMA-ES has shown that.
        polishing: 1 lets a descent take the last digits. It is a number so that one program serves both.
    """

    relative: float = settings.number(0)
    absolute: float = settings.number(0)
    polishing: float = settings.number(0, most=1)

    def suited(self, dim: int, budget: int, traits: Traits) -> Method:
        return self if self.polishing else super().suited(dim, budget, traits)

    @property
    def _coa_plus(self) -> COAPlus:
        # A restart would scatter the members just before they agree.
        return COAPlus(pop_size=self.evolution_size, restart=False)

    def _advance(self, state: AutoState, task: Task, batch: Batch, found: Measurement) -> AutoState:
        state = super()._advance(state, task, batch, found)
        local, sampler, best = state.descent, state.strategy, state.best.scores.take(0)
        feasible: Any = True if best.violation is None else best.violation == 0
        within = self.absolute + self.relative * abs(best.value)
        # Forward differences show enough, except beside constraints, where they may have no value.
        shown = (local.accuracy > 0) & (self.polishing == 0) & (not state.constrained)
        narrow = feasible & (sampler.spread < within) & (within < jnp.inf)
        return state._replace(
            descent=local._replace(done=local.done | shown),
            strategy=sampler._replace(spread=jnp.where(narrow, 0, sampler.spread)),
        )
