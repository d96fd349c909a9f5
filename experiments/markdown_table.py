"""Tables in the form that the docs quote."""

from collections.abc import Iterable


def markdown_table(header: list[str], rows: Iterable[Iterable]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])
