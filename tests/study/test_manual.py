"""The manual's example of a study."""

import re
import runpy

import coa_jax
from tests.helpers import ROOT


def test_the_first_study_runs_and_a_cell_is_one_call_of_minimize(coa, tmp_path):
    page = (ROOT / "docs" / "how-to" / "study.md").read_text(encoding="utf-8")
    files = dict(re.findall(r'^```\w+ title="(\S+)"\n(.*?)^```', page, re.DOTALL | re.MULTILINE))
    assert 2 * len(files) == page.count("```")
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    for line in files["commands"].splitlines():
        assert coa(line.removeprefix("coa "))[0] == 0
    runs = runpy.run_path("analysis.py")["runs"]
    assert len(runs) == 60
    reference = (ROOT / "docs" / "reference" / "study.md").read_text(encoding="utf-8")
    assert all(f"`{column}`" in reference for column in runs)
    for path in [*tmp_path.glob("results/tables/*.[ct]*"), *tmp_path.glob("results/figures/*")]:
        assert f"`{path.stem.removeprefix('d10-')}`" in reference

    f = coa_jax.benchmarks.cec2017(5, 10)
    result = coa_jax.minimize(f, f.bounds, method=coa_jax.COA(gamma=1), runs=10, max_evals=5000, seed=0)
    assert runs["fun"][10:20].tolist() == result.fun.tolist()
    assert runs["nit"][10:20].tolist() == result.nit.tolist()
