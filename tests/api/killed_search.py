"""A search that arranges its own SIGKILL. Arguments: checkpoint, loop, evaluations to pass first, delay."""

import os
import signal
import sys
import threading
import time

import coa_jax as coa
from coa_jax.loops.compiled import lanes, stages
from coa_jax.runtime import watch
from coa_jax.runtime.saving import storage

path, kind, threshold, delay = sys.argv[1:]
# Saving all the time makes it likely that the kill lands inside a write.
watch._SAVE_EVERY, watch._MOST_TIME_SAVING, lanes._ROUND_SECONDS, stages._STAGES_PAY_FROM = 0, 0.5, 0.0005, 0
killer, write = threading.Timer(float(delay), os.kill, (os.getpid(), signal.SIGKILL)), storage.write


def write_and_arm(path, header, arrays):
    write(path, header, arrays)
    if killer.ident is None and max(arrays.get("runs/ledger/nfev", [0])) >= float(threshold):
        killer.start()


storage.write = write_and_arm
budget = {"compiled": 20_000, "host": 6000}[kind]
fun = coa.benchmarks.griewank(20) if kind == "compiled" else lambda x: abs(x - 0.3).sum() + x[0] * x[1]
coa.minimize(
    fun, [(-600, 500)] * 20, max_evals=budget, runs=3, seed=0, jit=kind == "compiled", checkpoint=path
)
if killer.ident is not None:
    time.sleep(60)
