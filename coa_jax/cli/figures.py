"""The picture that `--plot` asks for."""

import os
from pathlib import Path
from typing import Any

from coa_jax import checks


def blank(path: Path) -> Any:
    figure = checks.import_extra("matplotlib.figure", "plot").Figure(layout="constrained")
    if path.suffix.lower().lstrip(".") not in figure.canvas.get_supported_filetypes():
        raise ValueError(
            f"--plot needs a picture's file name, such as plot.png, plot.svg or plot.pdf, not {path}"
        )
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"--plot cannot write {path}: its folder is missing or not writable")
    return figure
