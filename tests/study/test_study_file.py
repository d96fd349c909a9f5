import codecs

import pytest

from coa_jax.study import store, study_file
from coa_jax.study.sources import Source
from tests.helpers import ROOT
from tests.study.helpers import write_study

VALID = {"methods": '["coa"]', "problems": '["sphere"]', "dims": "[2]"}
ACCENTED = (
    '# Étude\nmethods = [{ name = "coa", label = "γ à 1", gamma = 1 }]\nproblems = ["sphere"]\ndims = [2]\n'
)


def own(rest):
    return f'[{{ function = "model.py:loss", {rest} }}]'


def test_the_defaults_the_suite_and_budgets_by_dimension(tmp_path):
    path = write_study(tmp_path)
    problems = f'["cec2017", {own("bounds = [" + "[0, 1], " * 10 + "]")[1:]}'
    path.write_text(
        f'methods = ["coa", {{ name = "coa", gamma = 1 }}]\nproblems = {problems}\ndims = [30, 10]'
    )
    design = study_file.read(path).design
    assert (design.runs, design.seed, design.max_evals) == (30, 0, {30: 300_000, 10: 100_000})
    assert [method.label for method in design.methods] == ["coa", "coa (gamma=1)"]
    assert [cell.dim for cell in design.cells()] == [30] * 58 + [10] * 60
    path.write_text(path.read_text() + "\nmax_evals = { 10 = 5e4, 30 = 7, 50 = 9 }")
    assert study_file.read(path).design.max_evals == {30: 7, 10: 50_000}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_a_file_saved_on_windows_reads_the_same(tmp_path, mark, encoding, ending):
    plain, saved = tmp_path / "plain.toml", tmp_path / "saved.toml"
    plain.write_bytes(ACCENTED.encode())
    saved.write_bytes(mark + ACCENTED.replace("\n", ending).encode(encoding))
    assert study_file.read(saved) == study_file.read(plain)
    assert study_file.read(saved).design.methods[0].label == "γ à 1"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_encoding_that_the_file_does_not_mark_is_not_guessed(tmp_path, encoding):
    (tmp_path / "study.toml").write_bytes(ACCENTED.replace("γ", "g").encode(encoding))
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        study_file.read(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("max_eval", "5", "unknown key 'max_eval'; did you mean 'max_evals'"),
        ("methods", "[]", "methods is missing or empty"),
        ("methods", '["cao"]', "method 1: unknown method 'cao'; did you mean 'coa'"),
        (
            "methods",
            '["coa", { name = "coa", gama = 1 }]',
            "method 2: unknown option 'gama'; did you mean 'gamma'",
        ),
        ("methods", '[{ name = "coa", pop_size = 2 }]', "pop_size must be at least 4"),
        ("methods", '[{ name = "coa", gamma = [1, 2] }]', "gamma must be a number"),
        ("methods", '[{ name = "coa", adapt = True }]', "lower case"),
        ("methods", '[{ nmae = "coa" }]', "has nmae"),
        ("methods", '["coa", "coa"]', "give one a label"),
        ("methods", '[{ name = "coa", label = 3 }]', "label must be some text"),
        ("methods", '[{ name = "coa", label = "\\u0007" }]', "control character"),
        ("methods", '["model.py:loss"]', "must be a subclass"),
        ("methods", '["search.py:Swep"]', "did you mean 'Sweep'"),
        ("methods", "[“coa”]", "straight quotes"),
        ("problems", '["sphre"]', "did you mean 'sphere'"),
        ("problems", '["cec2017"]', "dim 10, 30, 50 and 100"),
        ("problems", '["sphere", "Sphere"]', "two problems"),
        ("problems", '["model.py:loss"]', "needs bounds"),
        ("problems", own("bound = [0, 1]"), "did you mean 'bounds'"),
        ("problems", own("bounds = [1, 0]"), "greater"),
        ("problems", own('bounds = ["0", "1"]'), "bounds must be [low, high]"),
        ("problems", own("bounds = [[0, 1], [0, 1], [0, 1]]"), "dims must include 3"),
        ("problems", own("bounds = [0, 1], optimum = inf"), "finite"),
        ("problems", '[{ function = "absent.py:f", bounds = [0, 1] }]', "no file absent.py"),
        ("problems", '[{ function = "sub\\model.py:f", bounds = [0, 1] }]', "write paths with /"),
        ("problems", '[{ function = "sub\\new.py:f", bounds = [0, 1] }]', "write paths with /"),
        (
            "problems",
            '[{ function = "raises.py:f", bounds = [0, 1] }]',
            "raises.py, line 1: ZeroDivisionError",
        ),
        ("problems", '[{ function = "garbled.py:f", bounds = [0, 1] }]', "garbled.py, line 1"),
        ("methods", '[{ name = "model.py:loss", size = 3 }]', "function of (fun, bounds, max_evals, seed)"),
        ("methods", '["absent.csv"]', "no file absent.csv"),
        ("problems", '["bbob:25"]', "bbob:1 to bbob:24"),
        ("problems", '["bobb"]', "did you mean 'bbob'"),
        ("instances", "5", "instances is for BBOB"),
        ("instances", "[0]", "instances must be at least 1"),
        ("instances", "5\nruns = 3", "too few for 5 instances"),
        ("targets", "[-1]", "targets must be at least 0"),
        ("stop_when_solved", "1", "must be True or False"),
        ("dims", "[2, 2]", "dims has 2 twice"),
        ("dims", "[0]", "dims must be at least 1"),
        ("runs", "2.5", "runs must be a whole number"),
        ("runs", "true", "runs must be a number"),
        ("max_evals", "50,000", "line 4"),
        ("max_evals", "{ 3 = 100 }", "no budget for dimension 2"),
        ("seed", "-1", "seed must be from 0"),
        ("seed", '"0"', "seed must be a whole number"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(coa, tmp_path, key, value, message):
    lines = (f"{name} = {text}" for name, text in (VALID | {key: value}).items())
    write_study(tmp_path).write_text("\n".join(lines), encoding="utf-8")
    (tmp_path / "raises.py").write_text("1 / 0")
    (tmp_path / "garbled.py").write_text("def f(:")
    status, _, errors = coa("study study.toml --out out")
    assert (status, len(errors.splitlines())) == (2, 1)
    assert errors.startswith("coa: error: study.toml: ")
    assert message in errors
    assert not (tmp_path / "out").exists()


def test_only_a_change_of_code_changes_a_source(tmp_path):
    def digest(text, name="model.py"):
        (tmp_path / name).write_bytes(text.encode())
        return Source.read(tmp_path / name).digest

    plain = digest("def f(x):\n    return x[0] + 1\n")
    assert (
        digest('\ufeff"""New."""\r\n\r\ndef f(x):  # new\r\n\t"""New."""\r\n\treturn (x[0]+1)', "moved.py")
        == plain
    )
    edits = ["x[0] + 1.0", "x[0] + True", "x[0] - 1", "x[1] + 1", "x[0] + 0", "x[0] + None", "x[0] + ''"]
    assert len({plain, *(digest(f"def f(x):\n    return {edit}\n") for edit in edits)}) == 1 + len(edits)


@pytest.mark.parametrize(
    ("name", "cells", "evaluations"),
    [
        ("quick", 5 * 8, 10 * 50_000),
        ("paper", 16 * 29 * 3, 30 * (50_000 + 300_000 + 500_000) / 3),
        ("ablations", 6 * 29, 30 * 300_000),
        ("gamma", 6 * 29, 30 * 300_000),
    ],
)
def test_the_projects_own_studies(name, cells, evaluations):
    found = study_file.read(ROOT / "experiments" / f"{name}.toml").design.cells()
    assert len(set(map(store.cell_name, found))) == cells
    assert sum(cell.runs * cell.max_evals for cell in found) == cells * evaluations


def read_with(tmp_path, **keys):
    path = write_study(tmp_path)
    path.write_text("\n".join(f"{key} = {value}" for key, value in (VALID | keys).items()))
    return study_file.read(path).design


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_evals": "100.000"}, "max_evals = 100.000 is ambiguous: it could mean 100 or 100000"),
        ({"max_evals": "{ 2 = 50.000 }"}, "50 or 50000"),
        ({"max_evals": '"1,000"'}, "1 or 1000"),
        ({"max_evals": "100,000"}, "thousands separator"),
        ({"max_evals": "1.000.000"}, "thousands separator"),
        ({"runs": '"30"'}, "without quotes"),
        ({"runs": "30\n```"}, "Markdown"),
        ({"runs": "1.000"}, "1 or 1000"),
        ({"dims": "[1.000]"}, "1 or 1000"),
        ({"methods": '[{ name = "coa", pop_size = 10.000 }]'}, "10 or 10000"),
    ],
)
def test_a_count_in_another_notation_is_not_guessed(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        read_with(tmp_path, **keys)


def test_other_spellings_give_the_same_labels_and_cells(tmp_path):
    plain, other = (
        read_with(
            tmp_path,
            methods=f'[{names}, {{ name = "coa", gamma = {one} }}]',
            problems=own(f"bounds = [0, {one}], optimum = {one}"),
            max_evals=budget,
        )
        for names, one, budget in [
            ('"coa-plus", "cma-es"', "1.0", "100"),
            ('"COA+", "CMA_ES"', "1.000", "100.0"),
        ]
    )
    assert plain == other
    assert list(map(store.cell_name, plain.cells())) == list(map(store.cell_name, other.cells()))
