import base64
import math
import re
import shutil
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from coa_jax import study
from coa_jax.cli.main import main
from coa_jax.study import results
from coa_jax.study.comparison import compare
from coa_jax.study.report import charts, convergence, tables
from tests.study.helpers import made_up_study

MARKUP, FORMULA, TEX = '<b id="x">a</b>&amp;', "=1+1", r"_$x^2$ \LaTeX{} 5% σ"
PROBLEM, CATEGORY = "[1] {{ 7*7 }}", "@<i>"


def around(centre):
    return [centre + step for step in (-0.2, -0.1, 0.1, 0.2)]


FINALS = {
    PROBLEM: {MARKUP: around(1), FORMULA: around(2), TEX: around(3)},
    "tied": {MARKUP: [0] * 4, FORMULA: [1e-9] * 4, TEX: [1, 2, 3, math.nan]},
    "close": {MARKUP: around(5.05), FORMULA: around(5), TEX: around(4)},
    "unfinished": {MARKUP: around(9), FORMULA: around(1), TEX: None},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = made_up_study(tmp_path_factory.mktemp("report"), FINALS, {PROBLEM: CATEGORY})
    assert main(["report", str(folder)]) == 0
    return folder


def table(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


def test_a_partial_study_is_ranked_on_the_problems_that_all_methods_finished(folder):
    ranks = table(folder, "ranks")
    assert ranks["rank"].tolist() == pytest.approx([5.5 / 3, 5.5 / 3, 7 / 3])
    assert (ranks["strict_wins"].tolist(), ranks["tied_wins"].tolist()) == ([1, 0, 1], [1, 1, 0])
    assert table(folder, "categories")["rank"].tolist() == [1, 2, 3, 2.25, 1.75, 2]
    assert table(folder, "friedman")["chi2"].item() == pytest.approx(0.5)
    pairwise = table(folder, "pairwise")
    assert pairwise.filter(like="mean_").to_numpy().tolist() == [[1, 1, 1], [2, 0, 1]]
    assert pairwise.filter(like="significant_").to_numpy().tolist() == [[1, 2, 0], [2, 0, 1]]
    assert len(table(folder, "summary")) == 11


def test_the_data_frame_has_every_run_under_its_own_names(folder):
    runs = study.load(folder)
    first = runs.iloc[0]
    assert (len(runs), first["problem"], first["category"], first["method"]) == (
        44,
        PROBLEM,
        CATEGORY,
        MARKUP,
    )
    assert (first["fun"], first["nfev"], first["nit"], first["seconds"]) == (0.8, 100, 10, 0.5)
    assert first["kappa"] == pytest.approx(math.log(1000.8 / 0.8) / 3)
    np.testing.assert_array_equal(table(folder, "runs")["fun"], runs["fun"])


def test_no_name_is_a_formula_in_csv(folder):
    for path in folder.glob("tables/*.csv"):
        texts = pd.read_csv(path).select_dtypes(exclude="number").to_numpy().ravel()
        assert not [text for text in texts if text[0] in "=+-@"]
    assert table(folder, "ranks")["method"].tolist() == [MARKUP, "'" + FORMULA, TEX]


def test_no_name_is_a_command_in_latex(folder):
    means = (folder / "tables" / "d2-mean.tex").read_text(encoding="utf-8")
    assert r"& \_\$x\textasciicircum{}2\$ \textbackslash{}LaTeX\{\} 5\% $\sigma$ \\" in means
    assert r"{[}1{]} \{\{ 7{*}7 \}\} & \textbf{1.00e+00} & 2.00e+00 & 3.00e+00 \\" in means
    for path in folder.glob("tables/*.tex"):
        text = path.read_text(encoding="ascii").replace(r"\width>\linewidth", "")
        assert not re.search(r"\\LaTeX|[<>]|(?<!\\)%", text)
        assert (
            len({len(re.findall(r"(?<!\\)&", row)) for row in text.splitlines() if row.endswith(r"\\")}) == 1
        )
    assert r"tied & \textbf{0} & \textbf{0} & $\infty$" in means


@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs chromium on the PATH")
def test_the_page_in_a_browser(folder):
    requests, complaints = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(viewport={"width": 400, "height": 800}, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address := (folder / "report.html").as_uri())
        assert (requests, complaints) == ([address], [])
        assert page.locator("b, i, script").count() == 0
        assert page.locator("#settings tbody th").all_inner_texts() == [MARKUP, FORMULA, TEX]
        warnings = " ".join(page.locator(".warning").all_inner_texts())
        for words in ("11 of 12 cells", "the 3 problems that all", "1 run found no finite value"):
            assert words in warnings
        assert page.evaluate("document.documentElement.scrollWidth") == 400

        details = page.locator("details").first
        assert not details.locator("table").is_visible()
        details.get_by_text(PROBLEM).click()
        assert details.locator("tbody tr").nth(1).inner_text().split("\t")[:2] == [FORMULA, "2"]
        images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.src])")
    assert len(images) == 5
    for width, source in images:
        words = "".join(ElementTree.fromstring(base64.b64decode(source.partition(",")[2])).itertext())
        assert width > 100
        assert all(label in words for label in (MARKUP, FORMULA, TEX))


def test_another_control_turns_the_counts_round(folder, coa):
    (comparison,) = compare(results.read(folder), TEX)
    assert comparison.pairwise.filter(like="mean_").to_numpy().tolist() == [[1, 0, 2], [1, 0, 2]]
    status, _, errors = coa(f"report {folder} --control =1+2")
    assert status == 2
    assert "did you mean '=1+1'" in errors


def test_the_curves_are_the_quartiles_of_the_runs(tmp_path):
    made_up_study(tmp_path, {"p": {"a": [5, 1, math.nan, 3, 2]}})
    counts, band = convergence.quartiles(*results.read(tmp_path).inventory.finished[0])
    assert (counts.tolist(), band.tolist()) == ([1, 30, 100], [[1002, 2, 2], [1003, 3, 3], [1005, 5, 5]])


@pytest.mark.parametrize(
    ("finals", "figures"),
    [
        ({"p": {"a": None}}, 0),
        ({"p": {"a": [-1.0], "b": None}}, 2),
        ({"p": {"a": [1e308], "b": None}, "q": {"a": None, "b": [-math.inf]}}, 2),
        ({"p": {"a": [math.nan] * 2, "b": [math.inf] * 2}}, 5),
    ],
    ids=["nothing", "one run", "no common problem", "nothing finite"],
)
def test_the_least_of_studies_get_a_report_without_stale_files(coa, tmp_path, folder, finals, figures):
    out = shutil.copytree(folder, tmp_path / "out", ignore=shutil.ignore_patterns("cells"))
    (out / "figures" / "mine.png").touch()
    made_up_study(out, finals, optimum=None)
    status, _, errors = coa("report out --figures pdf")
    assert (status, errors) == (0, "")
    assert sorted(path.suffix for path in out.glob("figures/*")) == [".pdf"] * figures + [".png"]
    assert "nan" not in re.sub("base64,[^>]*", "", (out / "report.html").read_text(encoding="utf-8"))


def test_a_missing_extra_is_named(coa, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert 'pip install ".[study]"' in coa(f"report {folder}")[2]


def test_no_post_hoc_claim_follows_a_friedman_test_that_is_not_significant(tmp_path, folder):
    for name in ("report.html", "tables/d2-pairwise.tex", "tables/pairwise.csv"):
        assert "Friedman test is not significant (p = 0.779)" in (folder / name).read_text(encoding="utf-8")
    orders = [(1, 2, 3)] * 5 + [(3, 2, 1)]
    marked = []
    for copies in (1, 2):
        finals = {
            f"p{k}": {m: [r] for m, r in zip("abc", order, strict=True)}
            for k, order in enumerate(orders * copies)
        }
        (comparison,) = compare(results.read(made_up_study(tmp_path / str(copies), finals)))
        assert comparison.pairwise["rank_p_holm"].min() < 0.05
        texts = [text.get_text() for text in charts.critical_difference(comparison).axes[0].texts]
        bold = any(entry.bold for row in tables.pairwise(comparison).rows for entry in row)
        marked.append((bold, any("not significant" in text for text in texts)))
    assert marked == [(False, True), (True, False)]
