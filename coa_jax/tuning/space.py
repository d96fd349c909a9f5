"""A search space in one flat form. A setting is a row of codes, with NaN for a parameter that is absent."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coa_jax import checks
from coa_jax.problem.parameters import Choice, Float, Int
from coa_jax.tuning.axes import Axis, Options, Range


class Condition(NamedTuple):
    """A parameter exists where an earlier one has one of these codes, or a code within the span."""

    parent: int
    codes: tuple[float, ...]
    span: tuple[float, float] = (math.inf, math.inf)

    def holds(self, codes: Any) -> Any:
        listed = (np.asarray(codes)[..., None] == self.codes).any(axis=-1)
        return listed | ((self.span[0] <= codes) & (codes <= self.span[1]))


class Column(NamedTuple):
    name: str
    axis: Axis
    condition: Condition | None = None


class Space:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = tuple(columns)
        self.unordered = np.array([not column.axis.ordered for column in columns], bool)
        self.finite = not any(column.axis.continuous for column in columns)
        varying = [(k, column.axis) for k, column in enumerate(columns) if not column.axis.constant]
        self._ordered = [k for k, axis in varying if axis.ordered]
        self._labelled = [(k, axis.labels) for k, axis in varying if axis.labels is not None]
        widths = [1] * len(self._ordered) + [labels.shape[1] for _, labels in self._labelled]
        # For each column of `features`, the length scale that it shares.
        self.feature_groups = np.repeat(np.arange(len(widths)), widths)

    def __len__(self) -> int:
        return len(self.columns)

    def settings_at(self, positions: np.ndarray, fixed: np.ndarray | None = None) -> np.ndarray:
        """The settings at rows of positions. The codes in `fixed`, other than NaN, override them."""
        settings = np.empty(positions.shape, order="F")
        for k, (_, axis, condition) in enumerate(self.columns):
            if fixed is not None and not math.isnan(fixed[k]):
                settings[:, k] = fixed[k]
                continue
            settings[:, k] = axis.codes_at(positions[:, k])
            if condition is not None:
                settings[~condition.holds(settings[:, condition.parent]), k] = np.nan
        return settings

    def positions_of(self, settings: np.ndarray) -> np.ndarray:
        return np.stack([c.axis.positions_of(settings[:, k]) for k, c in enumerate(self.columns)], axis=1)

    def features(self, settings: np.ndarray) -> np.ndarray:
        """Coordinates in which distance means difference. An absent parameter sits in the middle."""
        parts = [self.positions_of(settings)[:, self._ordered] - 0.5]
        for k, labels in self._labelled:
            codes = settings[:, k]
            parts.append(labels[np.fmax(codes, 0).astype(int)] + 0 * codes[:, None])
        features = np.concatenate(parts, axis=1)
        return np.where(np.isnan(features), 0, features)

    def params(self, setting: np.ndarray) -> dict[str, Any]:
        pairs = zip(self.columns, setting.tolist(), strict=True)
        return {column.name: column.axis.value(code) for column, code in pairs if not math.isnan(code)}

    def all_settings(self, fixed: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Every setting, lazily. Of a continuous parameter only the ends appear."""
        row: list[float] = []
        choices = [self._codes_after(row, fixed)]
        while choices:
            del row[len(choices) - 1 :]
            if (code := next(choices[-1], None)) is None:
                choices.pop()
                continue
            row.append(code)
            if len(row) == len(self):
                yield np.array(row)
            else:
                choices.append(self._codes_after(row, fixed))

    def _codes_after(self, row: list[float], fixed: np.ndarray | None) -> Iterator[float]:
        if fixed is not None and not math.isnan(fixed[len(row)]):
            return iter([fixed[len(row)]])
        _, axis, condition = self.columns[len(row)]
        exists = condition is None or condition.holds(row[condition.parent])
        return iter(axis.all_codes() if exists else [math.nan])


def fingerprint(setting: np.ndarray) -> bytes:
    """Equal for equal settings, whatever the bits of their NaNs."""
    return np.fmax(setting, -np.inf).tobytes()


def fingerprints(settings: np.ndarray) -> list[bytes]:
    """The `fingerprint` of each row, in one pass."""
    rows = np.ascontiguousarray(np.fmax(settings, -np.inf))
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0].tolist()


def _refuse(name: str, entry: Any) -> Axis:
    raise TypeError(
        f"space[{name!r}] must be a Float, an Int or a Choice, not {entry!r}. "
        "Write a range as Float(low, high), a list as Choice([...]) and a constant as Choice([value])"
    )


def parse(space: Any, other_axis: Callable[[str, Any], Axis] = _refuse) -> Space:
    """The flat form of a user's dict. `other_axis` reads any entry that is not one of our three kinds."""
    if not isinstance(space, Mapping):
        raise TypeError(f"space must be a dict from names to Float, Int or Choice, not {space!r}")
    if not space:
        raise ValueError("space has no parameters")
    columns: list[Column] = []

    def add(entries: Mapping, condition: Condition | None) -> set[str]:
        """Append the columns of one dict, and return all names that can appear through it."""
        names: set[str] = set()
        for name, entry in entries.items():
            if not isinstance(name, str):
                raise TypeError(f"a parameter's name must be a string, not {name!r}")
            axis: Axis
            if isinstance(entry, Float | Int):
                axis = Range(entry)
            else:
                axis = Options(entry.options) if isinstance(entry, Choice) else other_axis(name, entry)
            parent = len(columns)
            columns.append(Column(name, axis, condition))
            below: set[str] = set()
            if isinstance(entry, Choice) and isinstance(entry.options, Mapping):
                for code, branch in enumerate(entry.options.values()):
                    below |= add(branch, Condition(parent, (float(code),)))
            for each in itertools.chain([name], sorted(below)):
                if each in names:
                    raise ValueError(
                        f"{each!r} names two parameters of one setting; "
                        "a name may be repeated only under different options of one Choice"
                    )
                names.add(each)
        return names

    add(space, None)
    return Space(columns)


def known_codes(space: Space, params: Any, label: str = "start") -> np.ndarray:
    """The codes of a dict of values, with NaN for each parameter that it leaves out."""
    if not isinstance(params, Mapping):
        raise TypeError(f"{label} must be a dict of values or a list of such dicts, not {params!r}")
    codes, unused = np.full(len(space), np.nan), dict(params)
    for k, (name, axis, condition) in enumerate(space.columns):
        exists = condition is None or condition.holds(codes[condition.parent])
        if exists and name in unused and isinstance(axis, Range | Options):
            codes[k] = axis.code(f"{label}[{name!r}]", unused.pop(name))
    for name in unused:
        for column in space.columns:
            if column.name == name and column.condition is not None:
                parent = space.columns[column.condition.parent].name
                raise ValueError(f"{label} gives {name!r} without the option of {parent!r} that has it")
        names = dict.fromkeys(column.name for column in space.columns)
        raise ValueError(f"{label} has an " + checks.unknown("parameter", str(name), names))
    return codes


def start_codes(space: Space, start: Any, trials: int) -> list[np.ndarray]:
    listed = start if isinstance(start, list | tuple) else [] if start is None else [start]
    if len(listed) > trials:
        raise ValueError(f"start has {len(listed)} settings, but trials is only {trials}")
    return [known_codes(space, params) for params in listed]
