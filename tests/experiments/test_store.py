"""The one store of the experiments."""

import math
from typing import NamedTuple

import pytest

from experiments import store


class Key(NamedTuple):
    method: str
    dim: int


class Run(NamedTuple):
    error: float


@pytest.fixture(params=["runs.csv", "runs.csv.gz"])
def table(request, tmp_path):
    return store.Table(tmp_path / "new" / request.param, Key, Run)


def test_cells_come_back_with_their_types_order_and_bits(table):
    cells = {Key('γ, "small"', 10): [Run(0.1 + 0.2), Run(5e-324), Run(math.inf)], Key("007", 2): [Run(-1.0)]}
    assert store.read(table) == {}
    store.write(table, cells)
    assert store.read(table) == cells
    written = table.path.read_bytes()
    store.write(table, dict(reversed(cells.items())))
    assert table.path.read_bytes() == written


def test_an_update_replaces_whole_cells_and_keeps_the_others(table):
    store.update(table, {Key("de", 2): [Run(1), Run(2)], Key("pso", 2): [Run(3)]})
    store.update(table, {Key("de", 2): [Run(4)]})
    assert store.read(table) == {("de", 2): [(4,)], ("pso", 2): [(3,)]}


def test_a_table_of_another_experiment_is_not_overwritten(table):
    store.write(table, {Key("de", 2): [Run(1)]})
    with pytest.raises(ValueError, match="has the columns"):
        store.update(table._replace(key=Run, row=Key), {})
    assert len(store.read(table)) == 1
