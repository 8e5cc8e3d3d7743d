"""The other solvers beside the sweep on the CPU."""

from pathlib import Path

from books import listed_book, reference_book
from pages import rounded, table
from timing import best_times, pricing, pricing_table

SOLVERS = "sweep", "psor", "gtsv"


def write(folder: Path) -> str:
    american, listed = reference_book("american")[0], listed_book(2000)
    books = {
        "`american.csv`": [pricing(american, solver=own) for own in SOLVERS],
        "2,000 of the listed book": [pricing_table(listed, solver=own) for own in SOLVERS],
    }
    rows = []
    for name, runs in books.items():
        seconds = best_times(dict(enumerate(runs[:2])), 5) | best_times({2: runs[2]}, 1)
        rows.append([name, *(rounded(seconds[place] / seconds[0], 2) for place in (1, 2))])
    return f"""## Solvers

These are times on one thread, as multiples of the sweep's. On the CPU, `psor` is compiled and threaded as the
sweep is, while `gtsv` calls LAPACK from Python at each step.

{table(["book", "`psor`", "`gtsv`"], rows)}"""
