import contextlib
import dataclasses
import json
import math
import os
import pty
import shlex
import signal
import subprocess
import sys
import termios
import time
from functools import partial

import numpy as np
import pytest

import coa_jax as coa
from coa_jax.cli import problems, summary
from coa_jax.cli.main import _signals_as_ctrl_c, main
from coa_jax.runtime import watch

MODEL = """
import math
print("loading")
def loss(x):
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2
def chatty(x):
    print("called")
    return math.hypot(x[0] - 1, x[1] + 2)
def broken(x):
    return {}["key"]
def hopeless(x):
    return math.nan
calls = []
def quits(x):
    calls.append(float(x[0]))
    if len(calls) > 40:
        raise SystemExit(0)
    return x[0]
"""
COA = [sys.executable, "-m", "coa_jax", "run"]


@pytest.fixture
def coa_run(tmp_path, monkeypatch, capfd):
    """Run the command in this process; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    (tmp_path / "model.py").write_text(MODEL)

    def run(line):
        try:
            status = main(["run", *shlex.split(line)])
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return run


def script(tmp_path, body):
    path = tmp_path / "my simulator"
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return shlex.quote(str(path))


def test_the_default_shows_progress_on_a_terminal_and_caches_its_programs(tmp_path):
    leader, follower = pty.openpty()
    termios.tcsetwinsize(follower, (24, 120))
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    for name in [
        name for name in env if name.startswith(("JAX_COMPILATION", "JAX_PERSISTENT", "TF_CPP", "COA_JAX"))
    ]:
        del env[name]
    (folder := tmp_path / "coa-jax").mkdir()
    with (folder / "of-no-limit-cache").open("wb") as old:
        old.truncate(2**30)
    with subprocess.Popen(COA, stdout=subprocess.PIPE, stderr=follower, text=True, env=env) as first:
        os.close(follower)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's end of file. Unread, a slow run's bar would fill it up
            while chunk := os.read(leader, 4096):
                shown += chunk
        output = first.stdout.read()
    os.close(leader)
    assert (first.returncode, b"best 5" in shown) == (0, True)
    for word in ("cec2017:5", "30 runs", "best", "median", "mean", "spread", "worst", "per second", "device"):
        assert word in output
    programs = sorted(tmp_path.rglob("*.coa-program"))
    second = subprocess.run(COA, capture_output=True, text=True, env=env, check=True)
    assert programs
    assert not (folder / "of-no-limit-cache").exists()
    assert (sorted(tmp_path.rglob("*.coa-program")), second.stderr) == (programs, "")


def test_json_and_plot_agree_with_the_library(coa_run, tmp_path):
    status, output, _ = coa_run("sphere --dim 3 --runs 4 --max-evals 5e2 --seed 0 --json --plot curve.png")
    facts = json.loads(output)
    f = coa.benchmarks.sphere(3)
    result = coa.minimize(f, f.bounds, runs=4, max_evals=500, seed=0)
    assert (status, facts["fun"], facts["x"], facts["nfev"]) == (
        0,
        result.fun.tolist(),
        result.x.tolist(),
        [500] * 4,
    )
    summary = [
        result.fun.min(),
        np.median(result.fun),
        result.fun.mean(),
        result.fun.std(ddof=1),
        result.fun.max(),
    ]
    assert [facts[name] for name in ("best", "median", "mean", "std", "worst")] == pytest.approx(summary)
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "loop"),
    [
        ("model.py:loss --bounds=-5:5 --dim 2", "compiled"),
        ("model.py:chatty --bounds -5:5,-3:0", "host"),
        ("model.py:chatty --bounds -5:5,-3:0 --workers 2 --target -1e3", "host"),
    ],
)
def test_a_users_function_cannot_spoil_the_json(coa_run, line, loop):
    status, output, _ = coa_run(f"{line} --max-evals 900 --seed 0 --json")
    facts = json.loads(output)
    assert (status, facts["loop"]) == (0, loop)
    np.testing.assert_allclose(facts["x"], [[1, -2]], atol=0.01)


def test_a_failed_search_exits_with_1_and_strict_json(coa_run):
    status, output, _ = coa_run("model.py:hopeless --bounds=0:1 --dim 2 --max-evals 70 --json")
    assert (status, json.loads(output)["fun"]) == (1, [None])
    status, _, errors = coa_run("model.py:broken --bounds=0:1 --dim 2")
    assert (status, errors) == (1, "coa: error: model.py, line 10: KeyError: 'key'\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sphre", "did you mean 'sphere'"),
        ("cec2017", "as in cec2017:5"),
        ("cec2017:2", "withdrawn"),
        ("--dim 7", "10, 30, 50 and 100"),
        ("sphere --dim 0", "--dim"),
        ("--run 3", "did you mean '--runs'"),
        ("--runs many", "--runs"),
        ("--max-evals 0", "max_evals"),
        ("--method cao", "did you mean 'coa'"),
        ("--plot curve.txt", "plot.png"),
        ("--plot missing/curve.png", "folder"),
        ("--timeout 3", "--command"),
        ("--max-failures 3", "--command"),
        ("--max-evals 100.000", "could mean 100 or 100000"),
        ("--runs 1,000", "could mean 1 or 1000"),
        ("--max-stall 1.000.000", "write 1000000"),
        ("--dim '1 000'", "write 1000"),
        ("--command 'echo {x} | head -1' --bounds=0:1 --dim 1", "sh -c"),
        ("absent.py:f --bounds=0:1 --dim 1", "no file absent.py"),
        ("model.py --bounds=0:1 --dim 1", "model.py:loss"),
        ("model.py:los --bounds=0:1 --dim 1", "did you mean 'loss'"),
        ("model.py:loss", "needs --bounds"),
        ("model.py:loss --bounds=0:1", "--dim"),
        ("model.py:loss --bounds=0:1,0:1 --dim 3", "2 pairs"),
        ("model.py:loss --bounds=0,1", "LOW:HIGH"),
        ("model.py:loss --bounds=1:0 --dim 2", "greater"),
        ("--command './absent {x}' --bounds=0:1 --dim 1", "not found"),
        ("--command echo --bounds=0:1 --dim 1", "{x}"),
        ("sphere --command 'echo {x}'", "either"),
    ],
)
def test_a_mistake_gets_one_line(coa_run, line, message):
    status, _, errors = coa_run(line)
    assert status == 2
    assert len(errors.splitlines()) == 1
    assert message in errors


def test_a_command_gives_the_same_with_workers_and_reports_failures(coa_run, tmp_path):
    program = script(
        tmp_path, """echo chatter; echo "$1,$2" | awk -F, '$1 < 0 {exit 3} {print ($1-1)^2 + $2^2}'"""
    )
    line = f"--command {shlex.quote(program + ' {x}')} --bounds=-5:5 --dim 2 --max-evals 400 --seed 0 --json"
    status, output, errors = coa_run(line)
    facts, parallel = json.loads(output), json.loads(coa_run(line + " --workers 2")[1])
    assert (status, facts["x"], facts["failed_calls"]) == (0, parallel["x"], parallel["failed_calls"])
    assert facts["failed_calls"] >= 30
    assert errors.count("exit status 3") == 5
    np.testing.assert_allclose(facts["x"], [[1, 0]], atol=0.1)


def test_a_command_has_no_shell_and_can_time_out(coa_run, tmp_path):
    _, _, errors = coa_run("""--command "echo at={x}';' touch made" --bounds=1:1,2:2 --max-evals 1""")
    assert "'at=1.0,2.0; touch made', is not a number" in errors
    assert not (tmp_path / "made").exists()
    program = shlex.quote(script(tmp_path, "sleep 1000; echo 1") + " {x}")
    status, output, errors = coa_run(f"--command {program} --bounds=0:1 --dim 1 --max-evals 2 --timeout 0.1")
    assert status == 1
    assert "more than 0.1 s" in errors
    assert "2, counted as NaN" in output


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_command_resumes(coa_run, tmp_path, request, stop):
    log = tmp_path / "log"
    log.touch()
    program = script(tmp_path, "echo $1 >> log; [ -e hang -a $(wc -l < log) -gt 70 ] && sleep 1000; echo $1")
    line = f"--command {shlex.quote(program + ' {x}')} --bounds=0:1 --dim 1"
    line += " --max-evals 120 --seed 0 --json --workers 2"
    (tmp_path / "hang").touch()
    request.addfinalizer(partial(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_DFL)))
    with subprocess.Popen(
        [*COA, *shlex.split(line), "--checkpoint", "saved"], stdout=subprocess.PIPE
    ) as process:
        while len(log.read_text().split()) < 71 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(stop)
        facts = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, facts["status"], facts["failed_calls"]) == (130, [5], 0)
    (tmp_path / "hang").unlink()
    _, output, errors = coa_run(line + " --checkpoint saved")
    assert f"after {facts['nfev'][0]} evaluations" in errors
    assert json.loads(output)["x"] == json.loads(coa_run(line)[1])["x"]


def test_a_hang_up_under_nohup_stays_ignored():
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with _signals_as_ctrl_c():
            assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, previous)


def test_names_and_numbers_as_a_paper_prints_them(coa_run):
    line = "model.py:chatty --bounds −5:5,−3:0 --target −1 --method COA --max-evals 100.0 --json"
    facts = json.loads(coa_run(line)[1])
    assert (facts["method"], facts["nfev"]) == ("coa", [100])
    assert -3 <= facts["best_x"][1] <= 0


def test_sys_exit_gives_a_message_and_the_result_so_far(coa_run, tmp_path):
    status, output, errors = coa_run("model.py:quits --bounds=0:1 --dim 1 --no-jit --json")
    assert (status, json.loads(output)["nfev"], json.loads(output)["success"]) == (1, [40], False)
    assert errors.endswith("coa: error: model.py, line 17: it called sys.exit(0)\n")
    (tmp_path / "script.py").write_text("import sys\nsys.exit()")
    status, output, errors = coa_run("script.py:loss --bounds=0:1 --dim 1 --json")
    assert (status, output) == (2, "")
    assert "script.py, line 2: it called sys.exit() while it was being imported" in errors


@pytest.mark.parametrize("unit", [1, 1e250, 1e-250])
def test_the_summary_is_of_the_runs_with_a_value_and_says_so(unit):
    result = coa.minimize(sum, [(0, 1)], max_evals=1, jit=False, runs=1)
    values = np.array([1, math.nan, 3, math.inf, 2]) * unit
    result = dataclasses.replace(result, fun=values, maxcv=np.zeros(5), runs=5)
    facts = summary.gather(
        problems.Problem("p", sum, [(0, 1)]), "coa", result, summary.of_result(result), 1, True
    )
    figures = [facts[name] / unit for name in ("best", "median", "mean", "std", "worst")]
    assert figures == pytest.approx([1, 2, 2, 1, 3])
    assert "in 2 of 5 runs; the figures are of the other 3" in summary.as_text(facts)


def test_a_command_that_always_fails_stops_early_and_starts_afresh_once_mended(coa_run, tmp_path):
    line = f"--command {shlex.quote(script(tmp_path, 'echo no licence at $1 >&2; exit 3') + ' {x}')}"
    line += " --bounds=0:1 --dim 1 --max-evals 300 --seed 0 --json --checkpoint saved"
    status, output, errors = coa_run(line)
    assert (status, json.loads(output)["failed_calls"]) == (1, 200)
    assert "all 200 calls failed, 200 of them like this one (exit status 3: no licence at" in errors
    script(tmp_path, "echo $1")
    status, output, errors = coa_run(line)
    assert (status, json.loads(output)["nfev"], json.loads(output)["failed_calls"]) == (0, [300], 0)
    assert "starting again" in errors


def test_max_time_ends_a_command_that_hangs(coa_run, tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_GRACE", 0)
    program = shlex.quote(script(tmp_path, "sleep 1000") + " {x}")
    status, output, _ = coa_run(f"--command {program} --bounds=0:1 --dim 1 --max-time 0.2 --json")
    assert (status, json.loads(output)["nfev"], json.loads(output)["failed_calls"]) == (1, [0], 0)


def test_a_checkpoint_takes_a_mended_function_but_not_another(coa_run, tmp_path):
    rest = "--bounds=0:1 --dim 1 --max-evals 90 --seed 0 --no-jit --checkpoint saved"
    bug = "calls = iter(range(50))\ndef loss(x):\n    next(calls)\n    return x[0]"
    (tmp_path / "a.py").write_text(bug)
    (tmp_path / "b.py").write_text("def loss(x): return x[0] + 100")
    assert coa_run(f"a.py:loss {rest}")[0] == 1
    status, output, errors = coa_run(f"b.py:loss {rest}")
    assert (status, output) == (2, "")
    assert "other objective" in errors
    (tmp_path / "a.py").write_text("def loss(x): return x[0]")
    status, _, errors = coa_run(f"a.py:loss {rest}")
    assert (status, "after 50 evaluations" in errors) == (0, True)


def test_a_checkpoint_takes_a_mended_script_but_not_another(coa_run, tmp_path):
    line = "--command 'sh sim.sh {x}' --bounds=0:1 --dim 1 --max-evals 40 --checkpoint saved"
    for body, expected in [("echo $1", 0), ("echo 100$1", 2), ("echo mended; echo $1", 0)]:
        (tmp_path / "sim.sh").write_text(body)
        assert coa_run(line)[0] == expected
