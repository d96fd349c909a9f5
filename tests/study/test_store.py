"""formats/v1 was written by coa-jax 0.1.0, from the study file in it. It must never be written again."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from coa_jax import study
from coa_jax.study import store
from coa_jax.study.design import MethodEntry
from tests.study.helpers import made_up_record, made_up_study

V1 = Path(__file__).parent / "formats" / "v1"
V1_VALUES = [
    0.69524853,
    6.9971564,
    4.1367351,
    2.2499461,
    0.0089243524,
    0.0014656851,
    0.010521204,
    0.0091489003,
]


@pytest.fixture
def folder(tmp_path):
    return made_up_study(tmp_path / "out", {"p": {"a": [1, 2], "b": [3, 4]}})


def inventory(folder):
    return store.take_inventory(folder, store.read_design(folder))


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **(arrays | changes))


def test_version_1_opens_and_resumes(coa, tmp_path):
    shutil.copytree(V1, tmp_path / "v1")
    before = study.load("v1")
    assert before["method"].tolist() == (["coa"] * 2 + ["γ = 1"] * 2) * 2
    assert before["fun"].tolist() == pytest.approx(V1_VALUES)
    assert set(before["nfev"]) == {200}
    assert "4 stored, 0 to run\n" in coa("study v1/study.toml --out v1")[1]
    assert study.load("v1").equals(before)


def test_the_report_says_what_version_1_lacks(coa, tmp_path):
    shutil.copytree(V1, tmp_path / "v1")
    status, _, errors = coa("report v1")
    page = (tmp_path / "v1" / "report.html").read_text(encoding="utf-8")
    assert status == 0
    assert all(
        "no ECDF, ERT or export to IOHanalyzer: they are in format version 1" in t for t in (errors, page)
    )
    assert not [*tmp_path.glob("v1/*/*ecdf*"), *tmp_path.glob("v1/*/*ert*"), *tmp_path.glob("v1/*.zip")]
    with pytest.warns(UserWarning, match="format version 1|no optimum"):
        assert study.load("v1", "ert").empty
    assert study.load("v1", "history").groupby(["problem", "method", "run"], sort=False)[
        "fun"
    ].last().tolist() == pytest.approx(V1_VALUES)


def test_version_2_opens_and_resumes(coa, tmp_path):
    shutil.copytree(V1.with_name("v2"), tmp_path / "v2")
    runs = study.load("v2")
    assert runs[["instance", "outside"]].iloc[:2].to_numpy().tolist() == [[1, 1], [2, 1]]
    assert runs["error"].tolist() == pytest.approx([1.40209408, 23.55193472, 0.5])
    with pytest.warns(UserWarning, match="imported"):
        assert study.load("v2", "ert")["ert"].tolist() == [4, 4, np.inf]
    assert "2 stored, 0 to run\n" in coa("study v2/study.toml --out v2")[1]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "damaged"),
        (lambda path: rewrite(path, fun=np.zeros(5)), "damaged"),
        (lambda path: rewrite(path, hit_nfev=np.zeros((2, 51))), "damaged"),
        (lambda path: rewrite(path, outside=np.zeros(5)), "damaged"),
        (lambda path: rewrite(path, fun=np.array(["1", "2"])), "damaged"),
        (lambda path: rewrite(path, fun=np.array([1, 2], object)), "damaged"),
        (lambda path: rewrite(path, header=np.bytes_('{"version": 3}')), "needs a newer coa-jax"),
    ],
)
def test_an_unreadable_cell_is_named_and_counts_as_missing(folder, spoil, cause):
    spoil(path := next(folder.glob("cells/m0*")))
    found = inventory(folder)
    assert [cell.method.label for cell in found.missing] == ["a"]
    assert path.name in found.unreadable[0]
    assert cause in found.unreadable[0]
    with pytest.warns(UserWarning, match=cause):
        assert study.load(folder)["fun"].tolist() == [3, 4]


def test_a_newer_study_is_left_as_it_is(folder):
    design, path = store.read_design(folder), folder / "coa-study.json"
    path.write_text(newer := json.dumps({"version": 3}))
    for use in (store.read_design, lambda folder: store.write_design(folder, design)):
        with pytest.raises(ValueError, match="needs a newer coa-jax"):
            use(folder)
    assert path.read_text() == newer


def test_a_write_that_fails_leaves_the_old_cell(folder, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    cell, _ = inventory(folder).finished[0]
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        store.write_cell(folder, cell, made_up_record(cell, [7, 8]))
    assert study.load(folder)["fun"].tolist() == [1, 2, 3, 4]
    assert len(list((folder / "cells").iterdir())) == 2


def test_a_files_name_decides_nothing(folder):
    first, second = sorted(folder.glob("cells/*"))
    first.replace(second)
    assert study.load(folder)[["method", "fun"]].to_numpy().tolist() == [["a", 1], ["a", 2]]


@pytest.mark.parametrize(("chosen", "missing"), [([], 0), (["added"], 1)])
def test_a_setting_newer_than_a_cell_matters_only_if_it_is_chosen(folder, chosen, missing):
    design = store.read_design(folder)._replace(
        methods=[MethodEntry("a", {"name": "m0"}, {"added": 1}, chosen)]
    )
    assert len(store.take_inventory(folder, design).missing) == missing
