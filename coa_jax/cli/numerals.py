"""Numbers as people type them, and as programs print them."""

import argparse
import re

from coa_jax.study import text as study_text

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-"))
# D and Q mark the precision. An exponent of three digits takes the letter's place.
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dq]([+-]?\d+)|([+-]?\d*\.\d*)([+-]\d{3})", re.IGNORECASE)


def real(text: str) -> float:
    text = text.strip().translate(_MINUS_SIGNS)
    if fortran := _FORTRAN.fullmatch(text):
        text = "e".join(filter(None, fortran.groups()))
    return float(text)


def integer(text: str) -> int:
    if doubt := study_text.ambiguity(text.strip()):
        raise argparse.ArgumentTypeError(doubt)
    return int(text.translate(_MINUS_SIGNS))


def count(text: str) -> int | float:
    """Also as 1e5. Whether it is whole and in range is for `minimize` to say."""
    try:
        return integer(text)
    except ValueError:
        return real(text)


def bounds(text: str) -> list[tuple[float, float]]:
    try:
        return [(real(low), real(high)) for low, high in (pair.split(":") for pair in text.split(","))]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected LOW:HIGH, or such pairs joined by commas, not {text!r}"
        ) from None
