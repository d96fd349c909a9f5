"""CSV and LaTeX in which a user's names stay text."""

import math

import pandas as pd

from coa_jax.study.report.tables import Entry, Table

# A table's width is estimated in points, against those of a two-column article. It may shrink by a tenth.
_LETTER, _GAP, _COLUMN, _PAGE = 3.7, 6, 229, 1.1 * 469
_MOST_ROWS, _FRAME = 54, 4  # the second for a block's header and rules
# A paper that does not load graphicx gets the table at its natural size.
_FIT = r"\providecommand{\resizebox}[3]{#3}\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
_SMALL_PRINT = r"\smallskip\scriptsize\setlength{\tabcolsep}{3pt}"
_MARKS = {"+": "$+$", "=": "$=$", "−": "$-$", " ": ""}
_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"  # the others look like Latin ones
_GREEK = zip(
    "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", f"{_SMALL} phi chi psi omega {_CAPITAL}".split(), strict=True
)
_LATEX = str.maketrans(
    {letter: "\\" + letter for letter in "#$%&_{}"}
    | {letter: rf"$\{name}$" for letter, name in _GREEK}
    # Bare, these would be read as an argument of the \\ before them, as ligatures, or as babel's shorthands.
    | {letter: f"{{{letter}}}" for letter in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "–": r"\textendash{}",
        "−": "$-$",
        "∞": r"$\infty$",
        "·": r"$\cdot$",
        "²": "$^2$",
        "±": r"$\pm$",
        "†": r"$^\dagger$",
    }
)


def csv(frame: pd.DataFrame) -> str:
    """A spreadsheet would run text that begins like a formula, so such text gets an apostrophe."""
    texts = [name for name, column in frame.items() if not pd.api.types.is_numeric_dtype(column)]
    safe = {name: frame[name].replace(r"^(?=[=+\-@])", "'", regex=True) for name in texts}
    return frame.assign(**safe).to_csv(index=False, lineterminator="\n")


def escape(text: str) -> str:
    return text.translate(_LATEX).replace("--", "-{}-")


def latex(table: Table, dim: int, name: str) -> str:
    """A float for the booktabs package, over one column or two.

    A wide table is stacked in blocks. What a page cannot hold goes on in more floats, under the same number.
    """
    blocks, width = _blocks(table)
    starts = range(0, len(table.rows), _MOST_ROWS)
    parts = [table._replace(rows=table.rows[at : at + _MOST_ROWS], footer=()) for at in starts]
    parts[-1] = parts[-1]._replace(footer=table.footer)
    tabulars = [_tabular(part, columns) for columns in blocks for part in parts]
    each = max(1, (_MOST_ROWS + _FRAME) // (len(table.rows) + len(table.footer) + _FRAME))
    title, floats = f"{escape(table.title)}, $D = {dim}$", []
    for at in range(0, len(tabulars), each):
        caption = rf"\caption{{{title}. {escape(table.note)}}}\label{{tab:d{dim}-{name}}}"
        if at:
            caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued).}}"
        body = "\n\\par\\medskip\n".join(tabulars[at : at + each])
        floats.append(_float("table", width > _COLUMN, [caption, _SMALL_PRINT, body]))
    return "\n".join(floats)


def _blocks(table: Table) -> tuple[list[list[int]], float]:
    """The columns of the fewest blocks that each fit a page, and the width of the widest."""
    columns = zip(map(Entry, table.header), *table.rows, *table.footer, strict=True)
    widths = [_GAP + _LETTER * max(len(e.text) + 3 * len(e.mark) for e in column) for column in columns]
    keys, rest = list(range(table.keys)), list(range(table.keys, len(widths)))
    for count in range(1, len(rest) + 1):
        each = math.ceil(len(rest) / count)
        blocks = [keys + rest[at : at + each] for at in range(0, len(rest), each)]
        if (width := max(sum(widths[k] for k in block) for block in blocks)) <= _PAGE:
            break
    return blocks, width


def _tabular(table: Table, columns: list[int]) -> str:
    def text(entry: Entry) -> str:
        words = rf"\textbf{{{escape(entry.text)}}}" if entry.bold else escape(entry.text)
        return words + (rf"\makebox[1.2em][r]{{{_MARKS[entry.mark]}}}" if entry.mark else "")

    def line(row: list[Entry]) -> str:
        return " & ".join(text(row[k]) for k in columns) + r" \\"

    lines = [
        rf"{_FIT}{{\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
        r"\toprule",
        line(list(map(Entry, table.header))),
        r"\midrule",
        *map(line, table.rows),
        *([r"\midrule", *map(line, table.footer)] if table.footer else []),
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    return "\n".join(lines)


def _float(kind: str, wide: bool, body: list[str]) -> str:
    kind, where = (f"{kind}*", "tp") if wide else (kind, "htbp")
    return "\n".join([rf"\begin{{{kind}}}[{where}]\centering", *body, rf"\end{{{kind}}}"]) + "\n"


def figure(path: str, wide: bool, caption: str, dim: int, name: str) -> str:
    body = [
        rf"\includegraphics{{{path}}}",
        rf"\caption{{$D = {dim}$. {escape(caption)}}}\label{{fig:d{dim}-{name}}}",
    ]
    return _float("figure", wide, body)


def paper(sections: dict[int, list[str]]) -> str:
    """A two-column document with the floats of each dimension."""
    lines = [
        "% Written by coa report, which overwrites it. For the figures, give it --figures pdf.",
        r"\documentclass[twocolumn]{article}",
        r"\usepackage{booktabs,graphicx}",
        r"\extrafloats{500}",
        r"\begin{document}",
    ]
    for dim, floats in sections.items():
        lines += [rf"\section*{{Results at $D = {dim}$}}", *floats, r"\clearpage"]
    return "\n".join([*lines, r"\end{document}", ""])
