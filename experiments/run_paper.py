"""Run whatever is missing of the COA paper's three studies, the cheapest parts first.

    python -m experiments.run_paper [--workers N | --scheduler ADDRESS]

A step is one study at one dimension. If results/paper.csv.gz lacks any of its cells, `coa study` completes
the step in the study's folder beside the table, and the table takes that folder's cells. It can be stopped
at any moment, and resumes from the folder. `experiments.compare_with_paper` then refreshes the docs.
"""

import sys
from pathlib import Path

from coa_jax.cli.main import main
from coa_jax.runtime.files import replace_atomically
from coa_jax.study import study_file
from coa_jax.study.design import Cell
from coa_jax.study.store import cell_name
from experiments import paper_runs, store

HERE = Path(__file__).parent
STEPS = [("paper", 10), ("ablations", 30), ("gamma", 30), ("paper", 30), ("paper", 50)]


def borrow_cells(cells: list[Cell], folder: Path) -> None:
    """All three studies have the default COA at D = 30, and it need run only once."""
    for cell in cells:
        path = Path("cells", cell_name(cell))
        for twin in folder.parent.glob(f"*/{path.as_posix()}"):
            if not (folder / path).exists():
                with replace_atomically(folder / path) as file:
                    file.write(twin.read_bytes())


def run(home: Path, table: store.Table, steps: list[tuple[str, int]], options: list[str]) -> int:
    """The worst exit status. A failed cell stops nothing, but a mistake or Ctrl-C does."""
    worst = 0
    for name, dim in steps:
        file, folder = home / f"{name}.toml", table.path.parent / name
        cells = [cell for cell in study_file.read(file).design.cells() if cell.dim == dim]
        if set(map(paper_runs.key_of, cells)) <= store.read(table).keys():
            print(f"{file.name} at D = {dim}: {table.path.name} has all {len(cells)} cells")
            continue
        borrow_cells(cells, folder)
        worst = max(worst, main(["study", str(file), "--out", str(folder), "--dim", str(dim), *options]))
        if worst > 1:
            break
        store.update(table, paper_runs.finished_in(folder))
    return worst


if __name__ == "__main__":
    sys.exit(run(HERE, paper_runs.TABLE, STEPS, sys.argv[1:]))
