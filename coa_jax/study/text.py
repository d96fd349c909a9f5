"""Text and numbers as any editor or program may have written them, and TOML files."""

import codecs
import re
import tomllib
from pathlib import Path

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {
    r"^\s*```": "remove the lines with ```, which belong to Markdown",
    r"\\": "write paths with / in place of \\",
    "[“”‘’]": "use straight quotes",
    "\u00a0": "it has a no-break space",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"[\u2212\u2013]\s*\d": "write a minus sign as -",
    r"=\s*\d{1,3}([,.' \u202f]\d{3})+\s*(#|}|$)|\d,0\d\d\b": (
        "a number may have a thousands separator or a decimal comma; write 100000, 100_000 or 0.5"
    ),
}
_GROUPED = re.compile(r"\+?([1-9]\d{0,2})([.,'\u2019\s]\d{3})+")
MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-"))
# D and Q mark the precision. An exponent of three digits takes the letter's place.
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dq]([+-]?\d+)|([+-]?\d*\.\d*)([+-]\d{3})", re.IGNORECASE)


def real(text: str) -> float:
    text = text.strip().translate(MINUS_SIGNS)
    if fortran := _FORTRAN.fullmatch(text):
        text = "e".join(filter(None, fortran.groups()))
    return float(text)


class Ambiguous(float):
    """A number such as 100.000. As a real number it is 100, but as a count it may mean 100000."""

    text: str


def ambiguity(text: str) -> str | None:
    """Why a count that is written with separators is not taken."""
    if not (grouped := _GROUPED.fullmatch(text)):
        return None
    whole = re.sub(r"\D", "", text)
    if re.fullmatch(r"\+?\d+[.,]\d+", text):
        small = float(text.replace(",", "."))
        return (
            f"{text} is ambiguous: it could mean {small:g} or {whole}, as {grouped[2][0]!r} can be a decimal "
            "mark or a thousands separator; write it without"
        )
    return f"{text} has thousands separators; write {whole}"


def _float(text: str) -> float:
    if not ambiguity(text):
        return float(text)
    number = Ambiguous(text)
    number.text = text
    return number


def read_toml(path: Path) -> dict:
    text = re.sub("\r\n?", "\n", decode(path.read_bytes()))
    try:
        return tomllib.loads(text, parse_float=_float)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        raise ValueError("; ".join([f"not valid TOML: {error}", *hints[:1]])) from None


def decode(raw: bytes, fallback: str | None = None) -> str:
    """By its byte-order mark, or else as UTF-8, or else in the `fallback` encoding."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback and encoding == "utf-8-sig" and b"\0" not in raw:
            return raw.decode(fallback, errors="replace")
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is in an unknown encoding; save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError("it is in an unknown encoding; save the file as UTF-8")
    return text
