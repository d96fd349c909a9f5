"""What all figures share: their sizes, their style, their names for things, and saving."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from coa_jax.study.comparison import Comparison

# Inches. They fit LaTeX's two-column article unscaled, and so the wider pages of IEEE and ACM.
COLUMN, PAGE, TALLEST = 3.15, 6.45, 6.9
SMALL = 7  # points
_LONGEST_NAME = 30
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#a8487e", "#b07d00", "#5e4fa2", "#666666")
_DASHES = ((4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (), (2.2, 2.2))
_MARKERS = "os^vDXP<>*hd"  # the three lengths share no factor, so the looks repeat only after 420
_HANDLE, _LEGEND_ROW = 0.55, 0.15  # inches
_STYLE = {
    "font.size": 8,
    **dict.fromkeys(["axes.titlesize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize"], SMALL),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size", "xtick.major.pad", "ytick.major.pad"], 2),
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "hatch.linewidth": 0.5,
    "text.parse_math": False,  # a name with dollars is not a formula
    "svg.fonttype": "none",  # the browser has more letters than Matplotlib's font
    "svg.hashsalt": "coa",  # the same cells give the same bytes
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 300,
}
_UNDATED: dict[str, dict] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

Looks = dict[str, dict[str, Any]]


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Ours, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def width_of(texts: Iterable[str], points: float = SMALL) -> float:
    """Of the widest, in inches."""
    font = FontProperties(size=points)
    return max(text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts) / 72


def short(name: str, inches: float = 1.7) -> str:
    """Cut in the middle, as long names tend to differ at their ends."""
    shown, half = name, _LONGEST_NAME // 2
    while half > 1 and (len(shown) > _LONGEST_NAME or width_of([shown]) > inches):
        shown, half = f"{name[: half - 1]}…{name[-half:]}" if 2 * half < len(name) else name, half - 1
    return shown


def looks(comparison: Comparison) -> Looks:
    """Of each method's line. They differ in dashes and markers too, to be told apart in grey."""
    found: Looks = {comparison.control: {"color": "black", "lw": 1.5, "zorder": 3}}
    for place, method in enumerate(comparison.rivals):
        colour, dashes, marker = (cycle[place % len(cycle)] for cycle in (_COLOURS, _DASHES, _MARKERS))
        found[method] = {"color": colour, "ls": (0, dashes), "lw": 0.9, "marker": marker, "ms": 3.4}
        found[method] |= {"mfc": colour if place % 2 else "white", "mew": 0.6}
    return found


def staggered(place: int, count: int) -> dict[str, Any]:
    """Options that keep the markers of lines that coincide from hiding each other."""
    return {"markevery": (0.04 + 0.28 * place / count, 0.28)}


def with_legend(width: float, height: float, lines: Looks) -> Figure:
    """A figure with `height` inches free below a legend."""
    labels = [f" {short(method)}" for method in lines]  # Matplotlib hides a label that begins with _
    rows = math.ceil(len(labels) / max(1, int((width - 0.1) / (width_of(labels) + _HANDLE))))
    figure = Figure(figsize=(width, height + 0.06 + _LEGEND_ROW * rows))
    figure.legend(
        [Line2D([], [], **look) for look in lines.values()],
        labels,
        loc="upper center",
        ncols=math.ceil(len(labels) / rows),
        frameon=False,
        handlelength=3.6,
        handletextpad=0.3,
        columnspacing=1.2,
        labelspacing=0.4,
        borderaxespad=0,
    )
    return figure


def place(figure: Figure, left: float, bottom: float, width: float, height: float, **options: Any) -> Any:
    """Axes at these inches. Matplotlib's own layout takes several times as long."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up), **options)


def render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=_UNDATED.get(kind))
    return content.getvalue()
