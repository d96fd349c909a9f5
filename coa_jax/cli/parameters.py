"""From the text of `--param` and `--start` to a search space and its settings."""

import math
import re
from typing import Any, NamedTuple

from coa_jax import checks
from coa_jax.cli import numerals
from coa_jax.problem.parameters import Choice, Float, Int, Parameter

NAME = r"[A-Za-z_][\w.-]*"
_FORMS = "write NAME=LOW:HIGH, with :log, :int or :step=S after it, or NAME=A,B,C"


class Parameters(NamedTuple):
    space: dict[str, Parameter]
    spellings: dict[str, dict[Any, str]]  # each option as it was typed, which is how the program gets it

    def text(self, name: str, value: Any) -> str:
        return self.spellings.get(name, {}).get(value, str(value))

    def setting(self, text: str) -> dict[str, Any]:
        """Of NAME=VALUE pairs joined by commas."""
        setting = {}
        for name, equals, value in (pair.strip().partition("=") for pair in text.split(",")):
            if not equals:
                raise ValueError(f"--start {text}: write NAME=VALUE, or such pairs joined by commas")
            options = {spelling: option for option, spelling in self.spellings.get(name, {}).items()}
            number = _number(value)
            setting[name] = options.get(value, value if number is None else number)
        return setting


def parse(texts: list[str]) -> Parameters:
    found = Parameters({}, {})
    for text in texts:
        name, _, form = (part.strip() for part in text.partition("="))
        try:
            if not re.fullmatch(NAME, name) or not form:
                raise ValueError(_FORMS)
            if name in found.space:
                raise ValueError(f"{name} is given twice")
            if "," not in form and ":" in form and any(_number(p) is not None for p in form.split(":")[:2]):
                found.space[name] = _range(*map(str.strip, form.split(":")))
            else:
                found.spellings[name] = _options([option.strip() for option in form.split(",")])
                found.space[name] = Choice(list(found.spellings[name]))
        except (TypeError, ValueError) as error:
            raise ValueError(f"--param {text}: {error}") from None
    return found


def _range(low: str, high: str, *marks: str) -> Float | Int:
    steps = [mark.removeprefix("step=") for mark in marks if mark.startswith("step=")]
    for mark in marks:
        if mark not in ("log", "int", "float") and not mark.startswith("step="):
            raise ValueError(f"{checks.unknown('mark', mark, ['log', 'int', 'step=S'])}")
    numbers: list[Any] = [_number(text) for text in (low, high, *steps)]
    if None in numbers:
        raise ValueError(f"{(low, high, *steps)[numbers.index(None)]!r} is not a number; {_FORMS}")
    kind: Any = Int if "int" in marks else Float
    return kind(*numbers[:2], "log" in marks, **({"step": numbers[-1]} if steps else {}))


def _options(texts: list[str]) -> dict[Any, str]:
    """Numbers if all are, so that their order can serve as a hint."""
    if "" in texts:
        raise ValueError("an option is empty")
    if any(re.fullmatch(r"[-+\d.eE]+:[-+\d.eE]+(:.*)?", text) for text in texts):
        raise ValueError(
            f"it mixes a range with commas, which part options; {_FORMS}, with . as the decimal mark"
        )
    number = r"[-+]?[\d.]*\d(?:[eE][-+]?\d+)?"
    is_range = (
        len(texts) == 1 and re.fullmatch(rf"{number}(-|\.\.|–){number}", texts[0]) and not _number(texts[0])
    )
    if is_range or re.fullmatch(rf"{number}:(log|int|step=.*)", texts[-1]):
        raise ValueError(f"a range has a colon between its ends; {_FORMS}")
    numbers = {_number(text): text for text in texts}
    return (
        numbers if None not in numbers and len(numbers) == len(set(texts)) else {text: text for text in texts}
    )


def _number(text: str) -> float | None:
    try:
        number = numerals.real(text)
    except ValueError:
        return None
    if not math.isfinite(number):
        return None
    return int(number) if number.is_integer() and abs(number) < 2**53 and "." not in text else number
