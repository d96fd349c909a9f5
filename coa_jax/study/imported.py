"""Results that were made elsewhere: from the rows of a CSV file to the records of a study's cells."""

import functools
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from coa_jax.study import bbob, spreadsheet, text
from coa_jax.study.design import Design, ProblemEntry
from coa_jax.study.imported_runs import Entry, record_of
from coa_jax.study.spreadsheet import Row, Sheet
from coa_jax.study.store import Record

_ROLES = {
    "method": "method algorithm algorithmname algo alg optimiser optimizer solver contender",
    "problem": "problem function functionid func funcid fid problemid functionname problemname benchmark",
    "suite": "suite",
    "dim": "dim dimension dimensions dims d",
    "run": "run runid runno trial rep repeat repetition seed",
    "instance": "instance iid",
    "fun": "fun value finalvalue bestvalue fitness bestfitness objective fbest bestf cost best",
    "error": "error finalerror besterror err precision rawy",
    "nfev": "nfev evals evaluations fes nfe",
    "max_evals": "maxevals budget maxfes",
    "statistic": "mean std meanerror stderror median",
}
_COUNTS = ("dim", "instance", "nfev", "max_evals")
_SUMMARIES = re.compile("mean|average|avg|median|std.*|sd|best|worst|min|max|sum|total", re.IGNORECASE)

Records = dict[tuple[str, int], Record]  # by the problem's label and the dimension


class Table(NamedTuple):
    methods: dict[str, Records]
    notes: list[str]  # on the rows that were left out


def read(
    path: Path,
    design: Design,
    only: str | None = None,
    decimal: str | None = None,
    improvements: bool = False,
) -> Table:
    """The rows that belong to the design's problems, dimensions and budgets. Its methods play no part."""
    sheet = spreadsheet.read(path, _ROLES)
    _check_columns(sheet, design, improvements)
    numbers = [row.cells.get(role, "") for role in ("error", "fun", *_COUNTS) for row in sheet.rows]
    reader = _Reader(sheet, design, decimal or spreadsheet.decimal_mark(numbers, sheet.delimiter))
    groups: dict[tuple[str, str, int], list[Entry]] = defaultdict(list)
    left_out = Counter(f"line {line}" for line in sheet.remarks)
    spellings: dict[str, str] = {}
    for row in sheet.rows:
        name = row.cells.get("method", only or path.name.partition(".")[0])
        name = spellings.setdefault(name.casefold(), name)
        if name and only is not None and name.casefold() != only.casefold():
            continue
        try:
            if isinstance(place := reader.place(row), str):
                left_out[place] += 1
            else:
                groups[name, place[0].label, place[1]].append(reader.entry(row, place[0]))
        except ValueError as error:
            raise ValueError(f"line {row.line}: {error}") from None
    if only is not None and only.casefold() not in spellings:
        raise ValueError(f"it has no method {only!r}, but {', '.join(spellings.values()) or 'no rows'}")
    _check_numbering(sheet, design)
    reasons = ", ".join(list(left_out)[:6]) + ", …" * (len(left_out) > 6)
    problems = {problem.label: problem for problem in design.problems}
    methods: dict[str, Records] = defaultdict(dict)
    for (name, label, dim), entries in groups.items():
        methods[name][label, dim] = record_of(entries, problems[label], dim, design, path.name, improvements)
    notes = [f"left out {left_out.total():,} of its rows, which are not of this study ({reasons})"]
    return Table(dict(methods), notes if left_out else [])


def _check_columns(sheet: Sheet, design: Design, improvements: bool) -> None:
    titles = sheet.titles
    if "statistic" in titles and "run" not in titles:
        raise ValueError(f"it has statistics ({titles['statistic']}), but tests need a row for each run")
    needs = {
        "error or fun": "error" in titles or "fun" in titles,
        "problem": "problem" in titles or len(design.problems) == 1,
        "dim": "dim" in titles or len(design.max_evals) == 1,
        "nfev": "nfev" in titles or not improvements,
    }
    if lacking := [name for name, met in needs.items() if not met]:
        raise ValueError(
            f"it needs a column called {', and one called '.join(lacking)}; "
            "give it a row for each run, under a header such as problem,dim,run,error"
        )


def _check_numbering(sheet: Sheet, design: Design) -> None:
    """Some papers close the gap that the withdrawn F2 left, and their F5 is then the suite's F6."""
    numbers = {_words(row.cells.get("problem", "")) for row in sheet.rows}
    only_cec = all(problem.identity["name"].startswith("cec2017:") for problem in design.problems)
    if only_cec and numbers == {(str(number),) for number in range(1, 30)}:
        raise ValueError("it numbers CEC 2017 from 1 to 29; use the suite's own numbers, 1 and 3 to 30")


def _words(name: str) -> tuple[str, ...]:
    """The same for cec2017:5 and CEC2017_F05, and for 5, F5 and 5.0."""
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"^(\d+)[.,]0+$", r"\1", name.casefold()))
    return tuple(word.lstrip("0") or "0" for word in words if word not in ("f", "function"))


class _Reader:
    def __init__(self, sheet: Sheet, design: Design, mark: str | None) -> None:
        self._titles, self._design, self._mark = sheet.titles, design, mark
        self._problem, self._count = functools.cache(self._find_problem), functools.cache(self._read_count)

    def place(self, row: Row) -> tuple[ProblemEntry, int] | str:
        """The problem and the dimension, or what about the row is not in the study."""
        cells = row.cells
        for role in ("run", "problem", "method"):
            if _SUMMARIES.fullmatch(word := cells.get(role, "")) and (role == "run" or "" in cells.values()):
                return repr(word)
        for role in ("method", "problem", "dim", "run"):
            if cells.get(role) == "":
                raise ValueError(f"{self._titles[role]} is empty; fill it in on every row")
        problem = self._problem(cells.get("suite", ""), cells.get("problem"))
        if problem is None:
            return f"problem {cells['problem']!r}"
        dim = self._count("dim", cells.get("dim")) or problem.dims[0]
        if dim not in problem.dims:
            return f"D = {dim}"
        if (budget := self._count("max_evals", cells.get("max_evals"))) not in (
            0,
            self._design.max_evals[dim],
        ):
            return f"a budget of {budget:,}"
        return problem, dim

    def entry(self, row: Row, problem: ProblemEntry) -> Entry:
        cells = row.cells
        instance = self._count("instance", cells.get("instance")) if problem.instances else 0
        number = bbob.number_in(problem.identity["name"]) if problem.instances else None
        # Beside a value, an error may have been rounded. But BBOB's values need their instance.
        is_error = "fun" not in cells or bool(cells.get("error") and (number or not cells["fun"]))
        value = self._number(role := "error" if is_error else "fun", cells[role])
        if is_error and problem.optimum is None:
            raise ValueError(
                f"{problem.label} has no optimum to measure an error from; give its values as fun"
            )
        if number and not (is_error or instance):
            raise ValueError("each BBOB instance has its own optimum, so give a column instance, or errors")
        optimum = bbob.optimum(number, instance) if number and not is_error else problem.optimum or 0
        error = value if is_error else value - optimum
        if "source" not in problem.identity and error < -1e-3 * max(1, abs(optimum)):
            hint = "" if is_error else "; if it is an error, call its column error"
            raise ValueError(f"{cells[role]} is below the optimum of {problem.label}{hint}")
        stored = error if number else value + optimum if is_error else value
        return Entry(row.line, cells.get("run"), instance, self._count("nfev", cells.get("nfev")), stored)

    def _find_problem(self, suite: str, name: str | None) -> ProblemEntry | None:
        problems = self._design.problems
        if name is None:
            return problems[0]

        def is_in_suite(problem: ProblemEntry) -> bool:
            own, colon, number = problem.identity["name"].partition(":")
            return bool(colon) and _words(name) == (number,) and _words(suite) in ((), _words(own))

        for matches in (
            lambda problem: problem.label == name,
            lambda problem: _words(name) in (_words(problem.label), _words(problem.identity["name"])),
            is_in_suite,
        ):
            if len(found := list(filter(matches, problems))) > 1:
                raise ValueError(f"{name!r} could be {found[0].label} or {found[1].label}; write it in full")
            if found:
                return found[0]
        return None

    def _number(self, role: str, written: str) -> float:
        try:
            return spreadsheet.number(written, self._mark)
        except ValueError as error:
            hint = "; for a run that failed, write nan" * (
                role not in _COUNTS and not re.search(r"\d", written)
            )
            raise ValueError(f"{self._titles[role]} {error}{hint}") from None

    def _read_count(self, role: str, written: str | None) -> int:
        """0 if it is not given."""
        if not written:
            return 0
        if role != "dim" and (self._mark or ".") in written and (doubt := text.ambiguity(written)):
            raise ValueError(f"{self._titles[role]} {doubt}")
        count = self._number(role, re.sub(r"(?i)^d ?=? ?| ?d$", "", written) if role == "dim" else written)
        if not (count.is_integer() and 0 < count < 2**31):
            raise ValueError(f"{self._titles[role]} must be a whole number from 1 up, not {written}")
        return int(count)
