"""Every example in the README, in docs/, in the public docstrings and in examples/ runs."""

import ast
import doctest
import inspect
import itertools
import json
import os
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import coa_jax as coa
from coa_jax import study
from coa_jax.cli.main import _parser
from experiments import first_calls, speed_report
from tests.helpers import ROOT

PAGES = ["README.md", *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md"))]
PUBLIC = [
    *(f"coa_jax.{name}" for name in coa.__all__ if name != "benchmarks"),
    *(f"coa_jax.benchmarks.{name}" for name in coa.benchmarks.__all__),
    *(f"coa_jax.study.{name}" for name in study.__all__),
    "coa_jax.tuning.result.Trial",
    "coa_jax.tuning.result.TuningResult",
    "coa_jax.optuna.COASampler",
    "coa_jax.scipy.differential_evolution",
    "coa_jax.sklearn.COASearchCV",
]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def docstring(name):
    if name != "coa_jax.METHODS":
        return inspect.cleandoc(pkgutil.resolve_name(name).__doc__)
    # A constant's docstring is the string after its assignment, which only the source keeps.
    statements = ast.parse(read("coa_jax/methods/__init__.py")).body
    return next(
        b.value.value for a, b in itertools.pairwise(statements) if ast.unparse(a).startswith("METHODS")
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "tests/study/formats/v1", "results")  # for `study.load`
    test = doctest.DocTestParser().get_doctest(docstring(name), {"__name__": "__main__"}, name, None, 0)
    assert test.examples, "every public name needs an example"
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), namespace)
    assert "result" not in namespace or namespace["result"].success


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")])
def test_console_examples(page, tmp_path):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in "".join(blocks(page, "console")).splitlines():
        done = subprocess.run(
            line.removeprefix("$ "), shell=True, cwd=tmp_path, env=env, capture_output=True, check=False
        )
        assert done.returncode == 0, done.stderr


def test_ci_runs_the_readmes_commands():
    for command in blocks("README.md", "sh"):
        assert command.strip() in read(".ci/run")


def test_no_example_escapes_the_tests():
    """`sh` is for installing and for experiments, which are too long to run here."""
    for page in set(PAGES) - {"docs/how-to/study.md"}:  # tests/study/test_manual.py runs that one
        for kind, text in re.findall(r"^```(.*?)\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE):
            assert kind in ("python", "console", "sh") or text.startswith('--8<-- "examples/'), page
    for example in ROOT.glob("examples/*.py"):
        assert f'--8<-- "examples/{example.name}"' in read("docs/how-to/examples.md")


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", read(page), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in slugs or f"::: {anchor}\n" in read(target)
    for path in re.findall(r"[` ]((?:coa_jax|docs|examples|experiments|tests)/[\w./-]*)", read(page)):
        assert (ROOT / path).exists()
    for module in re.findall(r"python -m (experiments[\w.]+)", read(page)):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists()


def test_the_source_names_only_pages_that_exist():
    for file in ROOT.glob("coa_jax/**/*.py"):
        for page in re.findall(r"docs/[\w/-]+\.md", read(file)):
            assert page in PAGES, file


def test_the_reference_is_generated_for_every_public_name():
    generated = re.findall(r"^::: (\S+)", "\n".join(map(read, PAGES)), re.MULTILINE)
    assert sorted(generated) == sorted(PUBLIC)


@pytest.mark.parametrize("name", ["minimize", "tune", "COA", "COAPlus"])
def test_docstrings_describe_every_parameter(name):
    described = re.findall(r"^    (\w+): ", docstring(f"coa_jax.{name}"), re.MULTILINE)
    assert set(inspect.signature(getattr(coa, name)).parameters) <= set(described)


def test_the_pages_list_every_method_and_option():
    expected = {
        "docs/reference/methods.md": [
            *coa.METHODS,
            *(
                setting
                for method in set(coa.METHODS.values()) - {coa.COA, coa.COAPlus, coa.METHODS["auto"]}
                for setting in inspect.signature(method).parameters
            ),
        ],
        "docs/reference/auto.md": inspect.signature(coa.METHODS["auto"]).parameters,
        "docs/reference/command-line.md": itertools.chain(*_parser()[1].values()),
        "docs/how-to/scipy.md": inspect.signature(differential_evolution).parameters,
    }
    assert not [name for page, names in expected.items() for name in names if f"`{name}" not in read(page)]


def test_the_speed_figures_are_those_of_the_stored_results():
    tables = speed_report.tables(json.loads(read("experiments/results/speed.json")))
    tables += "\n\n" + first_calls.tables(json.loads(read("experiments/results/first_calls.json")))
    for table in tables.split("\n\n"):
        assert table in read("docs/measurements/speed.md")


def test_the_designs_reach_their_best_known_values():
    hits = runpy.run_path(str(ROOT / "examples" / "engineering_design.py"))["hits"]
    assert len(hits) == 3
    assert min(hits.values()) >= 24


def test_the_ode_fit_recovers_its_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples" / "fit_ode.py"))
    assert example["result"].loop == "compiled"
    assert coa.load("fit.coa").x == pytest.approx(example["TRUTH"], rel=0.1)


def test_the_curve_fits_recover_their_frequencies():
    example = runpy.run_path(str(ROOT / "examples" / "many_curve_fits.py"))
    assert np.all(example["fits"].nfev == 1500)
    assert example["recovered"] >= 990
