import itertools
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import coa_jax as coa
from tests.tuning.problems import MIXED, PLANE, bowl, fragile, tried

FIXTURE = Path(__file__).parent / "formats" / "v1-tune.coa"


def counted(calls, interrupt_at=None):
    def objective(params):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(params)
        return fragile(params)

    return objective


@pytest.mark.parametrize("interrupt_at", [3, 16, 26])
def test_a_resumed_search_is_the_unbroken_one_and_repeats_no_trial(tmp_path, capsys, interrupt_at):
    calls, options = [], {"trials": 32, "checkpoint": tmp_path / "t.coa", "start": {"depth": 2}}
    first = coa.tune(counted(calls, interrupt_at), MIXED, seed=5, **options)
    assert len(first.trials) == interrupt_at and not first.success
    resumed = coa.tune(counted(calls), MIXED, **options)
    assert f"after {interrupt_at} trials" in capsys.readouterr().err
    unbroken = coa.tune(fragile, MIXED, trials=32, seed=5, start={"depth": 2})
    assert calls == tried(resumed) == tried(unbroken)
    assert [t.error or t.value for t in resumed.trials] == [t.error or t.value for t in unbroken.trials]


def test_the_file_keeps_up_with_the_search(tmp_path, monkeypatch):
    monkeypatch.setattr("coa_jax.runtime.watch._SAVE_EVERY", 0)
    monkeypatch.setattr("coa_jax.runtime.watch._MOST_TIME_SAVING", 1e9)
    count = itertools.count()

    def objective(params):
        if next(count) == 6:  # what a kill at this moment would leave
            shutil.copy(tmp_path / "t.coa", tmp_path / "killed.coa")
        return bowl(params)

    whole = coa.tune(objective, PLANE, trials=8, checkpoint=tmp_path / "t.coa")
    assert coa.tune(objective, PLANE, trials=8, checkpoint=tmp_path / "killed.coa").trials == whole.trials
    assert next(count) == 8 + 2


def test_a_finished_search_can_be_extended(tmp_path):
    calls = []
    for trials in (10, 10, 15, 5):
        result = coa.tune(counted(calls), MIXED, trials=trials, checkpoint=tmp_path / "t.coa")
    assert calls == tried(result) and len(calls) == 15


def test_a_mended_objective_starts_over(tmp_path):
    with pytest.raises(RuntimeError):
        coa.tune(lambda p: p["typo"], PLANE, checkpoint=tmp_path / "t.coa")
    result = coa.tune(lambda p: p["x"], PLANE, trials=8, checkpoint=tmp_path / "t.coa")
    assert [trial.error for trial in result.trials] == [None] * 8


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"objective": fragile}, "objective"),
        ({"direction": "maximize"}, "direction"),
        ({"seed": 1}, "seed"),
        ({"start": {"x": 0}}, "start"),
    ],
)
def test_another_call_is_refused_and_the_file_kept(tmp_path, change, named):
    call = {"objective": bowl, "space": PLANE, "trials": 4, "seed": 0, "checkpoint": tmp_path / "t.coa"}
    coa.tune(**call)
    before = call["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=f"other {named}"):
        coa.tune(**call | change)
    assert call["checkpoint"].read_bytes() == before


def test_other_files_are_refused_and_kept(tmp_path):
    other = shutil.copy(FIXTURE.parents[2] / "api" / "formats" / "v1-host.coa", tmp_path / "other.coa")
    (cut := tmp_path / "cut.coa").write_bytes(FIXTURE.read_bytes()[:-200])
    for path in (other, cut):
        before = path.read_bytes()
        with pytest.raises(ValueError, match="left as it is"):
            coa.tune(fragile, MIXED, checkpoint=path)
        assert path.read_bytes() == before


def test_a_file_of_version_1_resumes(tmp_path):
    with zipfile.ZipFile(FIXTURE) as archive:
        assert json.loads(archive.read("header.json"))["version"] == 1
    calls, path = [], shutil.copy(FIXTURE, tmp_path / "t.coa")
    result = coa.tune(counted(calls), MIXED, trials=20, start={"depth": 12}, checkpoint=path)
    assert result.seed == 7 and calls == tried(result)[10:]
    assert result.trials[0].error == "MemoryError: too deep"
    for trial in result.trials:
        assert (
            trial.params["depth"] > 9 if trial.error else trial.value == pytest.approx(fragile(trial.params))
        )


def test_a_result_pickled_by_version_1_is_whole():
    result = pickle.loads((FIXTURE.parent / "v1-result.pickle").read_bytes())
    assert result.seed == 0 and result.best_value == pytest.approx(fragile(result.best_params))
    assert result.to_dataframe()["depth"].tolist() == [params["depth"] for params in tried(result)]
    figure = result.plot_params()
    assert len(figure.axes[0].collections[0].get_offsets()) == 8
    plt.close(figure)
