"""One revaluation, from its inputs to its folder."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from gpuprice._base.errors import InputError, NamedInputError, unnamed
from gpuprice._base.settings import CHUNK_ROWS, STICKY, Settings
from gpuprice._base.text import quoted
from gpuprice._book.defaults import valuation_date
from gpuprice._io.options import Reading
from gpuprice._io.tables.defaults import Given
from gpuprice._io.tables.exports import PORTFOLIO, Export
from gpuprice._io.tables.layout import check_choices
from gpuprice._io.tables.opening import SideTable, open_source
from gpuprice._io.tables.sample import Remarks
from gpuprice._risk import cluster, manifest
from gpuprice._risk.background import Writer, read_ahead
from gpuprice._risk.change import Earlier
from gpuprice._risk.chunks import Chunk, chunks_of
from gpuprice._risk.fixings import FIXINGS, Fixings
from gpuprice._risk.folder import POSITIONS, Folder, claim
from gpuprice._risk.manifest import Inputs
from gpuprice._risk.market import MARKET, Market
from gpuprice._risk.portfolio import Portfolio
from gpuprice._risk.report import report
from gpuprice._risk.results import Revaluation, draft_tables, draft_the_rest, drafting_positions
from gpuprice._risk.scenarios import SCENARIOS, Scenarios
from gpuprice._risk.valuing import Outcome, Task, value_task
from gpuprice._risk.var import read_levels
from gpuprice._risk.vols import VOLS, Vols

_SIDE_TABLES = {"market": MARKET, "vols": VOLS, "scenarios": SCENARIOS, "fixings": FIXINGS}


class Request(NamedTuple):
    """`tables` has a path, a table or None for book, market, vols, scenarios, fixings and local_vol."""

    tables: Mapping[str, Any]
    output: Path
    as_of: object
    previous: Path | None
    terms: Mapping[str, object]
    settings: Settings
    reading: Reading
    chunk_rows: int | None
    scheduler: Any
    sticky: str
    var: Any


class Listener(NamedTuple):
    """`progress` is told the rows that are done, and their share of the book if that is known."""

    warn: Callable[[str], None]
    note: Callable[[str], None]
    progress: Callable[[float, float | None], None] = lambda rows, share: None


def revalue(request: Request, listener: Listener) -> Revaluation:
    """Nothing in the folder is touched until the inputs have been found usable."""
    started, reading, settings = time.perf_counter(), request.reading, request.settings
    chunk_rows = CHUNK_ROWS if request.chunk_rows is None else request.chunk_rows
    given = Given(request.terms, valuation_date(request.as_of), request.tables["local_vol"], reading)
    if not (isinstance(chunk_rows, Integral) and 1 <= chunk_rows <= CHUNK_ROWS):
        raise InputError(f"chunk_rows is {chunk_rows!r}: give a whole number from 1 to {CHUNK_ROWS:,}")
    if request.sticky not in STICKY:
        raise InputError(f"sticky is {request.sticky!r}: choose from {', '.join(STICKY)}")
    if (levels := read_levels(request.var)) and request.tables["scenarios"] is None:
        raise InputError(
            "var needs scenarios: give --scenarios (in Python, scenarios=), such as one for each past day"
        )
    if request.previous and request.previous.resolve() == request.output.resolve():
        raise InputError(
            f"{request.output} is the earlier run's folder too: give each run a folder of its own"
        )

    with ExitStack() as stack:
        inputs, local_vol = Inputs(stack), request.tables["local_vol"]
        tables = {
            role: inputs.add(own, role)
            for role, own in request.tables.items()
            if not (own is None or callable(own))
        }
        if callable(local_vol):  # Nothing can tell that a function is the same as before.
            inputs.hashes["local_vol"] = {"name": "a function", "token": uuid.uuid4().hex}
        book, given = tables["book"], given._replace(local_vol=tables.get("local_vol", local_vol))
        export = Export(stack.enter_context(open_source(book, PORTFOLIO, reading, listener.warn)), given)
        if (as_of := export.as_of) is None:
            doubt = f"; {export.doubt}" * bool(export.doubt)
            raise NamedInputError(
                f"as_of is missing: give --as-of (in Python, as_of=), such as 2026-03-20{doubt}"
            )
        with unnamed():
            earlier = Earlier.of(request.previous, as_of) if request.previous else None
        side_tables = {
            role: SideTable(tables[role], own, reading, listener.warn)
            for role, own in _SIDE_TABLES.items()
            if role in tables
        }
        with unnamed():
            market = Market(side_tables["market"], as_of, listener.warn) if "market" in side_tables else None
            vols = (
                Vols(side_tables["vols"], as_of, market, export.first_underlyings, listener.warn)
                if "vols" in side_tables
                else None
            )
            scenarios = Scenarios(side_tables["scenarios"]) if "scenarios" in side_tables else None
            fixings = (
                Fixings(side_tables["fixings"], as_of, listener.warn) if "fixings" in side_tables else None
            )
        names = scenarios.names if scenarios else []

        headers = [*export.headers, *(header for own in side_tables.values() for header in own.headers)]
        check_choices(reading, [PORTFOLIO, *(_SIDE_TABLES[role] for role in side_tables)], headers)
        portfolio = Portfolio(
            export, given, Remarks(listener.warn, listener.note).about(book.name), market, vols, fixings
        )
        scheduler = request.scheduler
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        identity = manifest.identity(as_of, inputs.hashes, request.terms, settings, reading, int(chunk_rows))
        smiles = vols.smiles if vols and scenarios and request.sticky == "moneyness" else None
        if request.sticky == "moneyness" and not smiles:
            listener.warn("sticky is moneyness, which changes nothing without both vols and scenarios")
        identity["settings"] |= {"sticky": request.sticky} | ({"var": list(levels)} if levels else {})
        folder = stack.enter_context(claim(request.output, identity, inputs.paths, listener.note))

        chunks = chunks_of(portfolio, int(chunk_rows), settings, len(names))
        coming = (
            (own, None if folder.has(own.number) else own.task(scenarios, settings, smiles)) for own in chunks
        )
        was_done = _value_chunks(
            coming, folder, client, inputs, listener, partial(Chunk.parts, scenario_names=names, as_of=as_of)
        )

        writer = stack.enter_context(Writer())
        writer.start(partial(folder.sync_draft, POSITIONS))  # While the other files are made.
        revaluation = draft_tables(folder, len(was_done), identity, names, earlier)
        revaluation.manifest["run"]["resumed_chunks"] = sum(was_done)
        known = {*revaluation.totals.summary["underlying"], *(market.underlyings if market else ())}
        for role, table in ("vols", vols), ("scenarios", scenarios):
            if table and (unknown := table.underlyings - known):
                listener.warn(
                    f"{side_tables[role].name}: underlying {quoted(min(unknown))} is in neither the book nor "
                    "the market, so its rows are not used"
                )
        draft_the_rest(folder, revaluation, report(revaluation, scenarios), started)
        writer.wait()
        folder.publish()
    return revaluation


def _value_chunks(
    chunks: Iterator[tuple[Chunk, Task | None]],
    folder: Folder,
    client: Any,
    inputs: Inputs,
    listener: Listener,
    parts_of: Callable[[Chunk, Outcome], dict[str, pl.DataFrame]],
) -> list[bool]:
    """Keeps them, and drafts the positions. Returns whether each was done already, and so had no task."""
    was_done, remarks = list[bool](), Remarks(listener.warn)
    with drafting_positions(folder) as append, Writer() as writer, read_ahead(chunks) as coming:

        def tasks() -> Iterator[tuple[Chunk, Task]]:
            for chunk, task in coming:
                was_done.append(task is None)
                if task is None:  # Chunks are kept in order, so these all come before any other.
                    append(chunk.rows_of_positions(folder.read(chunk.number, "results")))
                    _tell(listener, chunk, 1.0)
                else:
                    yield chunk, task

        def keep(chunk: Chunk, outcome: Outcome) -> None:
            folder.keep(chunk.number, parts := parts_of(chunk, outcome))
            append(chunk.rows_of_positions(parts["results"]))

        if client is None:
            outcomes = ((chunk, value_task(task, partial(_tell, listener, chunk))) for chunk, task in tasks())
        else:
            outcomes = cluster.value_tasks(client, tasks())
        with closing(outcomes):
            for chunk, outcome in outcomes:
                for note in outcome.notes:
                    remarks.warn(note)
                inputs.check_unchanged()
                writer.start(partial(keep, chunk, outcome))
                _tell(listener, chunk, 1.0)
        inputs.check_unchanged()
        writer.wait()
    return was_done


def _tell(listener: Listener, chunk: Chunk, done: float) -> None:
    if rows := chunk.frame.height:
        before = chunk.positions.used["source_row"][0] - 1
        listener.progress(
            before + done * rows, chunk.span and chunk.span[0] + done * (chunk.span[1] - chunk.span[0])
        )
