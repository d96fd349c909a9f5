"""Writing a report into a study's folder."""

import base64
from collections import Counter
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd

from coa_jax import __version__, checks
from coa_jax.runtime.files import write_atomically
from coa_jax.study import anytime
from coa_jax.study.comparison import Comparison, compare
from coa_jax.study.report import drawing, ecdf, figures, headline, iohanalyzer, markup, tables
from coa_jax.study.results import Results

_EXPORT, _PAPER = "iohanalyzer.zip", "coa-report.tex"
_PIXELS_PER_INCH = 160  # on the page, where print sizes would be small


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
    if timed := anytime.with_hits(results.inventory.finished):
        files[_EXPORT] = iohanalyzer.archive(results.design, timed)
    if sections:
        files[_PAPER] = markup.paper({each["comparison"].dim: each["floats"] for each in sections}).encode()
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
    finished = results.inventory.finished
    timed = {"ert": anytime.ert(finished), "ecdf": anytime.ecdf(finished, ecdf.POINTS)}
    return {"runs": results.runs} | joined | {name: frame for name, frame in timed.items() if len(frame)}


def _section(comparison: Comparison, figure_format: str) -> tuple[dict, dict[str, bytes]]:
    """What the page shows of one dimension, and that dimension's files."""
    dim, overview = comparison.dim, tables.overview(comparison)
    results, ert = headline.results(comparison), headline.ert(comparison)
    wide = {name: tables.across_methods(comparison, name) for name in tables.STATISTICS}
    every = {"results": results} | overview | ({"ert": ert} if ert else {}) | wide
    files = {
        f"tables/d{dim}-{name}.tex": markup.latex(table, dim, name).encode() for name, table in every.items()
    }
    floats, images = [rf"\input{{{path}}}" for path in files], {}
    with drawing.style():
        for name, figure, caption in figures.draw(comparison):
            rendered = {kind: drawing.render(figure, kind) for kind in dict.fromkeys(["svg", figure_format])}
            files[path := f"figures/d{dim}-{name}.{figure_format}"] = rendered[figure_format]
            inches, data = figure.get_figwidth(), base64.b64encode(rendered["svg"]).decode()
            images[name] = {"data": data, "caption": caption, "width": round(_PIXELS_PER_INCH * inches)}
            if figure_format != "svg":  # which LaTeX does not read
                floats.append(markup.figure(path, inches > drawing.COLUMN, caption, dim, name))
    section = {
        "comparison": comparison,
        "quantity": tables.quantity(comparison),
        "images": images,
        "floats": floats,
        "overview": overview,
        "results": results,
        "ert": ert,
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
        gaps=anytime.gaps(inventory.finished),
        environments=Counter(_environment(record.facts) for _, record in inventory.finished),
        sections=sections,
        version=__version__,
    )


def _environment(facts: dict) -> str:
    if facts["loop"] == "imported":
        return f"imported from {facts['device']}"
    versions = ", ".join(f"{name} {version}" for name, version in facts["versions"].items())
    return f"{facts['device']}; {facts['loop']} loop, {facts['dtype']}; {versions}"


def _remove_outdated(folder: Path, current: set[str]) -> None:
    """What an earlier report wrote and this one did not would pass for a result of this study."""
    index = folder / "tables" / ".written"
    earlier = index.read_text(encoding="utf-8", errors="replace").split() if index.is_file() else []
    for path in [*folder.glob("tables/*"), *folder.glob("figures/*"), folder / _EXPORT, folder / _PAPER]:
        if (name := path.relative_to(folder).as_posix()) in earlier and name not in current:
            path.unlink(missing_ok=True)
    write_atomically(index, "\n".join(sorted(current)).encode())
