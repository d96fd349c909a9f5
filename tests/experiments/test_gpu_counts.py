"""The counts of a listing in XLA's format. Making a real one needs the CUDA plugin."""

import pytest

from experiments import gpu_counts, store
from tests.helpers import ROOT

LISTING = """\
001: kCopy  [source | next=002 (1)] MemcpyDeviceToDeviceCmd
002: kWhile [prev=001 (1) | sink]
condition:
    003: kCustomKernel [source | sink] loop_and_fusion
  body:
    004: kWhile [source | sink]
condition:
        005: kCustomKernel [source | sink] loop_compare_fusion
      body:
        000: kCommandBuffer [source | next=010 (1)]
            006: kCustomKernel [source | next=007 (1)] loop_add_fusion
            007: kKernel [prev=006 (1) | sink] kernel=fusion_1
        010: kConditional [prev=000 (1) | sink]
          false_branch:
            008: kCustomCall [source | sink] CustomCallCmd
          true_branch:
            009: kCopy [source | sink] MemcpyDeviceToDeviceCmd
011: kCustomKernel [prev=002 (1) | sink] loop_reduce_fusion
"""
PROGRAM = 'backend_config={"known_trip_count":{"n":"4"}}'


def test_the_host_reads_each_branch_but_only_the_outer_loops_condition():
    assert gpu_counts.per_generation(LISTING, PROGRAM, 4) == {
        "kernels": [2.25, 2.25],
        "copies": [0, 1],
        "library_calls": [0, 1],
        "launches": [2.25, 2.25],
        "round_trips": [1.25, 1.25],
    }


def test_a_loop_in_a_graph_runs_its_conditions_without_the_host():
    lines = (line if line == "condition:" else f"    {line}" for line in LISTING.splitlines())
    counts = gpu_counts.per_generation("\n".join(["000: kCommandBuffer", *lines]), PROGRAM, 4)
    assert counts["kernels"] == [3.5, 3.5]
    assert counts["launches"] == counts["round_trips"] == [0, 0]


@pytest.mark.parametrize(
    ("listing", "program", "message"),
    [
        (LISTING, "", "known lengths"),
        (LISTING.replace("kKernel", "kOther"), PROGRAM, "unknown thunk"),
        (LISTING + "other text", PROGRAM, "not a thunk"),
    ],
    ids=["length", "thunk", "line"],
)
def test_what_cannot_be_counted_is_refused(listing, program, message):
    with pytest.raises(ValueError, match=message):
        gpu_counts.per_generation(listing, program, 4)


def test_the_docs_quote_the_stored_counts():
    table = gpu_counts.table(store.read_json(store.RESULTS / "gpu_counts.json"))
    assert table in (ROOT / "docs/measurements/speed.md").read_text("utf-8")
