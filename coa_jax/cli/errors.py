"""An error as one line for the terminal."""

from coa_jax.study.keys import EntryError
from coa_jax.study.sources import Failure


def explain(error: BaseException | Failure) -> str:
    """For an error in a file of the user's, it says where."""
    if isinstance(error, EntryError):
        return f"{error.entry}: {explain(error.cause)}"
    failure = error if isinstance(error, Failure) else Failure.of(error)
    return ": ".join(part for part in (failure.place, failure.kind, failure.text) if part)
