"""A checkpoint loses no work, has one owner, and serves only its own objective."""

import errno
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest

import coa_jax as coa
from coa_jax.runtime import files
from coa_jax.runtime.saving import fingerprint, storage
from tests.helpers import BOX, Recorder, assert_same_bits, bowl

SPACE = {"x": coa.Float(-5, 5)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "folder" / "search.coa"


def search(fun=bowl, **options):
    return coa.minimize(fun, BOX, **{"max_evals": 500, "seed": 0, "jit": False} | options)


def defined(source):
    """The function `loss` of a file with this text."""
    names = {"np": np, "bowl": bowl}
    exec(compile(source, "model.py", "exec"), names)
    return names["loss"]


def fill_the_disk(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", fail)


def test_a_full_disk_is_one_warning_and_saving_takes_up_again(path, monkeypatch):
    monkeypatch.setattr("coa_jax.runtime.watch._SAVE_EVERY", 0)
    monkeypatch.setattr("coa_jax.runtime.watch._MOST_TIME_SAVING", 1e9)

    def callback(so_far):
        if so_far.nit == 1:
            fill_the_disk(monkeypatch)
        if so_far.nit == 4:
            monkeypatch.undo()

    with pytest.warns(UserWarning, match="No space left.*goes on") as caught:
        result = search(checkpoint=path, callback=callback)
    assert len(caught) == 1 and list(path.parent.iterdir()) == [path]
    assert_same_bits(result, search())
    assert storage.read(path).arrays["runs/ledger/nfev"] == 500


def test_a_failed_last_save_costs_no_result_even_if_warnings_are_errors(path, monkeypatch, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tuned = coa.tune(lambda p: fill_the_disk(monkeypatch) or p["x"], SPACE, trials=6, checkpoint=path)
    assert len(tuned.trials) == 6 and "lacks the latest work" in capsys.readouterr().err


def test_a_folder_that_goes_is_made_again(path):
    search(checkpoint=path, callback=lambda _: shutil.rmtree(path.parent, ignore_errors=True))
    assert storage.read(path).arrays["runs/ledger/nfev"] == 500


def test_a_finished_search_in_a_read_only_folder_gives_its_result(path, monkeypatch, jit):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    first = search(checkpoint=path, jit=jit)
    # Permissions do not bind the superuser, who may be running this.
    monkeypatch.setattr(files, "replace_atomically", refuse)
    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    assert_same_bits(search(checkpoint=path, jit=jit), first)


def test_a_file_has_one_owner_and_a_killed_one_leaves_nothing_in_the_way(path, monkeypatch):
    monkeypatch.setattr(files, "_PATIENCE", 0)
    code = f"""if True:
        import pathlib, time
        from coa_jax.runtime import files
        with files.locked(path := pathlib.Path({str(path)!r})), files.replace_atomically(path):
            print(flush=True)
            time.sleep(600)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as owner:
        try:
            owner.stdout.readline()
            for use in (
                lambda: search(checkpoint=path),
                lambda: coa.tune(bowl, SPACE, checkpoint=path),
                lambda: coa.Optimizer(BOX).save(path),
            ):
                with pytest.raises(ValueError, match="in use"):
                    use()
        finally:
            owner.kill()
    assert search(checkpoint=path).nfev == 500
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "other",
    [
        "OFFSET = 0\ndef loss(x): return bowl(x) + OFFSET + 100",
        "OFFSET = 100\ndef loss(x): return bowl(x) + OFFSET",
        "OFFSET = 0\ndef loss(x): return 2 * bowl(x) + OFFSET",
    ],
)
def test_another_function_of_the_same_name_is_refused(path, jit, other):
    search(defined("OFFSET = 0\ndef loss(x): return bowl(x) + OFFSET"), checkpoint=path, jit=jit)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="other objective values"):
        search(defined(other), checkpoint=path, jit=jit)
    assert path.read_bytes() == before


def test_a_search_resumes_after_a_bug_is_mended(path):
    with pytest.raises(NameError) as caught:
        search(defined("def loss(x): return bowl(x) if bowl(x) > 0.01 else typo"), checkpoint=path)
    assert caught.value.partial_result.nfev > 60
    assert_same_bits(search(defined("def loss(x): return bowl(x)"), checkpoint=path), search())


def test_an_edited_noisy_objective_resumes_unless_it_is_far_off(path):
    source = "rng = np.random.default_rng({})\ndef loss(x): return bowl(x) + rng.normal() + {}"
    first = search(defined(source.format(0, "0")), checkpoint=path)
    with pytest.raises(ValueError, match="other objective values"):
        search(defined(source.format(1, "1000")), checkpoint=path)
    assert search(defined(source.format(1, "0 * 0.5 * x[0]")), checkpoint=path).fun == first.fun


def test_a_file_of_nothing_but_nan_starts_again(path):
    assert not search(lambda x: np.nan, checkpoint=path).success
    assert_same_bits(search(lambda x: bowl(x), checkpoint=path), search())


def test_an_exit_in_the_objective_leaves_the_result_so_far():
    fun = Recorder(lambda x: sys.exit(2) if len(fun.points) > 70 else bowl(x))
    with pytest.raises(SystemExit) as caught:
        search(fun)
    assert caught.value.partial_result.nfev == 70


def test_a_tuner_repeats_trials_of_an_edited_objective(path):
    def tune(body):
        return coa.tune(defined(f"def loss(p): return {body}"), SPACE, trials=6, checkpoint=path)

    first = tune("p['x']")
    assert tune("p['x'] + 0").trials == first.trials
    with pytest.raises(ValueError, match="other objective values"):
        tune("p['x'] + 100")


def test_a_tuner_does_not_keep_a_best_value_that_a_bug_made(path):
    def tune(bonus):
        loss = defined(f"def loss(p): return -p['x'] * ({bonus} if p['x'] == 4 else 1)")
        return coa.tune(loss, SPACE, trials=6, start={"x": 4}, checkpoint=path)

    assert tune(20).best_value == -80
    with pytest.raises(ValueError, match="-80 there and -4 here"):
        tune(1)


def test_a_trial_that_takes_the_tuner_with_it_twice_counts_as_failed(path):
    """Each copy is what a crash in trial 2 would leave."""

    def objective(params):
        calls.append(params["n"])
        if params["n"] == 2:
            shutil.copy(path, path.with_name("crashed"))
        return params["n"]

    for expected in ([0, 1, 2, 3], [2, 3], [3]):
        calls = []
        start = [{"n": n} for n in range(4)]
        result = coa.tune(objective, {"n": coa.Int(0, 9)}, trials=4, start=start, checkpoint=path)
        assert calls == expected
        shutil.copy(path.with_name("crashed"), path)
    assert [trial.error for trial in result.trials].count(None) == 3 and "died" in result.trials[2].error


def test_a_fingerprint_follows_helpers_objects_and_data_and_is_the_same_in_any_process():
    source = """if True:
        TABLE = {{"a": np.arange({}), "names": {{"x", "y", "z"}}}}
        class Model:
            __module__ = "__main__"
            def __init__(self): self.scale, self._cache = {}, id(self)
            def __call__(self, x): return helper(x) * self.scale
        def helper(x): return x + {} + TABLE["a"].sum()
        loss = Model()
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys.modules["__main__"], "__file__", "model.py", raising=False)
        sums = [fingerprint.of(defined(source.format(*n))) for n in ["111", "211", "121", "112", "111"]]
    assert len(set(sums)) == 4 and sums[0] == sums[-1]
    code = "from coa_jax.runtime.saving.fingerprint import of; print(of(lambda x: x in {'a', 'b', 'c'}))"
    printed = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(printed) == 1
