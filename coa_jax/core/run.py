"""What a search consists of: a plan that its runs share, and the state of each."""

from typing import Any, NamedTuple

from jax import Array

from coa_jax.core.assessment import Assessment
from coa_jax.core.convergence import Tolerance
from coa_jax.core.hits import Hits
from coa_jax.core.ledger import Ledger
from coa_jax.core.repair import Tangent
from coa_jax.core.scaling import Scales
from coa_jax.methods.protocol import Method
from coa_jax.problem.box import Box


class Plan(NamedTuple):
    """What all runs of a call have in common."""

    method: Method
    box: Box
    seed: Any  # two words
    budget: Any
    pause: Any  # the search stops at this count: the budget, less any share kept for polishing
    target: Any = None
    max_stall: Any = None
    x0: Any = None  # rows of points, or such rows for each run. A row of NaN stands for none
    relax: Any = False  # whether violations are forgiven at first
    tol: Tolerance | None = None
    numbered: Any = None  # anything but None, if each run must know its number
    targets: Any = None  # the values whose first hits are noted
    noisy: Any = None  # anything but None, if values are mere draws
    keyed: Any = None  # the same, if each evaluation gets a key


class Run(NamedTuple):
    key: Array  # two words
    ledger: Ledger
    state: Any  # the method's
    first_slack: Array
    scales: Scales | None = None  # None unless each constraint's value is known
    tangent: Tangent | None = None  # None unless points are repaired
    number: Any = None  # None unless the plan is `numbered`
    hits: Hits | None = None  # None unless the plan has `targets`
    assessment: Assessment | None = None  # None unless the plan is `noisy`

    @property
    def error(self) -> Array | None:
        """Under noise, the standard error of the ledger's value."""
        return None if self.assessment is None else self.assessment.error
