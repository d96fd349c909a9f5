"""The tables and figures in a two-column paper."""

import re
import shutil
import subprocess

import numpy as np
import pypdfium2
import pytest

from coa_jax.cli.main import main
from coa_jax.study import results
from coa_jax.study.comparison import compare
from coa_jax.study.report import drawing, figures, headline, heatmap, markup
from tests.study.helpers import made_up_study

METHODS = ["ours", "γ = 0.7 & 5%", "a_rival_with_a_very_long_name_indeed", "D", "E", "F"]
STRAY = "def stray(fun, bounds, max_evals, seed):\n    fun([1e3] * len(bounds))\n"
LUMINANCE = [0.299, 0.587, 0.114]
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex, with booktabs")


def pdflatex(path):
    """The pages, of a document in which nothing sticks out or is missing."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, check=False)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-2000:]
    assert not re.findall("Overfull.*|.*too large.*|Missing character.*", log)
    return pypdfium2.PdfDocument(path.with_suffix(".pdf"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """On bbob:1, the rivals are by turns worse than the control, the same and better."""
    home = tmp_path_factory.mktemp("paper")
    finals = {1: [0.04, 4, 0.04, 0, 4, 0.04], 8: [1, 100, 100, 100, 100, 100]}
    rows = [
        f"{method},{number},{run},{nfev},{final * (1 + run / 10) + above}"
        for number, row in finals.items()
        for method, final in zip(METHODS, row, strict=True)
        for run in range(5)
        for nfev, above in [(1, 1e4), (30, 50), (100, 0)]
    ]
    (home / "x.csv").write_text("\n".join(["method,problem,run,nfev,error", *rows]), encoding="utf-8")
    (home / "stray.py").write_text(STRAY)
    methods = 'methods = [{ name = "x.csv", improvements = true }, "stray.py:stray"]\n'
    (home / "s.toml").write_text(
        methods + 'problems = ["bbob:1", "bbob:8"]\ndims = [2]\nruns = 5\nmax_evals = 100'
    )
    assert main(["study", str(home / "s.toml"), "--out", str(home)]) == 0
    assert main(["report", str(home), "--figures", "pdf"]) == 0
    return home


@pytest.fixture(scope="module")
def comparison(folder):
    return compare(results.read(folder))[0]


@needs_latex
def test_a_two_column_paper_holds_every_table_and_figure_unscaled(folder):
    source = (folder / "coa-report.tex").read_text(encoding="ascii")
    files = [*folder.glob("tables/*.tex"), *folder.glob("figures/*.pdf")]
    assert len(files) == 12 + 7
    assert all(f"{{{path.relative_to(folder).as_posix()}}}" in source for path in files)
    text = " ".join(page.get_textpage().get_text_range() for page in pdflatex(folder / "coa-report.tex"))
    assert len(set(re.findall(r"(?:Table|Figure) \d+:", text))) == len(files)
    assert len(set(re.findall(r"\\newlabel{(.*?)}", (folder / "coa-report.aux").read_text()))) == len(files)
    assert "4.80e-02 ± 6.32e-03" in text


@needs_latex
def test_a_long_and_wide_table_goes_on_under_its_number_without_graphicx(tmp_path):
    finals = {f"p{k}": {f"m{j}": [1.5, 2.5] for j in range(7)} for k in range(56)}
    (comparison,) = compare(results.read(made_up_study(tmp_path, finals)))
    start = r"\documentclass{article}\usepackage{booktabs}\textwidth=7.5in\begin{document}"
    table = markup.latex(headline.results(comparison), 2, "results")
    (tmp_path / "paper.tex").write_text(rf"{start}{table}\end{{document}}")
    text = " ".join(page.get_textpage().get_text_range() for page in pdflatex(tmp_path / "paper.tex"))
    assert (re.findall(r"Table \d+", text), text.count("2.00e+00"), text.count("0/56/0")) == (
        ["Table 1"] * 4,
        392,
        6,
    )


def test_the_marks_and_their_totals(comparison, folder):
    table = headline.results(comparison)
    assert [entry.mark for entry in table.rows[0][1:]] == ["", "+", "=", "−", "+", "=", "+"]
    assert [entry.text for entry in table.footer[0][2:5]] == ["2/0/0", "1/1/0", "1/0/1"]
    assert [entry.text for entry in table.rows[0] if entry.bold] == ["0 ± 0"]
    assert (table.header[-1], "outside the box" in table.note) == ("stray†", True)
    assert "stray asked for 10 points outside the box" in (folder / "report.html").read_text(encoding="utf-8")
    assert [entry.text for entry in headline.ert(comparison).rows[1][:4]] == [
        "bbob:8",
        "10",
        "100 (5/5)",
        "∞ (0/5)",
    ]


def test_nothing_in_a_figure_is_cut_off_or_too_small_to_print(comparison):
    with drawing.style():
        for name, figure, _ in figures.draw(comparison):
            (width, height), box = figure.get_size_inches(), figure.get_tightbbox()
            assert width in (drawing.COLUMN, drawing.PAGE)
            assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.01, name
            assert (
                min(text.get_size() for text in figure.findobj(lambda each: hasattr(each, "get_wrap"))) >= 6
            )


def test_lines_differ_without_their_colours(tmp_path):
    (comparison,) = compare(results.read(made_up_study(tmp_path, {"p": {f"m{k}": [1] for k in range(24)}})))
    assert len({(look.get("ls"), look.get("marker")) for look in drawing.looks(comparison).values()}) == 24


def test_the_heatmap_tells_zero_from_a_small_error_in_grey(comparison):
    with drawing.style():
        ax = heatmap.heatmap(comparison).axes[0]
    colours = ax.collections[0].to_rgba(ax.collections[0].get_array())[0]
    greys = np.where(colours[:, 3], colours[:, :3] @ LUMINANCE, 1)  # the paper shows through
    assert [text.get_text() for text in ax.texts[:4]] == ["0.048", "4.8", "0.048", "0"]
    assert greys[3] - 0.25 > greys[0] > greys[1] + 0.1
