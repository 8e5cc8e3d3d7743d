"""Cuts a book into chunks, and turns each one's outcome into the parts that its folder keeps."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices
from gpuprice._base.settings import Settings
from gpuprice._book.rows import STATUS_NAMES
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._book.shocks import Shock
from gpuprice._book.smiles import Smiles
from gpuprice._io.files.source import Block
from gpuprice._io.tables.results import expiry_dates, groups_of, result_frame, with_results
from gpuprice._pricing.chunks import cut_by_time
from gpuprice._pricing.scenarios.prices import Kinds
from gpuprice._risk.exercise import REASONS, Exercises
from gpuprice._risk.portfolio import Portfolio, Positions
from gpuprice._risk.scenarios import Scenarios
from gpuprice._risk.totals import chunk_totals
from gpuprice._risk.valuing import SCENARIO_SUMS, Outcome, Task, costs_of

_PLACE = {"source_row": "row", "source_line": "line", "used_id": "id", "used_underlying": "underlying"}
_OF_A_CONTRACT = {f"used_{name}": name for name in ("contract", "strike", "expiry", "quantity")}


class Chunk(NamedTuple):
    """`span` has the shares of the book that are read at its start and its end, if they are known."""

    number: int
    frame: pl.DataFrame
    positions: Positions
    span: tuple[float, float] | None
    # The underlyings, in the order in which they come, and each row's place among them.
    names: pl.Series
    owners: Indices

    @classmethod
    def of(
        cls, number: int, frame: pl.DataFrame, positions: Positions, span: tuple[float, float] | None
    ) -> Self:
        names = positions.used["used_underlying"].fill_null("")
        firsts, owners = groups_of(names)
        return cls(number, frame, positions, span, names.gather(firsts), owners)

    def task(self, scenarios: Scenarios | None, settings: Settings, smiles: Smiles | None) -> Task:
        """`smiles` are given if vols are to move along them."""
        (rows, used, on_smile), names = self.positions, self.names.to_list()
        shocks = scenarios.shocks(names) if scenarios else np.zeros((len(Shock._fields), 0, len(names)))
        kinds = scenarios.kinds if scenarios else Kinds(*np.zeros((2, 0), np.intp))
        units = (used["used_quantity"] * used["used_multiplier"]).to_numpy()
        return Task(rows, self.owners, units, shocks, kinds, settings, smiles, on_smile)

    def _exercises(self, found: Exercises, as_of: date) -> pl.DataFrame:
        """The rows of exercise.csv. A position of none has nothing at stake."""
        held = self.positions.used[[*_PLACE, *_OF_A_CONTRACT, "used_multiplier"]][found.rows]
        units = (held["used_quantity"] * held["used_multiplier"]).to_numpy()
        columns = {
            "action": pl.Series(["exercise", "expect assignment"]).gather(1 * (units < 0.0)),
            "date": expiry_dates(as_of, found.days / DAYS_A_YEAR, found.days >= 0),
            "reason": pl.Series(REASONS).gather(found.reasons),
            "exercise_value": found.payoffs * np.abs(units),
            "at_stake": found.stakes * np.abs(units),
        }
        named = held.drop("used_multiplier").rename(_PLACE | _OF_A_CONTRACT)
        return named.hstack(pl.DataFrame(columns)).filter(units != 0.0)

    def rows_of_positions(self, results: pl.DataFrame) -> pl.DataFrame:
        """Those of positions.parquet. A run that resumes reads all but the `results` from its inputs."""
        return with_results(self.frame, results.hstack(self.positions.used))

    def parts(self, outcome: Outcome, scenario_names: list[str], as_of: date) -> dict[str, pl.DataFrame]:
        used, priced = self.positions.used, outcome.priced
        value = priced.price * used["used_quantity"].to_numpy() * used["used_multiplier"].to_numpy() + 0.0
        numbers = {"price": priced.price, "error": priced.error, "value": value} | priced.numbers()
        results = result_frame(numbers, priced.status, priced.messages)

        failed = [(row, -1, int(priced.status[row]), message) for row, message in priced.messages.items()]
        table = np.array(sorted(failed + outcome.failures), dtype=object).reshape(-1, 4).T
        (rows, scenarios, status), messages = table[:3].astype(np.intp), table[3].tolist()
        places = used.select(list(_PLACE)).rename(_PLACE)
        failures = places[rows].with_columns(
            scenario=pl.Series([None, *scenario_names], dtype=pl.String).gather(scenarios + 1),
            status=pl.Series(STATUS_NAMES.tolist()).gather(status),
            message=pl.Series(messages, dtype=pl.String),
        )
        parts = chunk_totals(results.hstack(used), priced.status, self.names, self.owners)
        parts["work"] = parts["work"].hstack(
            pl.DataFrame({"backend": [outcome.backend], "seconds": [outcome.seconds]})
        )
        parts["results"] = results
        # Each file costs a wait for the disk. The first chunk's always give their tables' columns.
        if failures.height or not self.number:
            parts["failures"] = failures
        if outcome.exercises.rows.size or not self.number:
            parts["exercises"] = self._exercises(outcome.exercises, as_of)
        if scenario_names:  # Each underlying's scenarios in turn, in the order of the part "sums".
            sums = outcome.sums.transpose(0, 2, 1).reshape(len(SCENARIO_SUMS), -1)
            parts["scenarios"] = pl.DataFrame(dict(zip(SCENARIO_SUMS, sums, strict=True)))
        return parts


def chunks_of(portfolio: Portfolio, chunk_rows: int, settings: Settings, scenarios: int) -> Iterator[Chunk]:
    """They depend on the inputs alone, so a run that resumes finds the same. There is at least one."""
    number, height, share = 0, 0, 0.0
    for block in (source := portfolio.source).blocks:
        positions = portfolio.positions(block, height)
        book = positions.rows.book
        for own in cut_by_time(book, chunk_rows, costs_of(book, settings, scenarios)):
            span = None
            if block.progress is not None:
                pace = (block.progress - share) / block.frame.height
                span = share + own.start * pace, share + own.stop * pace
            yield Chunk.of(number, block.frame[own], positions.take(own), span)
            number += 1
        height, share = height + block.frame.height, block.progress or 0.0
    if not number:
        yield Chunk.of(0, source.empty, portfolio.positions(Block(source.empty, {}, None, None), 0), None)
