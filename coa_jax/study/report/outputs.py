"""Writing a report into a study's folder."""

import base64
from collections import Counter
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd

from coa_jax import __version__, checks
from coa_jax.runtime.files import write_atomically
from coa_jax.study.comparison import Comparison, compare
from coa_jax.study.report import charts, drawing, markup, tables
from coa_jax.study.report.convergence import convergence
from coa_jax.study.results import Results


def write(folder: Path, results: Results, control: str | None, figure_format: str) -> Path:
    """The page's path."""
    labels = [method.label for method in results.design.methods]
    if control is not None and control not in labels:
        raise ValueError(checks.unknown("method", control, labels))
    comparisons = compare(results, control)
    files = {
        f"tables/{name}.csv": markup.csv(frame).encode()
        for name, frame in _frames(results, comparisons).items()
    }
    sections = []
    for comparison in comparisons:
        section, own_files = _section(comparison, figure_format)
        sections.append(section)
        files |= own_files
    files["report.html"] = _page(folder, results, sections).encode()

    for name, content in files.items():
        write_atomically(folder / name, content)
    _remove_outdated(folder, set(files))
    return folder / "report.html"


def _frames(results: Results, comparisons: list[Comparison]) -> dict[str, pd.DataFrame]:
    """The CSV tables, each over all dimensions."""
    ranked = [each for each in comparisons if each.ranked]
    contested = [each for each in ranked if each.rivals]
    parts = {
        "summary": {each.dim: each.summary for each in comparisons},
        "ranks": {each.dim: each.ranks for each in ranked},
        "categories": {each.dim: each.by_category for each in ranked},
        "friedman": {each.dim: each.friedman for each in contested},
        "pairwise": {each.dim: each.pairwise for each in contested},
        "effects": {each.dim: each.effects for each in contested},
    }
    joined = {name: pd.concat(dims, names=["dim"]).reset_index("dim") for name, dims in parts.items() if dims}
    return {"runs": results.runs} | joined


def _section(comparison: Comparison, figure_format: str) -> tuple[dict, dict[str, bytes]]:
    """What the page shows of one dimension, and that dimension's files."""
    dim, overview = comparison.dim, tables.overview(comparison)
    wide = {name: tables.across_methods(comparison, name) for name in tables.STATISTICS}
    files = {
        f"tables/d{dim}-{name}.tex": markup.latex(table, dim, split=name in wide).encode()
        for name, table in (overview | wide).items()
    }
    standings = [charts.ranks, charts.wins, charts.critical_difference]
    images = {}
    with drawing.style():
        for draw in [
            *(standings if comparison.ranked and comparison.rivals else []),
            charts.heatmap,
            convergence,
        ]:
            name, figure = draw.__name__.replace("_", "-"), draw(comparison)
            rendered = {kind: drawing.render(figure, kind) for kind in dict.fromkeys(["svg", figure_format])}
            files[f"figures/d{dim}-{name}.{figure_format}"] = rendered[figure_format]
            images[name] = base64.b64encode(rendered["svg"]).decode()
    section = {
        "comparison": comparison,
        "quantity": tables.quantity(comparison),
        "images": images,
        "overview": overview,
        "means": wide["mean"],
        "problems": [tables.one_problem(comparison, problem) for problem in comparison.problems],
    }
    return section, files


def _page(folder: Path, results: Results, sections: list[dict]) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    inventory = results.inventory
    return environment.from_string(template).render(
        title=folder.resolve().name.encode(errors="replace").decode(),
        design=results.design,
        inventory=inventory,
        missing=Counter(cell.dim for cell in inventory.missing),
        hopeless=int((~(results.runs["fun"] < float("inf"))).sum()),
        environments=Counter(_environment(record.facts) for _, record in inventory.finished),
        sections=sections,
        version=__version__,
    )


def _environment(facts: dict) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in facts["versions"].items())
    return f"{facts['device']}; {facts['loop']} loop, {facts['dtype']}; {versions}"


def _remove_outdated(folder: Path, current: set[str]) -> None:
    """What an earlier report wrote and this one did not would pass for a result of this study."""
    index = folder / "tables" / ".written"
    earlier = index.read_text(encoding="utf-8", errors="replace").split() if index.is_file() else []
    for path in [*folder.glob("tables/*"), *folder.glob("figures/*")]:
        if (name := path.relative_to(folder).as_posix()) in earlier and name not in current:
            path.unlink(missing_ok=True)
    write_atomically(index, "\n".join(sorted(current)).encode())
