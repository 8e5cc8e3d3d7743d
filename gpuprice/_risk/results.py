"""Drafts a run's files from its chunks."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import polars as pl

from gpuprice._io.files.parquet_stream import write_parquet
from gpuprice._io.files.writing import without_formulas, write_errors
from gpuprice._risk import folder as files
from gpuprice._risk.change import Earlier, explain
from gpuprice._risk.expiries import by_expiry
from gpuprice._risk.folder import Folder
from gpuprice._risk.manifest import file_hash
from gpuprice._risk.totals import Totals, by_scenario, total_up
from gpuprice._risk.var import value_at_risk

# More than the report or the terminal shows.
_ROWS_KEPT = 100
# Small parts are read this many at a time.
_PARTS_AT_ONCE = 32


class Revaluation(NamedTuple):
    """The tables are as in their files, but for two that may be long.

    `failures` has the first of `failure_count`, and `exercises` those of `exercise_count` with most at stake.
    """

    manifest: dict[str, Any]
    totals: Totals
    failures: pl.DataFrame
    failure_count: int
    scenarios: pl.DataFrame | None
    change: pl.DataFrame | None
    var: pl.DataFrame | None
    exercises: pl.DataFrame
    exercise_count: int


@contextmanager
def drafting_positions(folder: Folder) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Gives a function that appends a chunk's rows. The first says what the columns are."""
    with ExitStack() as stack:
        writers: list[Callable[[pl.DataFrame], None]] = []

        def append(frame: pl.DataFrame) -> None:
            with write_errors(str(folder.path)):
                if not writers:
                    writers.append(
                        stack.enter_context(write_parquet(folder.drafts / files.POSITIONS, frame.clear()))
                    )
                writers[0](frame)

        yield append
        with write_errors(str(folder.path)):
            stack.close()


def draft_tables(
    folder: Folder,
    chunks: int,
    identity: dict[str, Any],
    scenario_names: list[str],
    earlier: Earlier | None,
) -> Revaluation:
    def write(name: str, frame: pl.DataFrame, has_header: bool = True) -> None:
        with (folder.drafts / name).open("ab") as file:
            without_formulas(frame).write_csv(file, include_header=has_header)

    def write_parts(part: str, name: str) -> Iterator[pl.DataFrame]:
        """Only some chunks have the part, and the first always does."""
        paths = [path for chunk in range(chunks) if (path := folder.part(chunk, part)).exists()]
        for start in range(0, len(paths), _PARTS_AT_ONCE):
            frame = pl.read_parquet(
                paths[start : start + _PARTS_AT_ONCE], glob=False, hive_partitioning=False
            )
            write(name, frame, has_header=not start)
            yield frame

    as_of = date.fromisoformat(identity["as_of"])
    with write_errors(str(folder.path)):
        largest, work = (
            pl.read_parquet(
                [folder.part(chunk, name) for chunk in range(chunks)], glob=False, hive_partitioning=False
            )
            for name in ("largest", "work")
        )
        totals = total_up((folder.read(chunk, "sums") for chunk in range(chunks)), largest, work)
        write(files.SUMMARY, totals.summary)
        underlyings = totals.summary["underlying"].head(-1)
        for number, own in enumerate(by_expiry(folder.drafts / files.POSITIONS, as_of, underlyings)):
            write(files.BY_EXPIRY, own, has_header=not number)
        failures, failure_count, scenarios, change, var = pl.DataFrame(), 0, None, None, None
        for own in write_parts("failures", files.FAILURES):
            failures = failures.vstack(own.head(_ROWS_KEPT - failures.height))
            failure_count = failure_count + own.height
        if scenario_names:
            parts = ((folder.read(chunk, "sums"), folder.read(chunk, "scenarios")) for chunk in range(chunks))
            scenarios = by_scenario(parts, totals.summary, scenario_names)
            write(files.SCENARIO_PNL, scenarios)
            if levels := identity["settings"].get("var"):
                write(files.VAR, var := value_at_risk(scenarios, scenario_names, levels))
        exercises, exercise_count = pl.DataFrame(), 0
        for own in write_parts("exercises", files.EXERCISE):
            exercises = (
                exercises.vstack(own).sort("at_stake", descending=True, maintain_order=True).head(_ROWS_KEPT)
            )
            exercise_count += own.height
        if earlier:
            change = explain(earlier, folder.drafts / files.POSITIONS, as_of)
            write(files.CHANGE, change)
    manifest = identity | {
        "previous": earlier and {"as_of": earlier.as_of.isoformat(), "sha256": earlier.sha256},
        "backend": ", ".join(sorted({name for own in work["backend"] for name in own.split(", ")})),
        "rows": totals.counts,
        "run": {"chunks": chunks, "pricing_seconds": round(work["seconds"].sum(), 3)},
    }
    return Revaluation(
        manifest, totals, failures, failure_count, scenarios, change, var, exercises, exercise_count
    )


def draft_the_rest(folder: Folder, revaluation: Revaluation, page: str, started: float) -> None:
    """`started` is by time.perf_counter."""
    manifest = revaluation.manifest
    with write_errors(str(folder.path)):
        (folder.drafts / files.REPORT).write_text(page, encoding="utf-8")
        manifest["files"] = {path.name: file_hash(path) for path in sorted(folder.drafts.iterdir())}
        manifest["run"] |= {
            "seconds": round(time.perf_counter() - started, 3),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        (folder.drafts / files.MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
