"""The `methods` of a study file: built-in ones, the user's classes and functions, and files of results."""

import dataclasses
import hashlib
import inspect
from pathlib import Path
from typing import Any

from coa_jax import checks
from coa_jax.methods import canonical_name
from coa_jax.study import imported, keys, recipes
from coa_jax.study.design import Design, MethodEntry, canonical
from coa_jax.study.imported import Records
from coa_jax.study.recipes import MethodRecipe
from coa_jax.study.rivals import Rival

_TABLES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods")
_TABLE_KEYS = ("name", "label", "method", "decimal", "improvements")


def parse(
    entry: Any, folder: Path, design: Design, notes: list[str]
) -> list[tuple[MethodEntry, MethodRecipe | Records]]:
    """Each method with how to run it, or with its results. What was left out of those goes to `notes`."""
    table = entry if isinstance(entry, dict) else {"name": entry}
    if "name" not in table:
        raise ValueError(
            f'it needs the key name, as in {{ name = "coa" }} or {{ name = "rivals.py:optimise" }}, '
            f"and has {', '.join(table) or 'none'}"
        )
    if keys.line("name", table["name"]).lower().endswith(_TABLES):
        return list(_from_file(table, folder, design, notes))
    return [_to_run(table, folder)]


def _to_run(table: dict, folder: Path) -> tuple[MethodEntry, MethodRecipe]:
    given = {key: keys.frozen(value) for key, value in table.items() if key not in ("name", "label")}
    name, source = keys.line("name", table["name"]), None
    if ".py" in name:
        name, source = keys.source(table["name"], folder, "method")
    else:
        name = canonical_name(name)
    recipe = MethodRecipe(name, given, source)
    method: Any = recipe.make()
    if isinstance(method, Rival):
        parameters = inspect.signature(method.optimise).parameters
        values, chosen = {key: each.default for key, each in parameters.items()}, sorted(given)
        canonical(given)  # a date cannot be stored
    else:
        defaults = {field.name: field.default for field in dataclasses.fields(method)}
        values, chosen = vars(method), sorted(key for key in given if given[key] != defaults.get(key))
    for key in given:
        if type(values.get(key)) is int:
            keys.check_unambiguous(key, table[key])
    shown = ", ".join(f"{key}={value}" for key, value in given.items())
    label = keys.line("label", table.get("label", f"{name} ({shown})" if shown else name))
    identity = {"name": name} | ({"source": source.digest} if source else {})
    return MethodEntry(label, identity, recipes.settings_of(method), chosen), recipe


def _from_file(
    table: dict, folder: Path, design: Design, notes: list[str]
) -> list[tuple[MethodEntry, Records]]:
    keys.check_keys(table, _TABLE_KEYS)
    keys.check_path(table["name"])
    if not (path := folder / Path(table["name"].strip().replace("\\", "/")).expanduser()).is_file():
        raise ValueError(f"there is no file {path}")
    if table.get("decimal") not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {table["decimal"]!r}')
    only = keys.line("method", table["method"]) if "method" in table else None
    improvements = checks.flag("improvements", table.get("improvements", False))
    with keys.within(path.name):
        found = imported.read(path, design, only, table.get("decimal"), improvements)
        if not found.methods:
            raise ValueError("; ".join(["it has no results for this study", *found.notes]))
        if "label" in table and len(found.methods) > 1:
            raise ValueError(
                f"it has the methods {', '.join(found.methods)}; choose one to label, with method"
            )
    notes += [f"{path.name}: {note}" for note in found.notes]
    entries = []
    for name, records in found.methods.items():
        identity = {"name": name, "results": _digest(records)}
        entries.append((MethodEntry(keys.line("label", table.get("label", name)), identity, {}, []), records))
    return entries


def _digest(records: Records) -> str:
    """Of the numbers, however they were written. An optional field that is added later changes nothing."""

    def given(record: Any) -> dict:
        return {name: each.tolist() for name, each in list(record._asdict().items())[1:] if each is not None}

    arrays = [[key, given(records[key])] for key in sorted(records)]
    return hashlib.sha256(canonical(arrays).encode()).hexdigest()[:32]
