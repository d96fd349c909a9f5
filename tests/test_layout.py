"""Imports point one way. They are read from the source, so those inside functions count too."""

import ast
import graphlib
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT
from tests.selections import GROUPS

# A part of the package may import from the layers below its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"loading", "optuna", "scipy", "sklearn", "study"},
    {"tuning"},
    {"", "engine"},  # the public names, and the old homes that pickles name
    {"api", "benchmarks"},
    {"loops"},
    {"core"},
    {"methods", "problem"},
    {"core.score"},
    {"runtime"},
    {"compat"},
    {"checks"},
    {"keyword_hints"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "coa_jax").rglob("*.py"))
}


def names_in(source, package):
    """The dotted names that a module imports, or reaches as attributes."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{home}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and node.attr == "_src":
            yield ast.unparse(node)


def module_of(name):
    return name if name in FILES else module_of(name.rpartition(".")[0])


def part_of(module):
    inside = module.partition(".")[2]
    return inside if inside in DEPTH else inside.partition(".")[0]


NAMES = {
    module: set(names_in(path.read_text("utf-8"), ".".join(path.parent.relative_to(ROOT).parts)))
    for module, path in FILES.items()
}
# The version is a constant, and reading it loads nothing else.
IMPORTS = {
    module: {module_of(name) for name in names - {"coa_jax.__version__"} if name.split(".")[0] == "coa_jax"}
    for module, names in NAMES.items()
}


def test_every_form_of_import_is_read():
    source = "import a.b as c\nfrom .. import d\ndef f():\n    from .e import g\n    return jax._src.core"
    assert set(names_in(source, "top.sub")) == {"a.b", "top.d", "top.sub.e.g", "jax._src"}
    assert "coa_jax.core.search" in IMPORTS["coa_jax.loops.compiled.loop"]


def test_every_part_has_a_layer():
    assert set(map(part_of, FILES)) <= DEPTH.keys()


def test_imports_point_down():
    wrong = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in sorted(others)
        if part_of(other) != part_of(module)
        and DEPTH[part_of(other)] <= DEPTH[part_of(module)]
        and module != "coa_jax"  # it gathers the public names, and loads each on first use
    ]
    assert not wrong, "\n".join(wrong)


def test_no_modules_import_each_other():
    try:
        graphlib.TopologicalSorter({name: IMPORTS[name] - {name} for name in FILES}).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_only_compat_reaches_into_jax():
    users = {module for module, names in NAMES.items() if any(name.startswith("jax._src") for name in names)}
    assert not {module for module in users if part_of(module) != "compat"}


@pytest.mark.parametrize("marker", GROUPS)
def test_a_renamed_test_does_not_drop_out_of_its_group(marker):
    for beginning in GROUPS[marker]:
        file, _, test = beginning.partition("::")
        assert (ROOT / file).exists(), beginning
        assert not test or f"def {test.partition('[')[0]}" in (ROOT / file).read_text("utf-8"), beginning
