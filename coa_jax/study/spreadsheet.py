"""Reading a table from a CSV file, as a program or a spreadsheet in any locale may have saved it."""

import csv
import functools
import gzip
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coa_jax.study import text

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 100  # lines
_GROUPERS = "'’_ "
_THREE_DECIMALS_OR_A_THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by the role of their column


class Sheet(NamedTuple):
    titles: dict[str, str]  # of the columns, as written, by their roles
    rows: list[Row]
    remarks: list[int]  # the lines below the header that hold one cell alone
    delimiter: str


def read(path: Path, roles: dict[str, str]) -> Sheet:
    """`roles` has the titles that each role's column may have, in lower case and the preferred first."""
    return _parse(path.read_bytes(), tuple(roles.items()))


@functools.lru_cache(maxsize=1)  # a study may name a file once for each of its methods
def _parse(raw: bytes, roles: tuple[tuple[str, str], ...]) -> Sheet:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook; save the sheet as CSV")
    content = text.decode(gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw, "cp1252")
    # A joined file has a byte-order mark in its middle, and one from DOS ends with Ctrl-Z.
    content = re.sub("\r+\n?", "\n", re.sub("[\ufeff\u200b\x1a]", "", content))
    top = content.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    candidates = [
        (_columns(cells, roles), number, delimiter, cells)
        for number, line in enumerate(top)
        for delimiter in _DELIMITERS
        for _, cells in _records(line.lstrip("#%"), delimiter, strict=False)
        if delimiter != " " or not set(line) & set(_DELIMITERS[:-1])
    ]
    # The words of a title are not columns, so spaces come last.
    columns, first, delimiter, header = max(
        candidates,
        key=lambda each: (each[2] != " " and len(each[0]) > 1, len(each[0])),
        default=({}, 0, ",", []),
    )
    for place in columns.values():
        if list(map(_plain, header)).count(_plain(header[place])) > 1:
            raise ValueError(f"line {first + 1} has two columns called {header[place]!r}")
    rows, remarks = [], []
    for line, cells in _records(content.split("\n", first + 1)[-1], delimiter, first + 1) if columns else ():
        if cells == header or cells[0].startswith("#") or re.fullmatch("[-=:+ ]*", "".join(cells)):
            continue
        if len(cells) > len(header):
            raise ValueError(
                f"line {line} has {len(cells)} cells under {len(header)} titles; "
                f"put quotes around any number or name with {delimiter!r} in it"
            )
        if sum(map(bool, cells)) == 1 < len(columns):
            remarks.append(line)
        else:
            rows.append(Row(line, {role: "".join(cells[at : at + 1]) for role, at in columns.items()}))
    return Sheet({role: header[place] for role, place in columns.items()}, rows, remarks, delimiter)


def _records(content: str, delimiter: str, above: int = 0, strict: bool = True) -> Iterator[tuple[int, list]]:
    """Each row that is not empty, with its line, and without the empty cells at its end."""
    content = re.sub(r'"[ ]+(?=[,;\t|\n])', '"', content)
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for record in reader:
            cells = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:  # spreadsheets keep a cell as text by 'TEXT or ="TEXT"
                yield above + reader.line_num, [_unwrapped(cell) for cell in cells]
    except csv.Error as error:
        raise ValueError(f"line {above + reader.line_num}: {error}; look for an unpaired quote") from None


def _unwrapped(cell: str) -> str:
    wrapped = cell[:1] in "='" and re.fullmatch(r"=\"(.*)\"|'(.*?)'?", cell)
    return wrapped[1] or wrapped[2] or "" if wrapped else cell


def _plain(title: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"(?<=.)[(\[].*|[\W_]", "", title.casefold())


def _columns(cells: list[str], roles: tuple[tuple[str, str], ...]) -> dict[str, int]:
    titles = list(map(_plain, cells))
    found = {role: [titles.index(name) for name in names.split() if name in titles] for role, names in roles}
    return {role: places[0] for role, places in found.items() if places}


def decimal_mark(numbers: list[str], delimiter: str) -> str | None:
    """The one that the first telling number has. None if all could be read either way."""
    for number in numbers:
        marks = re.findall("[.,]", number)
        if marks and not _THREE_DECIMALS_OR_A_THOUSAND.fullmatch(number.translate(text.MINUS_SIGNS)):
            return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
    return "." if delimiter != ";" and not any("," in number for number in numbers) else None


def number(written: str, mark: str | None) -> float:
    if mark is None and re.search("[.,]", written):
        raise ValueError(
            f"{written} is ambiguous, as its mark may set off decimals or thousands; "
            'say which marks decimals in the study file, with decimal = "." or decimal = ","'
        )
    mark = mark or "."
    groupers = _GROUPERS + ".,".replace(mark, "")
    plain = unicodedata.normalize("NFKC", written).translate(text.MINUS_SIGNS).replace("∞", "inf")
    if grouped := re.match(rf"[-+]?[1-9]\d{{0,2}}([{groupers}])(\d\d\1)*\d{{3}}(\1\d{{3}})*(?!\d)", plain):
        plain = grouped[0].replace(grouped[1], "") + plain[grouped.end() :]
    try:
        if not set(plain) & set(groupers):
            return text.real(plain.replace(mark, "."))
    except ValueError:
        pass
    hint = f", in a file where {mark!r} marks decimals" if set(plain) & set(groupers) & set(".,") else ""
    raise ValueError(f"{written!r} is not a number{hint}")
