import json
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coa_jax as coa
from coa_jax import checks
from coa_jax.runtime.saving import storage
from tests.helpers import BOX, Recorder, assert_same_bits, bowl

HERE = Path(__file__).parent


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.coa"


def stop_at(generation):
    return lambda result: np.max(result.nit) >= generation


def test_a_stopped_search_resumes_to_the_same_bits(jit, path, capsys):
    options = {"max_evals": 900, "runs": 3, "jit": jit, "polish": True, "constraints": lambda x: x[0] - 1}
    first = coa.minimize(bowl, BOX, checkpoint=path, callback=stop_at(9), **options)
    assert capsys.readouterr().err == ""
    resumed = coa.minimize(bowl, BOX, checkpoint=path, **options)
    assert f"resuming from {path} after {first.nfev.sum()} evaluations" in capsys.readouterr().err
    assert_same_bits(resumed, coa.minimize(bowl, BOX, seed=first.seed, **options))
    assert_same_bits(coa.minimize(bowl, BOX, checkpoint=path, **options), resumed)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
@pytest.mark.parametrize("failing_call", [1, 7, 200, 907, 1000])  # 907 begins the polish's third gradient
def test_no_evaluation_is_repeated_after_an_exception(path, error, failing_call):
    def fragile(x):
        if len(fun.points) == failing_call:
            raise error
        return bowl(x)

    fun, options = Recorder(fragile), {"max_evals": 1000, "seed": 0, "jit": False, "polish": True}
    if error is KeyError or failing_call == 1:
        with pytest.raises(error):
            coa.minimize(fun, BOX, checkpoint=path, **options)
    else:
        assert coa.minimize(fun, BOX, checkpoint=path, **options).status == 5
    assert_same_bits(coa.minimize(fun, BOX, checkpoint=path, **options), coa.minimize(bowl, BOX, **options))
    assert len(fun.points) == 1001


def test_a_search_can_change_loops_and_stopping_rules(jit, path):
    options = {"max_evals": 500, "seed": 0, "checkpoint": path}
    assert coa.minimize(bowl, BOX, jit=jit, target=0.1, **options).status == 1
    assert coa.minimize(bowl, BOX, jit=not jit, target=1e-3, **options).status == 1
    result = coa.minimize(bowl, BOX, jit=not jit, **options)
    assert result.nfev == 500
    np.testing.assert_allclose(result.x, coa.minimize(bowl, BOX, max_evals=500, seed=0).x, rtol=1e-5)


@pytest.mark.parametrize(("kind", "budget"), [("compiled", 20_000), ("host", 6000)])
def test_sigkills_change_no_bit(tmp_path, pytestconfig, kind, budget):
    def run(name, threshold, delay):
        command = [
            sys.executable,
            HERE / "killed_search.py",
            tmp_path / name,
            kind,
            str(threshold),
            str(delay),
        ]
        return subprocess.run(command, timeout=200, check=False).returncode

    rng, progress, kills = np.random.default_rng(0), [], pytestconfig.getoption("kills")
    assert run("unbroken", np.inf, 0) == 0
    for threshold in np.sort(rng.uniform(0, 0.95 * budget, kills)):
        assert run("killed", threshold, rng.uniform(0, 0.01)) == -signal.SIGKILL
        progress.append(storage.read(tmp_path / "killed").arrays["runs/ledger/nfev"][0])
    assert progress == sorted(progress)
    assert len(set(progress)) > kills // 2
    assert run("killed", np.inf, 0) == 0
    np.testing.assert_equal(*(dict(storage.read(tmp_path / name).arrays) for name in ("killed", "unbroken")))


def shifted(x, table):
    return bowl(x) + table["y"].sum()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": lambda x, table: 0}, "objective"),
        ({"args": (pd.DataFrame({"y": [1, 3]}),)}, "args"),
        ({"bounds": [(-5, 5), (-5, 6)]}, "bounds"),
        ({"method": coa.COA(gamma=1)}, "method gamma"),
        ({"max_evals": 99}, r"max_evals \(100 there, 99 here\)"),
        ({"max_evals": 101, "seed": 1}, "seed"),
        ({"runs": 2}, "runs"),
        ({"seed": 1}, "seed"),
        ({"dtype": "float32"}, "dtype"),
        ({"x0": [0, 0]}, "x0"),
        ({"integrality": True}, "integrality"),
        ({"constraints": bowl}, "constraints"),
        ({"polish": True}, "polish"),
    ],
)
def test_another_call_is_refused(path, change, message):
    call = {
        "fun": shifted,
        "bounds": BOX,
        "args": (pd.DataFrame({"y": [1, 2]}),),
        "max_evals": 100,
        "seed": 0,
    }
    coa.minimize(**call, jit=False, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"other {message}"):
        coa.minimize(**call | change, jit=False, checkpoint=path)
    assert path.read_bytes() == before


def test_a_damaged_file_is_refused_and_left_alone(path):
    options = {"max_evals": 100, "seed": 0, "jit": False, "checkpoint": path}
    coa.minimize(bowl, BOX, **options)
    whole = path.read_bytes()
    at = whole.index(storage.read(path).arrays["runs/ledger/x"].tobytes())
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in (b"", b"notes", whole[: len(whole) // 2], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            coa.minimize(bowl, BOX, **options)
        assert path.read_bytes() == content


def test_foreign_files_are_refused(path, monkeypatch):
    coa.Optimizer(BOX).save(path)
    with pytest.raises(ValueError, match=r"Optimizer\.load"):
        coa.minimize(bowl, BOX, checkpoint=path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="pickle"):
        coa.Optimizer.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "header.json", json.dumps({"format": storage.FORMAT, "version": storage.VERSION + 1})
        )
    with pytest.raises(ValueError, match="newer coa-jax"):
        coa.Optimizer.load(path)
    monkeypatch.setattr(checks, "MAX_STATE_BYTES", 10)
    with pytest.raises(ValueError, match="limit"):
        coa.Optimizer.load(path)


def test_an_unwritable_path_fails_before_any_evaluation(path):
    path.touch()
    fun = Recorder()
    with pytest.raises(OSError, match=r"search\.coa"):
        coa.minimize(fun, BOX, jit=False, checkpoint=path / "below a file")
    assert not fun.points


@pytest.mark.parametrize("name", ["compiled", "host"])
def test_format_version_1_of_minimize_still_resumes(path, jit, name):
    """Each file stopped after 5 generations of this call. Never regenerate them."""
    shutil.copy(HERE / "formats" / f"v1-{name}.coa", path)
    limit = {"constraints": lambda x: x[0] - 1, "integrality": [True, False], "polish": True, "x0": [0, 0]}
    result = coa.minimize(bowl, BOX, max_evals=2000, runs=2, checkpoint=path, jit=jit, **limit)
    assert (result.seed, result.nfev.tolist()) == (11, [2000, 2000])
    stored = storage.read(HERE / "formats" / f"v1-{name}.coa").arrays["runs/ledger/score/value"]
    np.testing.assert_array_equal(result.history.fun[:, 5], stored)
    np.testing.assert_allclose(result.x, [[1, -0.5]] * 2, atol=1e-6)


def test_format_version_1_of_optimizer_still_loads():
    """The file was saved between the second ask and its tell. Never regenerate it."""
    optimizer = coa.Optimizer.load(HERE / "formats" / "v1-optimizer.coa")
    assert (optimizer.result.nfev, optimizer.result.seed) == (60, 11)
    optimizer.tell(-np.arange(25.0))
    assert (optimizer.result.nfev, optimizer.result.fun, list(optimizer.result.x)) == (85, -24, ["b", "a"])
