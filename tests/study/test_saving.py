import errno
import shutil
import tempfile

import pytest

from coa_jax import study
from coa_jax.study import compute, saving, store
from tests.study.helpers import made_up_record, write_study

STUDY = "study study.toml --out out"


@pytest.fixture
def before_cell(tmp_path, monkeypatch):
    """What to do before the cell of each number. There are three at each of two dimensions."""
    path = write_study(tmp_path, reaches=(0.5, 0.25, 0.75))
    path.write_text(path.read_text().replace("dims = [2]", "dims = [1, 2]"))
    actions, numbers = {}, iter(range(100))

    def attempt(recipe):
        actions.get(next(numbers), lambda: None)()
        return made_up_record(recipe.cell, [1, 2])

    monkeypatch.setattr(compute, "attempt", attempt)
    monkeypatch.setattr(saving, "_LAST_TRIES", (0,))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return actions


def fill_disk(monkeypatch):
    def write(path, content, real=store.write_atomically):
        if path.parent.parent.name == "out":
            raise OSError(errno.ENOSPC, "No space left on device")
        real(path, content)

    monkeypatch.setattr(store, "write_atomically", write)


def test_a_disk_that_is_full_for_a_while_costs_nothing(coa, before_cell, monkeypatch):
    real = store.write_atomically
    before_cell[1] = lambda: fill_disk(monkeypatch)
    before_cell[4] = lambda: monkeypatch.setattr(store, "write_atomically", real)
    status, _, errors = coa(STUDY)
    assert (status, len(study.load("out")), errors.count("No space left")) == (0, 12, 1)


def test_a_disk_that_stays_full_sends_the_cells_elsewhere(coa, before_cell, monkeypatch, tmp_path):
    before_cell[1] = lambda: fill_disk(monkeypatch)
    status, _, errors = coa(STUDY)
    (spare,) = tmp_path.glob("coa-cells-*")
    assert (status, len(study.load("out")), len(study.load(spare))) == (1, 2, 10)
    assert str(spare) in errors


def test_a_folder_that_goes_comes_back_whole(coa, before_cell):
    coa(f"{STUDY} --dim 1")
    before_cell[4] = lambda: shutil.rmtree("out")
    assert (coa(STUDY)[0], len(study.load("out"))) == (0, 12)


@pytest.mark.parametrize("other", ["--dim 2", ""])
def test_two_studies_share_a_folder(coa, before_cell, other):
    statuses = []
    before_cell[1] = lambda: statuses.append(coa(f"{STUDY} {other}")[0])
    assert (coa(f"{STUDY} --dim 1")[0], statuses, len(study.load("out"))) == (0, [0], 12)
