"""What a study compares, as plain data: it can be stored, and read without the user's code."""

import json
from typing import NamedTuple

TARGETS = tuple(10.0 ** (power / 5) for power in range(10, -41, -1))  # BBOB's errors, from 100 to 1e-8


class MethodEntry(NamedTuple):
    label: str
    identity: dict  # its name, and for a user's code or table the digest of that
    settings: dict  # all of them, defaults included
    chosen: list[str]  # the settings that are not at their defaults


class ProblemEntry(NamedTuple):
    label: str
    identity: dict  # its name, and for a user's function the digest of the source and the bounds
    category: str
    optimum: float | None
    dims: list[int]

    @property
    def instances(self) -> list[int] | None:
        """Of each run, for BBOB. Its values are stored less their instance's optimum, so `optimum` is 0."""
        return self.identity.get("instances")


class Cell(NamedTuple):
    """All runs of one method on one problem at one dimension."""

    method: MethodEntry
    problem: ProblemEntry
    dim: int
    max_evals: int
    runs: int
    seed: int
    targets: tuple[float, ...] = TARGETS
    stop_when_solved: bool = False

    @property
    def identity(self) -> dict:
        """With the method's settings, all that decides the result. It holds no label and no path."""
        identity: dict = {"method": self.method.identity, "problem": self.problem.identity}
        identity |= {name: getattr(self, name) for name in ("dim", "max_evals", "runs", "seed")}
        # Only where they are asked for, so that the cells of format 1 still count.
        if self.problem.optimum is not None and self.targets != TARGETS:
            identity["targets"] = list(self.targets)
        if self.problem.optimum is not None and self.stop_when_solved:
            identity["stop_at"] = self.problem.optimum + self.targets[-1]
        return identity

    def accepts(self, settings: dict) -> bool:
        """Whether stored settings are this method's. One that is newer than them must be at its default."""
        ours = {name: self.method.settings.get(name) for name in settings}
        return canonical(ours) == canonical(settings) and settings.keys() >= set(self.method.chosen)

    def __str__(self) -> str:
        return f"{self.method.label} on {self.problem.label}, D = {self.dim}"


class Design(NamedTuple):
    methods: list[MethodEntry]
    problems: list[ProblemEntry]
    max_evals: dict[int, int]  # by dimension, in the order of the study file
    runs: int
    seed: int
    targets: tuple[float, ...] = TARGETS  # falling errors
    stop_when_solved: bool = False

    def cells(self) -> list[Cell]:
        """Problem by problem, so that an unfinished study can already rank all its methods."""
        return [
            Cell(method, problem, dim, budget, self.runs, self.seed, self.targets, self.stop_when_solved)
            for dim, budget in self.max_evals.items()
            for problem in self.problems
            if dim in problem.dims
            for method in self.methods
        ]


def canonical(data: object) -> str:
    """The same text for the same plain data."""
    return json.dumps(data, sort_keys=True)
