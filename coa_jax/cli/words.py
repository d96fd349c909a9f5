"""From the text of `--command` to the program's arguments. No shell takes part."""

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence

_POSIX_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
# A backslash is special only before a double quote. Single quotes count only around a whole word or
# value, as in O'Brien they are a letter; they save nesting double ones, which cmd makes hard.
_WINDOWS_QUOTED = re.compile(r"""(?<![^\s=])'[^']*'(?!\S)|(?:\\\\)*(?:\\"|"(?:\\.|[^"\\])*")""", re.DOTALL)
_OPERATOR = re.compile(r"[|&;<>]+")
_EXPANSION = re.compile(r"`|\$\(|\$(?!\{x\})\{?[A-Za-z_]\w*\}?")
_POINT_AS_A_WORD = re.compile(r"(?<!\S)\{x\}(?![^\s|&;<>)`])")


def split(line: str, windows: bool = sys.platform == "win32", places: Sequence[str] = ()) -> list[str]:
    """The words, without their quotes. What only a shell would understand is refused.

    `places` are the names that stand in braces, if it is not the point `{x}` that does.
    """
    quoted = _WINDOWS_QUOTED if windows else _POSIX_QUOTED
    bare = quoted.sub(lambda match: "\0" * len(match[0]), line)
    try:
        words = _split_as_windows(line, bare) if windows else shlex.split(line)
    except ValueError as error:
        raise ValueError(f"cannot read the command {line!r}: {error}") from None
    if syntax := _shell_syntax(bare, windows):
        raise ValueError(
            f"the command runs without a shell, so its {syntax!r} would be an argument. "
            f"Quote it if that is meant, or else name a shell: {_in_a_shell(line, bare, windows, places)}"
        )
    return words


def join(words: list[str]) -> str:
    """As one would type them."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _split_as_windows(line: str, bare: str) -> list[str]:
    if '"' in bare:
        raise ValueError("No closing quotation")
    words = (line[slice(*word.span())] for word in re.finditer(r"\S+", bare))
    return [_WINDOWS_QUOTED.sub(_unquote_as_windows, word) for word in words]


def _unquote_as_windows(quoted: re.Match) -> str:
    """The C runtime's rule: before a quote, backslashes halve, and an odd one makes the quote a letter."""
    if quoted[0].startswith("'"):
        return quoted[0][1:-1]
    return re.sub(r'(\\*)"', lambda run: "\\" * (len(run[1]) // 2) + '"' * (len(run[1]) % 2), quoted[0])


def _shell_syntax(bare: str, windows: bool) -> str | None:
    for word in bare.split():
        for operator in _OPERATOR.finditer(word):
            before, after = word[: operator.start()], word[operator.end() :]
            # As in --columns=a;b, --separator=; or a URL's query.
            in_a_value = before.endswith("=") or (after and re.search(r"=|://", before))
            if (not in_a_value or before.endswith("}")) and not (windows and operator[0] == ";" and after):
                return operator[0]
    expansion = None if windows else _EXPANSION.search(bare)
    return expansion[0] if expansion else None


def _in_a_shell(line: str, bare: str, windows: bool, places: Sequence[str]) -> str:
    if used := [f"{{{name}}}" for name in places if f"{{{name}}}" in line]:
        for number, place in enumerate(used, 1):
            line = line.replace(place, f"%{number}" if windows else f'"${{{number}}}"')
        shell = f"put {line} in a .bat file, and give it" if windows else f"sh -c {shlex.quote(line)} sh"
        return " ".join([shell, *used])
    if windows:
        return "put the line in a .bat file, with %* for {x} (cmd's counterpart of sh -c)"
    for point in reversed(list(_POINT_AS_A_WORD.finditer(bare))):
        line = f'{line[: point.start()]}"$@"{line[point.end() :]}'
    return f"sh -c {shlex.quote(line)} sh {{x}}"
