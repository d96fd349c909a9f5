"""Count what a generation of the compiled loop asks of a GPU, on a machine that needs none.

    pip install . "jax[cuda12]==0.10.1"
    JAX_PLATFORMS=cpu python -m experiments.gpu_counts --out gpu_counts.json

XLA's GPU compiler compiles each stage for a described device, and lists the steps of its runtime, which it
calls thunks. Nothing is run. The list's format is XLA's own and may change, so an unknown step is an error.
"""

import argparse
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

from coa_jax.loops.compiled import loop, stages
from coa_jax.loops.planning import make_setup
from coa_jax.problem import bounds
from coa_jax.problem.box import make_box
from coa_jax.problem.objective import Objective
from coa_jax.problem.tracing import trace
from experiments import store
from experiments.markdown_table import markdown_table

METHODS = {"coa": "COA", "coa-plus": "COA+"}
RUNS, DIM, BUDGET = 30, 30, 300_000

# Without the versions, XLA takes the driver for one too old to put control flow in a graph.
A100 = """
    platform_name: "CUDA"  device_description_str: "A100"  runtime_version { major: 12 minor: 9 }
    gpu_device_info {
        cuda_compute_capability { major: 8 }
        driver_version: "12.9.0"  runtime_version: "12.9.0"  compile_time_toolkit_version: "12.9.0"
        core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
        threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
        block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
        registers_per_core_limit: 65536  registers_per_block_limit: 65536
        shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912  shared_memory_per_core: 167936
        device_memory_size: 85000000000  memory_bandwidth: 2039000000000  l2_cache_size: 41943040
    }
"""
CONTROL_FLOW_IN_GRAPHS = {"xla_gpu_enable_command_buffer": "FUSION,CUSTOM_CALL,CONDITIONAL,WHILE"}

COLUMNS = {
    "kernels": "Kernels",
    "copies": "Copies",
    "library_calls": "Library calls",
    "launches": "Launches",
    "round_trips": "Round trips",
}
_WORK = {"Kernel": "kernels", "CustomKernel": "kernels", "Copy": "copies", "CustomCall": "library_calls"}


class Thunk(NamedTuple):
    kind: str
    blocks: list[list["Thunk"]]  # a loop's condition and body, the branches, or the content of a graph


def parse(listing: str) -> list[Thunk]:
    root = Thunk("", [[]])
    parents = [(-1, root)]
    for line in listing.splitlines():
        text = line.lstrip()
        indent = len(line) - len(text)
        if text in ("", "No thunks."):
            continue
        # XLA does not indent this one label, which directly follows its loop.
        while text != "condition:" and parents[-1][0] >= indent:
            parents.pop()
        if re.fullmatch(r"\w+:", text):
            parents[-1][1].blocks.append([])
        elif found := re.match(r"\d+: k(\w+)", text):
            thunk = Thunk(found[1], [[]] if found[1] == "CommandBuffer" else [])
            parents[-1][1].blocks[-1].append(thunk)
            parents.append((indent, thunk))
        else:
            raise ValueError(f"not a thunk: {text}")
    return root.blocks[0]


def _loops(thunks: list[Thunk], in_graph: bool = False) -> Iterator[tuple[Thunk, bool]]:
    """Each loop, the outer first, and whether it is in a graph."""
    for thunk in thunks:
        if thunk.kind == "While":
            yield thunk, in_graph
        for block in thunk.blocks:
            yield from _loops(block, in_graph or thunk.kind == "CommandBuffer")


def _count(what: str, thunks: list[Thunk], stride: int, in_graph: bool) -> np.ndarray:
    """The least and the most, over the branches. A loop among these has `stride` turns."""
    total = np.zeros(2)
    for kind, blocks in thunks:
        inner = [_count(what, block, stride, in_graph or kind == "CommandBuffer") for block in blocks]
        if kind in _WORK:
            total += what == _WORK[kind] or (what == "launches" and not in_graph)
        elif kind == "CommandBuffer":
            total += inner[0] + (what == "launches" and not in_graph)
        elif kind == "Conditional":
            total += [np.min(inner), np.max(inner)]
            total += what == "round_trips" and not in_graph
        elif kind == "While":  # the host counts the turns itself, but a graph runs the condition
            total += stride * inner[1] + in_graph * (stride + 1) * inner[0]
        else:
            raise ValueError(f"unknown thunk: {kind}")
    return total


def per_generation(listing: str, program: str, stride: int) -> dict[str, list[float]]:
    """The least and the most of each column. Only `program`, the optimised HLO, has the loops' lengths."""
    (outer, in_graph), *inner = _loops(parse(listing))
    lengths = [int(n) for n in re.findall(r'"known_trip_count":\{"n":"(\d+)"', program)]
    if lengths != ([stride] if stride > 1 else []) or len(inner) != len(lengths):
        raise ValueError(f"{len(inner)} inner loops, with known lengths {lengths}, for a stride of {stride}")
    condition, body = outer.blocks
    turn = {what: _count(what, condition + body, stride, in_graph) for what in COLUMNS}
    turn["round_trips"] += not in_graph
    return {what: (count / stride).tolist() for what, count in turn.items()}


def compile_and_count(lowered: Any, stride: int, options: dict) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        program = lowered.compile(options | {"xla_dump_to": folder}).as_text()
        (listing,) = Path(folder).glob("*.thunk_sequence_after_thunk_passes.txt")
        return per_generation(listing.read_text(), program, stride)


def count_method(method: str, device: Any) -> Iterator[dict]:
    """The stages that `minimize` would compile, with a stride of 1, with its own, and with the option."""
    limits, dtype = bounds.parse([(-100, 100)] * DIM), np.dtype(np.float64)
    rules: dict = {"max_evals": BUDGET, "seed": 0, "target": None, "max_stall": None, "constraints": ()}
    setup = make_setup(limits.layout, make_box(limits, dtype), method=method, runs=RUNS, **rules)
    plan, sharding = setup.plan, jax.sharding.SingleDeviceSharding(device)
    with setup.scope():
        formula, data = trace(Objective(lambda x: (x * x).sum(), (), limits.layout), dtype)[:2]
        runs = jax.eval_shape(partial(loop.start_all, formula), data, plan, np.zeros(RUNS, np.int32))
        shapes = jax.eval_shape(lambda *arguments: arguments, data, plan, runs, np.int32(0))
        cuts, own = (
            stages.worthwhile_cuts(formula, plan, RUNS * BUDGET),
            stages.stride_on(device.platform, formula),
        )
        for stride, options in [(1, {}), (own, {}), (own, CONTROL_FLOW_IN_GRAPHS)]:
            counted = []
            for stage in stages.between(cuts, stride):
                advance = jax.jit(partial(loop.advance_all, formula, stage), in_shardings=sharding)
                counts = compile_and_count(advance.lower(*shapes), stride, options)
                counted.append({"rows": stage.rows} | counts)
            yield {"method": method, "stride": stride, "options": options, "stages": counted}


def table(results: dict) -> str:
    def span(case: dict, what: str) -> str:
        counts = [count for stage in case["stages"] for count in stage[what]]
        return " to ".join(dict.fromkeys(f"{end(counts):g}" for end in (min, max)))

    rows = (
        [
            METHODS[case["method"]],
            f"{case['stride']}{', with the option' if case['options'] else ''}",
            *(span(case, what) for what in COLUMNS),
        ]
        for case in results["cases"]
    )
    return markdown_table(["Method", "Stride", *COLUMNS.values()], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("gpu_counts.json"))
    out = parser.parse_args().out
    try:
        versions = {name: metadata.version(name) for name in ("jax", "jax-cuda12-pjrt")}
    except metadata.PackageNotFoundError:
        parser.error("JAX's CUDA 12 plugin is not installed; see --help")
    (device,) = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1").devices
    cases = [case for method in METHODS for case in count_method(method, device)]
    results = {"versions": versions, "device": device.device_kind, "cases": cases}
    store.write_json(out, results)
    print(table(results))


if __name__ == "__main__":
    main()
