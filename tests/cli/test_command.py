import contextlib
import math
import os
import signal
import subprocess
import sys
import tracemalloc
from functools import reduce
from pathlib import Path

import pytest

from coa_jax.cli import command as command_module
from coa_jax.cli import output
from coa_jax.cli.command import Command
from coa_jax.runtime import processes
from coa_jax.runtime.saving import fingerprint


@pytest.fixture
def simulator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as cleanup:

        def make(body, first="#!/bin/sh\n", **options):
            Path("sim").write_bytes((first + body).encode())
            Path("sim").chmod(0o755)
            return cleanup.enter_context(contextlib.closing(Command("./sim {x}", **options)))

        yield make


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        (f"{1e250:f}".encode(), 1e250),
        (f"{1e-250:.300f}".encode(), 1e-250),
        (b" " * 197 + b"12345.678", 12345.678),
        (b"1\n" + b" " * 200_000 + b"2" + b" \r\n" * 100_000, 2),
        (b"1.0D-03", 1e-3),
        (b" -.5q+2", -50),
        (b"1.0-100", 1e-100),
        (b"-0.25+101", -0.25e101),
        ("−1.5e−2".encode(), -0.015),
        (b"\x1b[1;32m0.25\x1b(B\x1b[m\n\x1b[0m", 0.25),
        (b"10%\r99%\r7", 7),
        ("chatter\r\n3\r\n".encode("utf-16"), 3),
        (b"x" + b"0" * 200_000, math.nan),
        (b"2024-100", math.nan),
        (b"1,5", math.nan),
    ],
    ids=lambda case: repr(case)[:20],
)
def test_the_number_that_a_program_prints(simulator, printed, value):
    command = simulator("cat printed")
    Path("printed").write_bytes(printed)
    assert command([0]) == pytest.approx(value, rel=0, abs=0, nan_ok=True)


def test_the_tail_does_not_depend_on_where_the_output_is_cut():
    text = "1\n  \x1b[32m2 5\x1b[0m \r\n\x1b[0m\n"
    assert reduce(lambda kept, letter: output.tail(kept + letter), text, "") == output.tail(text) == "2 5\n"


def test_a_flood_of_output_takes_no_memory(simulator):
    command = simulator("head -c 30000000 /dev/zero | tee /dev/stderr; echo; echo 4")
    tracemalloc.start()
    try:
        assert (command([0]), tracemalloc.get_traced_memory()[1] < 3e6) == (4, True)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("body", "timeout", "value"),
    [
        ("sleep 1000 & echo 0.3", 0.5, 0.3),
        ("(sleep 0.2; echo 0.3) & echo started", None, 0.3),
        ("(sleep 0.2; echo 0.3) & echo 1", None, 0.3),
        ("echo 0.3; sleep 1000", 0.2, math.nan),
        ("sleep 1000 &", 0.2, math.nan),
    ],
)
def test_a_process_in_the_background(simulator, body, timeout, value):
    assert simulator(body, timeout=timeout)([0]) == pytest.approx(value, nan_ok=True)


def test_a_silent_background_process_needs_no_timeout(simulator, monkeypatch):
    monkeypatch.setattr(command_module, "_FIRST_SILENCE", 0.1)
    assert simulator("sleep 1000 & echo 0.3")([0]) == 0.3


def test_a_server_outlives_its_call_but_not_the_search(simulator):
    os.mkfifo("alive")
    alive = os.open("alive", os.O_RDONLY | os.O_NONBLOCK)
    command = simulator("exec 3> alive; sleep 1000 > /dev/null 2>&1 & echo 1")
    assert command([0]) == 1
    with pytest.raises(BlockingIOError):
        os.read(alive, 1)
    command.close()
    os.set_blocking(alive, True)
    assert os.read(alive, 1) == b""
    os.close(alive)


def test_the_simulators_end_with_a_killed_parent(simulator):
    simulator("exec 3> alive; sleep 1000 & sleep 0.2; echo >&3; wait")
    os.mkfifo("alive")
    code = "from coa_jax.cli.command import Command; Command('./sim {x}')([0])"
    with subprocess.Popen([sys.executable, "-c", code]) as parent, Path("alive").open() as alive:
        alive.readline()
        parent.kill()
        assert alive.read() == ""


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ("#!/bin/sh\r\n", "CRLF"),
        ("#!/usr/bin/env sh\r\n", "CRLF"),
        ("#!/bin/sh -e\r\n", "CRLF"),
        ("", "does not begin with a #! line"),
        ("\ufeff#!/bin/sh\n", "byte-order mark"),
        ("#!/absent/python\n", "interpreter /absent/python, which is not found"),
        ("#!/usr/bin/env absent\n", "interpreter absent, which is not found"),
    ],
)
def test_a_script_that_cannot_start_gets_its_cause(simulator, first, cause):
    with pytest.raises(ValueError, match=cause):
        simulator("echo 1", first, max_failures=1)([0])


def test_giving_up_names_the_commonest_error_and_never_follows_a_value(simulator):
    body = 'case $1 in 0*) echo rare >&2; exit 1;; 9*) echo 1;; *) echo "bad $1" >&2; exit 2;; esac'
    command = simulator(body, max_failures=3)
    command([0]), command([1])
    with pytest.raises(
        ValueError, match=r"all 3 calls failed, 2 of them like this one \(exit status 2: bad 1.0"
    ):
        command([2])
    command = simulator(body, max_failures=3)
    assert sum(math.isnan(command([x])) for x in (9, 1, 1, 1, 1)) == command.failures == 4


def test_the_fingerprint_follows_the_files_and_nothing_else(simulator):
    first = fingerprint.of(command := simulator("exit 1"))
    command([0])
    assert first == fingerprint.of(command) == fingerprint.of(simulator("exit 1"))
    wrapped = Command("sh -c './sim {x}|cat'").checksum
    assert first != fingerprint.of(simulator("exit 2"))
    assert wrapped != Command("sh -c './sim {x}|cat'").checksum


def test_ending_a_group_on_windows_and_macos(monkeypatch):
    def deny(*call):
        calls.append(call)
        raise PermissionError  # as macOS does for a group of zombies

    calls = []
    monkeypatch.setattr(os, "killpg", deny)
    monkeypatch.setattr(subprocess, "run", lambda arguments, **_: calls.append(arguments))
    for platform in ("darwin", "win32"):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            processes._kill_group(7)
    assert calls == [(7, signal.SIGKILL), ["taskkill", "/F", "/T", "/PID", "7"]]
