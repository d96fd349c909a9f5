"""Choosing from a front, storing it, and `coa run` for several values."""

import json
import pickle
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import moocore
import numpy as np
import pytest

import coa_jax as coa
from coa_jax.api.front import indicators
from coa_jax.cli.command import Command
from coa_jax.cli.main import main
from tests.pareto.helpers import BUDGET, CALL, assert_same_front, distances

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture(scope="module")
def runs():
    return coa.pareto(distances, **CALL, jit=False, runs=3)


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    plt.close("all")


def test_the_hypervolume_is_moocores_and_its_history_rises_to_it(runs):
    one = runs.run(1)
    assert runs.hypervolume([2, 3])[1] == one.hypervolume([2, 3]) == moocore.hypervolume(one.fun, ref=[2, 3])
    assert one.hypervolume() == moocore.hypervolume(
        one.fun, ref=one.fun.max(0) + 0.1 * np.ptp(one.fun, axis=0)
    )
    _, nfev, volumes = one.history
    assert nfev[-1] == BUDGET and (np.diff(volumes) >= 0).all() and volumes[0] < 0.9 * volumes[-1]
    assert volumes[-1] == pytest.approx(one.hypervolume(), rel=0.01)
    assert_same_front(runs.best, runs.run(runs.hypervolume().argmax()))


def test_weights_move_the_pick_along_the_front_of_all_runs(runs):
    picks = [runs.pick(weights) for weights in ([1, 0], [9, 1], None, [1, 9], [0, 1])]
    np.testing.assert_allclose([pick.x.mean() for pick in picks], [0, 0.25, 0.5, 0.75, 1], atol=0.07)
    for pick in picks:
        x, fun = pick
        np.testing.assert_array_equal([x, fun], [runs.x[pick.run, pick.row], runs.fun[pick.run, pick.row]])
    for weights in [1], [1, -1], [0, 0], [1, np.nan], "ab":
        with pytest.raises((TypeError, ValueError), match="weights must"):
            runs.pick(weights)


def test_the_knee_is_a_kink_where_there_is_one_and_otherwise_the_middle():
    t = np.linspace(0, 1, 101)
    assert indicators.knee(np.column_stack([t, 1e6 * np.interp(t, [0, 0.1, 1], [1, 0.4, 0])])) == 10
    assert indicators.knee(np.column_stack([t, 1 - t])) == 50
    assert indicators.knee(np.column_stack([np.sin(t * np.pi / 2), np.cos(t * np.pi / 2)])) == 50


def test_tables_words_and_the_plot_show_every_run(runs):
    table = runs.to_dataframe()
    assert list(table) == ["run", "x[0]", "x[1]", "fun[0]", "fun[1]"]
    np.testing.assert_array_equal(table[table.run == 2].iloc[:, 1:], np.hstack([runs.x[2], runs.fun[2]]))
    np.testing.assert_array_equal(runs.to_dataframe("runs").hypervolume, runs.hypervolume())
    assert runs.to_dataframe("history").groupby("run").nfev.max().tolist() == [BUDGET] * 3
    assert "100 points in each of 3 runs" in repr(runs)
    ax = runs.plot(labels=["cost", "weight"])
    assert sum(len(dots.get_offsets()) for dots in ax.collections) == 301 and ax.get_ylabel() == "weight"


def test_a_result_survives_a_file_and_pickle(runs, tmp_path):
    for result in runs, runs.run(2):
        result.save(tmp_path / "front")
        for copy in coa.load(tmp_path / "front"), pickle.loads(pickle.dumps(result)):
            assert_same_front(copy, result)
            assert repr(copy) == repr(result)


def test_files_of_the_first_format_open_and_resume(tmp_path):
    assert coa.load(FORMATS / "result-1.coa").fun.shape[1] == 2
    (path := tmp_path / "search").write_bytes((FORMATS / "checkpoint-1.coa").read_bytes())
    assert coa.load(path).nit == 3
    assert coa.pareto(distances, **CALL, jit=False, checkpoint=path).nfev == BUDGET


def coa_run(line, capfd):
    status = main(shlex.split(line))
    return status, *capfd.readouterr()


def test_the_command_line_finds_that_a_function_has_several_values(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("two_values.py").write_text("from tests.pareto.helpers import distances")
    line = f"run two_values.py:distances --bounds=-5:5 --dim 2 --max-evals {BUDGET} --seed 0 --no-jit"
    status, text, _ = coa_run(f"{line} --checkpoint search --plot front.png", capfd)
    assert status == 0 and "11 of the 100 points" in text and Path("front.png").stat().st_size > 5000
    expected = coa.pareto(distances, **CALL, jit=False)
    for again in f"{line} --checkpoint search --json", "show search --json --plot shown.png":
        facts = json.loads(coa_run(again, capfd)[1])
        assert (facts["fun"], facts["pick"]["x"]) == ([expected.fun.tolist()], expected.pick().x.tolist())
    status, _, errors = coa_run(f"{line} --target 0", capfd)
    assert status == 2 and "target needs a single objective" in errors
    status, _, errors = coa_run("run sphere --front-size 5 --no-jit", capfd)
    assert status == 1 and "for one, use minimize" in errors


@pytest.mark.skipif(sys.platform == "win32", reason="the program is a shell script")
@pytest.mark.parametrize(
    ("printed", "flags"),
    [("$1 $2", ""), ("a=$1 b=$2", "--metric a,b"), ("$1,$2", "--directions min,max --workers 2")],
)
def test_a_program_gives_several_values_within_the_budget(tmp_path, monkeypatch, capfd, printed, flags):
    monkeypatch.chdir(tmp_path)
    Path("program").write_text(f"echo $1 >> calls; case $1 in -*) exit 1; esac; echo {printed}")
    line = f"run --command 'sh program {{x}}' --bounds=-5:5 --dim 2 --max-evals 60 --json {flags}"
    status, output, _ = coa_run(line, capfd)
    facts = json.loads(output)
    assert (status, facts["x"], facts["nfev"]) == (0, facts["fun"], [60]) and facts["failed_calls"] > 0
    assert len(Path("calls").read_text().split()) == 60


@pytest.mark.skipif(sys.platform == "win32", reason="echo is no program there")
@pytest.mark.parametrize(
    ("line", "values"),
    [("1 2", [1, 2]), ("[1,2]", [1, 2]), ("1.5,2.5", [1.5, 2.5]), ("1; -2e0", [1, -2]), ("1,5", np.nan)],
)
def test_a_decimal_comma_is_not_taken_for_two_values(line, values):
    np.testing.assert_equal(Command(f"""sh -c "echo '{line}'" {{x}}""")([0]), values)
