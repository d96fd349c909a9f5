"""Numbers as people type them, and as programs print them."""

import argparse

from coa_jax.study.text import MINUS_SIGNS, ambiguity, real

__all__ = ["bounds", "count", "integer", "real"]


def integer(text: str) -> int:
    if doubt := ambiguity(text.strip()):
        raise argparse.ArgumentTypeError(doubt)
    return int(text.translate(MINUS_SIGNS))


def count(text: str) -> int | float:
    """Also as 1e5. Whether it is whole and in range is for `minimize` to say."""
    try:
        return integer(text)
    except ValueError:
        return real(text)


def starts(text: str) -> list[tuple[float, float]]:
    return bounds(text, "CENTRE:SPREAD")


def bounds(text: str, form: str = "LOW:HIGH") -> list[tuple[float, float]]:
    try:
        return [(real(low), real(high)) for low, high in (pair.split(":") for pair in text.split(","))]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected {form}, or such pairs joined by commas, not {text!r}"
        ) from None
