"""The suite `control`: `auto` and three of evosax's strategies evolve policies for the same rollouts.

`python -m experiments.noise.control` sweeps the strategies' settings, on a seed that the suite does not use.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import optax

from experiments import store
from experiments.noise.tasks import TASKS, Policy, Task
from experiments.runner import Case, Suite, one_by_one, table_of

RUNS, SPREAD = 3, 0.1
SWEEP = store.RESULTS / "auto-control-sweep.json"

LADDERS: dict[str, tuple] = {
    "rate": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
    "std": (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
    "members": (4, 16, 64, 256, 1024),
    "shared_key": (True, False),
}
_COMMON = {"std": SPREAD, "members": 64, "shared_key": True}
FIRST_SETTINGS = {"open-es": {"rate": 0.01} | _COMMON, "pgpe": {"rate": 0.1} | _COMMON, "sep-cma-es": _COMMON}


class Outcome(NamedTuple):
    error: float  # minus the held-out return
    evals: int
    seconds: float


class Row(NamedTuple):
    error: float
    evals: int
    seconds: float
    library: str


def _strategy(name: str, members: int, policy: Policy, std: Any, rate: Any) -> tuple[Any, Any]:
    """OpenES steps by Adam and PGPE by ClipUp, as is usual for each."""
    from evosax import algorithms
    from evosax.core.optimizer import clipup

    if name == "open-es":
        strategy = algorithms.Open_ES(members, policy, optimizer=optax.adam(rate), std_schedule=lambda _: std)
        return strategy, strategy.default_params
    if name == "pgpe":
        strategy = algorithms.PGPE(members, policy, optimizer=clipup(rate, max_velocity=2 * rate))
    else:
        strategy = algorithms.Sep_CMA_ES(members, policy)
    return strategy, strategy.default_params.replace(std_init=std)


@functools.partial(jax.jit, static_argnames=("name", "task", "members", "shared_key"))
def evolve(
    name: str,
    task: Task,
    policy: Policy,
    seed: int,
    members: int,
    shared_key: bool,
    std: float,
    rate: float = 0,
) -> Policy:
    """The last mean of a strategy. With `shared_key`, a generation meets one start and one noise."""
    strategy, params = _strategy(name, members, policy, std, rate)

    def generation(state: Any, key: jax.Array) -> tuple:
        ask_key, rollout_key, tell_key = jax.random.split(key, 3)
        population, state = strategy.ask(ask_key, state, params)
        keys = rollout_key if shared_key else jax.random.split(rollout_key, members)
        losses = jax.vmap(task.objective, (0, None if shared_key else 0))(population, keys)
        return strategy.tell(tell_key, population, losses, state, params)[0], None

    keys = jax.random.split(jax.random.key(seed), 1 + task.rollouts // members)
    return strategy.get_mean(jax.lax.scan(generation, strategy.init(keys[0], policy, params), keys[1:])[0])


def sweep(loss: Callable[[dict], float], first: dict, ladders: dict[str, tuple]) -> list[dict]:
    """Move one setting at a time along its ladder, while that helps. The best trial comes back first."""
    trials = [{"loss": loss(first), "settings": first}]
    for setting in first:
        best, ladder = None, ladders[setting]
        while best != trials[0]["settings"]:
            best, tried = trials[0]["settings"], [trial["settings"] for trial in trials]
            rung = ladder.index(best[setting])
            near = [best | {setting: value} for value in ladder[max(rung - 1, 0) : rung + 2]]
            trials += [{"loss": loss(each), "settings": each} for each in near if each not in tried]
            trials.sort(key=lambda trial: trial["loss"])
    return trials


def best_settings(problem: str, name: str) -> dict:
    return store.read_json(SWEEP)[f"{problem}, {name}"][0]["settings"]


def _peer(name: str, case: Case, policy: Policy) -> tuple[Policy, int]:
    settings = best_settings(case.problem, name)
    task = TASKS[case.problem]._replace(rollouts=case.budget)
    return evolve(name, task, policy, case.run, **settings), case.budget - case.budget % settings["members"]


def _ours(case: Case, policy: Policy) -> tuple[Policy, int]:
    import coa_jax as coa

    result = coa.minimize(
        TASKS[case.problem].objective,
        coa.Around(policy, SPREAD),
        method="auto",
        keyed=True,
        max_evals=case.budget,
        seed=case.run,
    )
    return result.x, result.nfev


def _judged(search: Callable[[Case, Policy], tuple[Policy, int]], case: Case) -> Outcome:
    task = TASKS[case.problem]
    first, began = task.first_policy(case.run), time.perf_counter()
    policy, evals = jax.block_until_ready(search(case, first))
    seconds = round(time.perf_counter() - began, 2)
    return Outcome(task.held_out_loss(policy), evals, seconds)


SUITE = Suite(
    table_of("control", Row),
    [Case(name, task.dim, task.rollouts, run) for name, task in TASKS.items() for run in range(1, RUNS + 1)],
    {
        name: one_by_one("evosax", functools.partial(_judged, functools.partial(_peer, name)))
        for name in FIRST_SETTINGS
    }
    | {"auto": one_by_one("coa-jax", functools.partial(_judged, _ours))},
)


def _loss_on_seed_0(name: str, task: Task, settings: dict) -> float:
    return round(task.held_out_loss(evolve(name, task, task.first_policy(0), 0, **settings)), 2)


def main() -> None:
    for problem, task in TASKS.items():
        for name, first in FIRST_SETTINGS.items():
            if (title := f"{problem}, {name}") not in (stored := store.read_json(SWEEP)):
                trials = sweep(functools.partial(_loss_on_seed_0, name, task), first, LADDERS)
                store.write_json(SWEEP, stored | {title: trials})
            print(title, best_settings(problem, name), flush=True)


if __name__ == "__main__":
    main()
