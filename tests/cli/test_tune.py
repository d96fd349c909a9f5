"""`coa tune`, on shell scripts."""

import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import coa_jax as coa
from coa_jax.cli import parameters
from coa_jax.cli.main import main


@pytest.fixture
def tune(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(body, options, command="sh train.sh {x}", status=0):
        Path("train.sh").write_text(body)
        assert main(["tune", "--command", command, "--metric", "loss", *shlex.split(options)]) == status
        return capsys.readouterr()

    return run


def rows(path="coa-tune/trials.csv"):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "parameter"),
    [
        ("1e-5:1:log", coa.Float(1e-5, 1, log=True)),
        ("−1 : 1", coa.Float(-1, 1)),
        ("1:8:int", coa.Int(1, 8)),
        ("16:1e3:int:log", coa.Int(16, 1000, log=True)),
        ("0:0.5:step=0.1", coa.Float(0, 0.5, step=0.1)),
        ("adam, sgd", coa.Choice(["adam", "sgd"])),
        ("16,1e-3", coa.Choice([16, 0.001])),
        ("1,1.0,none", coa.Choice(["1", "1.0", "none"])),
        ("cuda:0,cpu", coa.Choice(["cuda:0", "cpu"])),
    ],
)
def test_the_forms_of_a_parameter(text, parameter):
    assert parameters.parse([f"p={text}"]).space == {"p": parameter}


def test_it_tunes_logs_writes_a_table_and_resumes(tune):
    body = 'echo "$@" >> calls; echo "epoch 1 acc=0.5" >&2; awk "BEGIN { print \\"loss:\\", ($1 - 3) ^ 2 }"'
    options = "--param x=0:5 --metric acc --workers 2 --start x=1 --seed 0 --plot p.png --trials"
    shown = tune(body, f"{options} 12")
    assert shown.err.count("/12] trial") == 12 and "command: sh train.sh " in shown.out
    first = rows()
    assert first[0]["x"] == "1.0" and {row["info.acc"] for row in first} == {"0.5"}
    for row in first:
        assert float(row["value"]) == pytest.approx((float(row["x"]) - 3) ** 2, rel=1e-4)
        assert Path(row["log"]).read_text().startswith(f"$ sh train.sh {row['x']}\nepoch 1 acc=0.5\nloss: ")
    shown = tune(body, f"{options} 20 --json".replace("0:5", "0:6"))
    assert rows()[:12] == first and len(Path("calls").read_text().split()) == 20 and "[13/20]" in shown.err
    assert json.loads(shown.out)["best_value"] == coa.load("coa-tune/checkpoint.coa").best_value < 0.01


def test_values_arrive_as_they_were_typed_and_meet_no_shell(tune):
    options = ["a b", "$(touch made)", "; touch made", "{x}", "'"]
    body = 'printf "%s|" "$@" > "seen-$3"; echo \'{"loss": 1}\''
    given = f"--param x=010,1e-3 --param {shlex.quote('o=' + ','.join(options))} --synchronous --maximize"
    tune(body, given, "sh train.sh {o} --x={x} {trial}")
    seen = {path.read_text().rsplit("|", 2)[0] for path in Path().glob("seen-*")}
    assert seen == {f"{o}|--x={x}" for o in options for x in ("010", "1e-3")} and not Path("made").exists()


def test_repeated_values_are_a_curve_and_a_pruned_program_is_ended(tune):
    body = """trap 'echo saving; exit' TERM
        for step in 8 7 6 5 4 3 2 1; do
            echo loss=$1.$step; if [ $1 = 9 ] && [ $step = 4 ]; then sleep 600 & wait; fi
        done"""
    tune(body, "--param x=1,2,3,9 --start x=1 --start x=2 --start x=3")
    *_, last = table = rows()
    assert (table[0]["steps"], table[0]["value"]) == ("8", "1.1")
    assert (last["pruned"], last["value"]) == ("True", "") and "saving" in Path(last["log"]).read_text()


def test_failures_are_recorded(tune):
    body = "echo loss=$1; case $1 in 1) echo out of memory; exit 3;; 2) sleep 600;; 3) echo loss=0,5;; esac"
    tune(body, "--param x=1:4:int --timeout 1 --workers 4 --no-prune --csv t.csv --out elsewhere")
    errors = {row["x"]: row["error"] for row in rows("t.csv")}
    assert errors["1"] == "exit status 3: out of memory" and "timeout" in errors["2"]
    assert "no plain number" in errors["3"] and not errors["4"]


def test_a_script_that_never_gives_the_metric_can_be_mended(tune):
    assert (
        "did you mean 'val_loss'" in tune("echo val_loss=1", "--param x=0:1", status=1).err.splitlines()[-1]
    )
    assert len(rows()) == 12
    assert "[3/3]" in tune("echo loss=1", "--param x=0:1 --trials 3").err
    assert "other objective values" in tune("echo loss=2", "--param x=0:1", status=2).err


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("sh train.sh {x}", "--param x=0:1 --param y=0:1", "where y goes"),
        ("sh train.sh {x} --y={yy}", "--param x=0:1", "no --param gives it"),
        ("sh train.sh {x} | tee log", "--param x=0:1", """sh -c 'sh train.sh "${1}" | tee log' sh {x}"""),
        ("missing {x}", "--param x=0:1", "not found"),
        ("sh train.sh {x}", "--param x=0:1:log", "x=0:1:log: a log scale needs low > 0"),
        ("sh train.sh {x}", "--param x=1:2:lg", "did you mean 'log'"),
        ("sh train.sh {x}", "--param x=1:b", "'b' is not a number"),
        ("sh train.sh {x}", "--param x=0.5:3:int", "whole number"),
        ("sh train.sh {x}", "--param x=0,1:0,5", "decimal mark"),
        ("sh train.sh {x}", "--param x=0.001-0.1", "a colon between"),
        ("sh train.sh {x}", "--param x=0.001,0.1:log", "a colon between"),
        ("sh train.sh {x}", "--param x=a,,b", "empty"),
        ("sh train.sh {x}", "--param x", "write NAME="),
        ("sh train.sh {x}", "--param x=0:1 --param x=0:2", "twice"),
        ("sh train.sh {x}", "--param x=0:1 --start x=2", "at most 1"),
        ("sh train.sh {x}", "--param x=0:1 --out train.sh", "must be a folder"),
        ("sh train.sh {x}", "--param x=0:1 --csv no/t.csv", "cannot write"),
        ("sh train.sh {x}", "--param x=0:1 --timeout 0", "more than 0"),
    ],
)
def test_mistakes_are_named_before_any_trial(tune, command, options, message):
    assert message in tune("touch ran", options, command, status=2).err
    assert not Path("ran").exists() and not Path("coa-tune").exists()


def test_sigterm_saves_the_search_and_ends_the_programs(tmp_path):
    (tmp_path / "train.sh").write_text("if [ $2 = 3 ]; then echo $$ > pid; sleep 600; fi; echo loss=$1")
    words = ["tune", "--command", "sh train.sh {x} {trial}", "--param", "x=0:1", "--metric", "loss"]
    with subprocess.Popen([sys.executable, "-m", "coa_jax", *words], cwd=tmp_path) as process:
        while not (tmp_path / "pid").exists() or not (tmp_path / "pid").read_text():
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130 and len(rows(tmp_path / "coa-tune" / "trials.csv")) == 3
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
