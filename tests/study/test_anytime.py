"""First hits, the ERT, the ECDF and the export, against the logs that `ioh` keeps of the same runs."""

import json
import shutil
import zipfile

import ioh
import numpy as np
import pytest

import coa_jax
from coa_jax import study
from coa_jax.cli.main import main
from coa_jax.core.hits import NEVER, Targets
from coa_jax.study import anytime, results
from coa_jax.study.design import TARGETS
from coa_jax.study.report import iohanalyzer
from tests.helpers import ROOT
from tests.study.helpers import write_study

LABELS, NUMBERS, INSTANCES, BUDGET = ["COA", "SciPy DE", "BIPOP-CMA-ES"], [1, 8], [3, 7], 301


def read_logs(folder):
    """By algorithm and function: each run's instance, evaluations, and rows of evaluations and errors."""
    logs = {}
    for path in sorted(folder.glob("*/*.json")):
        about = json.loads(path.read_bytes())
        (scenario,) = about["scenarios"]
        _, *blocks = (path.parent / scenario["path"]).read_text().split("evaluations raw_y\n")
        for run, block in zip(scenario["runs"], blocks, strict=True):
            rows = np.array(block.split(), float).reshape(-1, 2)
            logs.setdefault((about["algorithm"]["name"], about["function_id"]), []).append(
                (run["instance"], run["evals"], rows)
            )
    return logs


def first_hits(runs):
    return np.array([[min(rows[rows[:, 1] <= t, 0], default=np.nan) for t in TARGETS] for *_, rows in runs])


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The example's study, made small, and what `ioh` logged of it."""
    home = shutil.copytree(ROOT / "examples" / "study", tmp_path_factory.mktemp("bbob") / "study")
    methods, _ = (home / "study.toml").read_text().split("problems")
    rest = f'problems = ["bbob:1", "bbob:8"]\ndims = [2]\ninstances = {INSTANCES}\nmax_evals = {BUDGET}'
    (home / "study.toml").write_text(methods + rest)
    made, get_problem = [], ioh.get_problem

    def logged(*args, **options):
        label, name = LABELS[len(made) // len(INSTANCES) % len(LABELS)], f"{len(made):02}"
        logger = ioh.logger.Analyzer(root=str(home / "logs"), folder_name=name, algorithm_name=label)
        (problem := get_problem(*args, **options)).attach_logger(logger)
        made.append((problem, logger))
        return problem

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ioh, "get_problem", logged)
        patch.chdir(home)
        assert main(["study", "study.toml", "--out", "out"]) == 0
    finals = [problem.state.current_best.y for problem, _ in made]
    for problem, logger in made:
        problem.reset()
        logger.close()
    return home / "out", read_logs(home / "logs"), finals


def test_the_runs_are_those_that_ioh_saw(example):
    folder, logs, finals = example
    runs = study.load(folder)
    seen = [run for number in NUMBERS for label in LABELS for run in logs[label, number]]
    assert runs["instance"].tolist() == [instance for instance, *_ in seen] == INSTANCES * 6
    assert runs["nfev"].tolist() == [evals for _, evals, _ in seen] == [BUDGET] * 12
    assert runs["fun"].tolist() == pytest.approx(finals, abs=1e-11)
    assert runs["error"].tolist() == pytest.approx([rows[:, 1].min() for *_, rows in seen], abs=1e-8)
    for row in study.load(folder, "history").itertuples():
        *_, rows = logs[row.method, int(row.problem[5:])][row.run]
        assert abs(row.error - rows[rows[:, 0] <= row.nfev, 1].min()) <= 1e-8


def test_the_first_hits_and_the_ert_are_those_of_iohs_logs(example):
    folder, logs, _ = example
    hits, ert = (study.load(folder, name).groupby(["method", "problem"]) for name in ("hits", "ert"))
    for (label, number), runs in logs.items():
        expected = first_hits(runs)
        np.testing.assert_array_equal(hits.get_group((label, f"bbob:{number}"))["nfev"], expected.ravel())
        times = [
            np.nan_to_num(each, nan=BUDGET).sum() / n if (n := sum(each > 0)) else np.inf
            for each in expected.T
        ]
        assert ert.get_group((label, f"bbob:{number}"))["ert"].tolist() == times
    assert set(study.load(folder, "ert")["successes"]) == {0, 1, 2}


def test_the_ecdf_is_that_of_iohs_logs(example):
    folder, logs, _ = example
    curves = study.load(folder, "ecdf")
    for label in LABELS:
        hits = np.concatenate([first_hits(logs[label, number]) for number in NUMBERS])
        curve = curves[curves["method"] == label]
        assert curve["nfev"].tolist() == sorted({1, BUDGET, *hits[hits > 0]})
        assert curve["fraction"].tolist() == pytest.approx([np.mean(hits <= n) for n in curve["nfev"]])


def test_the_export_reads_like_iohs_logs(example, tmp_path):
    folder, logs, _ = example
    found = results.read(folder)
    (path := tmp_path / "export.zip").write_bytes(iohanalyzer.archive(found.design, found.inventory.finished))
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
    exported = read_logs(tmp_path)
    assert exported.keys() == logs.keys()
    for key, runs in exported.items():
        assert [run[:2] for run in runs] == [run[:2] for run in logs[key]]
        np.testing.assert_array_equal(first_hits(runs), first_hits(logs[key]))
        np.testing.assert_allclose(*([rows[0] for *_, rows in each] for each in (runs, logs[key])))
    ours, theirs = (
        json.loads(next(home.glob("*/*.json")).read_bytes()) for home in (tmp_path, folder.parent / "logs")
    )
    assert ours.keys() == theirs.keys()
    assert ours["scenarios"][0]["runs"][0]["best"].keys() == theirs["scenarios"][0]["runs"][0]["best"].keys()


def test_the_compiled_loop_has_the_first_hits_of_a_log_of_every_call():
    calls, targets = [], [30, 3, 1, -1]

    def logged(x):
        calls.append(value := abs(x).max())
        return value

    call = {"method": "de", "max_evals": 890, "seed": 0, "runs": 1, "target": Targets(targets)}
    host = coa_jax.minimize(logged, [(-9, 9)] * 2, jit=False, **call)
    compiled = coa_jax.minimize(lambda x: abs(x).max(), [(-9, 9)] * 2, jit=True, **call | {"runs": 3})
    expected = [1 + np.argmax(np.less_equal(calls, target)) for target in targets[:3]]
    assert host._hits.nfev[0].tolist() == compiled._hits.nfev[0].tolist() == [*expected, NEVER]
    assert compiled._hits.value[0, :3] == pytest.approx([calls[n - 1] for n in expected])
    assert len(set(compiled._hits.nfev[:, 2])) == 3


def test_first_hits_do_not_outlive_their_optimum(coa, tmp_path):
    text = write_study(tmp_path, reaches=[0.5]).read_text()
    (tmp_path / "study.toml").write_text(text.replace("jit", "optimum = 1, jit"))
    coa("study study.toml --out out")
    hits = study.load("out", "hits").query("run == 0").set_index("target")["nfev"]
    assert hits[[10, TARGETS[6], TARGETS[8], 1]].fillna(0).tolist() == [
        1,
        2,
        3,
        0,
    ]  # of the errors 8, 4 and 2
    (tmp_path / "study.toml").write_text(text.replace("jit", "optimum = 0, jit"))
    coa("study study.toml --out out")
    with pytest.warns(UserWarning, match="optimum has changed"):
        assert study.load("out", "ecdf").empty


def test_an_ecdf_covers_only_the_problems_that_all_its_methods_have(example):
    *partial, _ = results.read(example[0]).inventory.finished
    assert {cell.problem.label for cell, _ in anytime.common(partial)} == {"bbob:1"}
