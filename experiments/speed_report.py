"""The tables and the chart of speed.py's results."""

import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from experiments.markdown_table import markdown_table

_PEERS = ("evosax", "mutax")
_CORES = ("all cores", "one core")


def _speedup(race: dict, peers: Iterable[str], ours: str = "coa-jax") -> float:
    return min(race[peer]["ns"] for peer in peers) / race[ours]["ns"]


def _ratios(results: dict) -> Iterator[tuple[str, float]]:
    for cores in _CORES:
        for function, race in results.get(cores, {}).items():
            yield f"Speed against the faster JAX peer, {cores}, {function}", _speedup(race, _PEERS)
    if race := results.get("suite"):
        yield "Speed against minionpy's L-SHADE, CEC 2017, one core", _speedup(race, ["minionpy"])
    if race := results.get("single run"):
        yield "Speed of one run against SciPy's vectorised DE, sphere", _speedup(race, ["scipy"])
    if races := results.get("one core"):
        ratio = 1 / _speedup(races["F21"], ["objective alone"])
        yield "Time against the objective alone, F21, one core", ratio
    for name in ("first call, 30 runs", "first call, 1 run"):
        if calls := results.get(name):
            seconds = {contender: statistics.median(samples) for contender, samples in calls.items()}
            ratio = seconds["coa-jax"] / min(map(seconds.get, _PEERS))
            yield f"Time against the faster JAX peer, {name}", ratio
    if race := results.get("cheap python"):
        peers = [name for name in race if name != "coa-jax"]
        yield "Time against SciPy's faster mode, cheap Python objective", 1 / _speedup(race, peers)
    if race := results.get("slow python"):
        yield "Speed of two workers against one, 20 ms objective", _speedup(race, ["1 worker"], "2 workers")


def _races(results: dict) -> Iterator[tuple]:
    races = {
        f"{function}, {cores}": race for cores in _CORES for function, race in results.get(cores, {}).items()
    }
    races |= {name: results[name] for name in ("suite", "single run", "cheap python") if name in results}
    for name, race in races.items():
        cells = (
            f"{who} {entry['ns']:,.0f}" + (f" ({entry['compile_s']:.1f} s)" if entry.get("compile_s") else "")
            for who, entry in race.items()
        )
        yield name, "; ".join(cells)


def _growth(cases: dict) -> Iterator[tuple]:
    base = cases["base"]
    for name, case in cases.items():
        time, memory = case["seconds"] / base["seconds"], case["peak_mb"] / base["peak_mb"]
        label = name if name == "base" else f"10 × {name}"
        yield label, f"{case['seconds']} s", f"{time:.1f}×", f"{case['peak_mb']} MB", f"{memory:.2f}×"


def tables(results: dict) -> str:
    parts = [
        markdown_table(
            ["Measure", "Measured"], ((name, f"{ratio:.2f}×") for name, ratio in _ratios(results))
        ),
        markdown_table(["Case", "Nanoseconds per evaluation (compilation)"], _races(results)),
    ]
    if "scaling" in results:
        header = ["Case", "Time", "Ratio", "Peak memory", "Ratio"]
        parts.append(markdown_table(header, _growth(results["scaling"])))
    return "\n\n".join(parts)


def chart(results: dict, path: Path) -> None:
    from matplotlib.figure import Figure

    panels = [cores for cores in _CORES if cores in results]
    figure = Figure(figsize=(4.5 * len(panels), 3.4), layout="constrained")
    for ax, cores in zip(figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True):
        races = results[cores]
        for offset, (who, colour) in enumerate(
            {"coa-jax": "#1f6fb2", "evosax": "#8c8c8c", "mutax": "#c9c9c9"}.items()
        ):
            rates = [1e3 / race[who]["ns"] for race in races.values()]
            bars = ax.bar(
                [k + 0.28 * (offset - 1) for k in range(len(races))], rates, 0.26, label=who, color=colour
            )
            ax.bar_label(bars, fmt="%.2f", fontsize=8)
        ax.set_xticks(range(len(races)), list(races))
        ax.set_title(cores.capitalize())
        ax.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("million evaluations per second")
    figure.axes[-1].legend(frameon=False)
    figure.savefig(path, dpi=110)
