"""Results that were made elsewhere."""

import gzip

import ioh
import numpy as np
import pytest

from coa_jax import study
from coa_jax.study import study_file
from coa_jax.study.report import markup

PLAIN = """method,problem,dim,run,error
Évo,cec2017:5,10,1,1234.5
Évo,cec2017:5,10,2,0.25
Évo,cec2017:7,10,1,2e-09
"""


def read(folder, content, problems=("cec2017:5", "cec2017:7"), **options):
    (folder / "x.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = {"methods": [{"name": "x.csv"} | options], "problems": list(problems), "dims": [10]}
    return study_file.parse(table | {"max_evals": 5000}, folder)


def values(found):
    return {(label, key[0]): own[key].fun.tolist() for label, own in found.imported.items() for key in own}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234")).encode("cp1252"),
        gzip.compress(PLAIN.encode()),
        "Final error of each run,,,,\n,,,,\n" + PLAIN.replace("1234.5", '"1,234.50"') + "\nSource: our lab\n",
        PLAIN.replace(",", "   ").replace("2e-09", "2.0D−09"),
        PLAIN + "Évo,cec2017:5,10,mean,617\nÉvo,cec2017:5,30,1,9\nÉvo,cec2017:9,10,1,9\nTotal,,,,9\n",
        ",Final Error (abs),Algorithm,Function,Trial\n0,2e-9,Évo,F07,1\n1,.25,Évo,5,10\n2,1234.5,Évo,f5,9\n",
        "method,problem,fun\nÉvo,CEC2017_F5,1734.5\nÉvo,CEC2017_F5,500.25\nÉvo,CEC2017_F7,700.000000002\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    found = read(tmp_path, content)
    assert values(found) == {("Évo", "cec2017:5"): [1734.5, 500.25], ("Évo", "cec2017:7"): [700.000000002]}
    assert found.design == read(tmp_path, PLAIN).design


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a column called error or fun"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("problem,best,mean,std\n5,501,502,1\n", "need a row for each run"),
        ("run,error\n1,2\n", "a column called problem"),
        ("problem,error,Error\n5,1,2\n", "two columns called"),
        ("problem,error\n5,1,5\n", "line 2 has 3 cells under 2 titles"),
        ("problem;error\n5;1.234\n", "line 2: error 1.234 is ambiguous"),
        ("problem;error\n5;1,5\n5;2.5\n", "line 3: error '2.5' is not a number, in a file where ','"),
        ("problem,run,error\n5,1,#N/A\n", "for a run that failed, write nan"),
        ("problem,run,error\n5,1,3\n,2,4\n", "line 3: problem is empty"),
        ("problem,run,error\n5,1,3\n5,1,4\n", "lines 2 and 3 are both run 1"),
        ("problem,fun\n5,3.2\n", "below the optimum of cec2017:5; if it is an error"),
        ("problem,nfev,error\n5,5020,3\n", "took 5,020 evaluations"),
        ("problem,nfev,error\n" + "".join(f"5,{n},{9 - n}\n" for n in range(1, 6)), "look like curves"),
        ("problem,nfev,error\n5,5.000,3.5\n", "nfev 5.000 is ambiguous"),
        ("problem,budget,error\n5,100,3\n", "no results for this study.*a budget of 100"),
        ("problem,error\n" + "".join(f"{n},1\n" for n in range(1, 30)), "from 1 to 29"),
        ('problem,error\n5,"3\n5,4\n', "unpaired quote"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"method 1: x.csv: .*{message}"):
        read(tmp_path, content)


def test_the_options_settle_what_the_file_leaves_open(tmp_path):
    content = "method;problem;error\na;5;1.250\nb;5;2\n"
    assert values(read(tmp_path, content, decimal=",", method="A", label="L")) == {("L", "cec2017:5"): [1750]}
    assert values(read(tmp_path, content, decimal=".")) == {
        ("a", "cec2017:5"): [501.25],
        ("b", "cec2017:5"): [502],
    }
    with pytest.raises(ValueError, match="no method 'c', but a, b"):
        read(tmp_path, content, method="c")
    with pytest.raises(ValueError, match="could be cec2017:5 or bbob:5"):
        read(tmp_path, content, ["cec2017:5", "bbob:5"])


def test_bbobs_values_are_measured_from_their_instances(tmp_path):
    optimum = ioh.get_problem(8, 4, 10).optimum.y
    found = read(tmp_path, f"fid,iid,fun\n8,4,{optimum + 3}\n", ["bbob:8"])
    assert values(found) == {("x", "bbob:8"): [pytest.approx(3)]}
    with pytest.raises(ValueError, match="give a column instance"):
        read(tmp_path, "fid,fun\n8,3\n", ["bbob:8"])


def test_curves_join_a_study_and_its_runs_can_be_imported_again(coa, tmp_path):
    curves = "run,nfev,error\n1,1,50\n1,40,5\n1,60,7\n1,100,5\n2,1,500\n2,90,20\n2,130,0\n"
    (tmp_path / "curves.csv").write_text(curves)
    (tmp_path / "ends.csv").write_text(
        "problem,dim,error\nsphere,2,1\nsphere,2,2\nsphere,2,nan\nackley,2,1\n"
    )
    rest = 'problems = ["sphere"]\ndims = [2]\nruns = 2\nmax_evals = 100\ntargets = [100, 10, 1]\n'
    (tmp_path / "study.toml").write_text(
        'methods = [{ name = "curves.csv", improvements = true }, "ends.csv"]\n' + rest
    )
    status, _, errors = coa("study study.toml --out out")
    runs = study.load("out")
    assert (status, "left out 1 of its rows" in errors, "'ackley'" in errors) == (0, True, True)
    np.testing.assert_array_equal(runs["error"], [5, 20, 1, 2, np.nan])
    np.testing.assert_array_equal(runs["nfev"], [100, 100, *[np.nan] * 3])
    with pytest.warns(UserWarning, match=r"\(ends\).*imported without"):
        assert study.load("out", "ert")["ert"].tolist() == [91 / 2, 140, np.inf]
    coa("report out --figures pdf")
    paper, ert = ((tmp_path / "out" / name).read_text() for name in ("coa-report.tex", "tables/d2-ert.tex"))
    assert all("each target was reached: ends.}" in text for text in (paper, ert))
    assert "only the end is known" in paper

    (tmp_path / "curves.csv").write_text(curves.replace("90,20", "90,30"))
    coa("study study.toml --out out")
    assert study.load("out")["error"][1] == 30
    (tmp_path / "runs.csv").write_text(markup.csv(runs := study.load("out")[:4]))
    (tmp_path / "study.toml").write_text(
        'methods = ["runs.csv"]\n' + rest.replace('"sphere"', '"sphere", "ackley"')
    )
    assert "lack 2 of the cells" in coa("study study.toml --out again")[1]
    assert study.load("again")[["method", "fun"]].equals(runs[["method", "fun"]])
