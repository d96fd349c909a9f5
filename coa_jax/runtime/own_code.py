"""Telling the user's own code from installed libraries."""

import functools
import sysconfig
from pathlib import Path


@functools.cache
def is_own_file(file: str) -> bool:
    """Code without a file, as from a notebook or `exec`, is the user's."""
    path = Path(file)
    return not (
        file.startswith("<frozen ")
        or {"site-packages", "dist-packages"} & set(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or path.is_relative_to(Path(__file__).parents[1])
    )
