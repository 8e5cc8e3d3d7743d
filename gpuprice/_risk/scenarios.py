"""The scenario file: named shocks, for every underlying or for one."""

from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
import polars as pl

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.cells import completed
from gpuprice._book.columns import SHOCKS, UNDERLYING, Text
from gpuprice._book.headers import Schema
from gpuprice._book.scalars import DAYS_A_YEAR, read_number
from gpuprice._io.tables.opening import SideTable
from gpuprice._io.tables.results import groups_of
from gpuprice._pricing.scenarios.prices import Kinds

# Each adds a row for each underlying to what a chunk keeps.
MOST_SCENARIOS = 10_000
SCENARIOS = Schema([Text("scenario", "Its name.", aliases="name scenario_name"), UNDERLYING, *SHOCKS])


class Scenarios:
    """A row for one underlying takes the place, for it, of its scenario's row for all."""

    def __init__(self, table: SideTable) -> None:
        read = table.read(None, ["scenario", " or ".join(shock.name for shock in SHOCKS)])
        columns, height = completed(read.columns, SHOCKS, table.frame.height), table.frame.height
        table.raise_first(table.faults(columns.values()))
        for header in table.unread:
            if any(read_number(cell, takes_percent=True) for cell in table.frame[header]):
                raise InputError(
                    f"{table.name}: column {quoted(header)} has numbers, but is not one of "
                    f"{', '.join(SCENARIOS.columns)}: rename it, or remove it"
                )
        shocks = np.array([column.values for column in columns.values()]).T / (1.0, 1.0, 1.0, DAYS_A_YEAR)
        cells = pl.DataFrame(
            {name: read.texts.get(name, [None] * height) for name in ("scenario", "underlying")},
            dict.fromkeys(("scenario", "underlying"), pl.String),
        )
        firsts, numbers = groups_of(cells["scenario"].fill_null(""))
        table.raise_first(_faults(cells, firsts))
        self.names: list[str] = cells["scenario"].gather(firsts).to_list()
        if not 0 < len(self.names) <= MOST_SCENARIOS:
            raise InputError(
                f"{table.name}: there are {len(self.names):,} scenarios: give 1 to {MOST_SCENARIOS:,}"
            )
        is_named = cells["underlying"].is_not_null().to_numpy()
        self._general = np.zeros((len(self.names), len(SHOCKS)))
        self._general[numbers[~is_named]] = shocks[~is_named]
        # The rows for one underlying: each one's scenario, its place among the underlyings, and its shocks.
        named = cells["underlying"].drop_nulls()
        firsts, self._owners = groups_of(named)
        self._numbers, self._special = numbers[is_named], shocks[is_named]
        self._places = {name: place for place, name in enumerate(named.gather(firsts))}
        self.underlyings = set(self._places)
        self.kinds = Kinds(self._alike(slice(1, None)), self._alike(slice(-1, None)))

    def _alike(self, fields: slice) -> Indices:
        """The same number for scenarios that give each underlying the same such shocks, and 0 for none."""
        general, special = self._general[:, fields] + 0.0, self._special[:, fields] + 0.0
        rows = np.flatnonzero((special != general[self._numbers]).any(axis=1))
        rows = rows[np.lexsort((self._owners[rows], self._numbers[rows]))]
        exceptions = np.split(
            np.column_stack([self._owners[rows], special[rows]]),
            np.searchsorted(self._numbers[rows], np.arange(1, len(general))),
        )
        labels = {np.zeros_like(general[0]).tobytes(): 0}
        keys = (own.tobytes() + others.tobytes() for own, others in zip(general, exceptions, strict=True))
        return np.array([labels.setdefault(key, len(labels)) for key in keys])

    def common_shocks(self) -> dict[str, Floats]:
        """Those of the scenarios that move every underlying alike, in the order of a Shock's fields."""
        numbers = np.setdiff1d(np.arange(len(self.names)), self._numbers)
        return {self.names[number]: self._general[number] for number in numbers}

    def shocks(self, underlyings: Sequence[str]) -> Floats:
        """Shape (the fields of a Shock, scenarios, underlyings)."""
        table = np.repeat(self._general.T[:, :, None], len(underlyings), axis=2)
        columns = np.full(len(self._places), -1)
        for column, name in enumerate(underlyings):
            if name in self._places:
                columns[self._places[name]] = column
        rows = np.flatnonzero(columns[self._owners] >= 0)
        table[:, self._numbers[rows], columns[self._owners[rows]]] = self._special[rows].T
        return table


def _faults(cells: pl.DataFrame, firsts: Indices) -> dict[int, str]:
    """The first of each kind. `firsts` are the rows at which each name first comes."""
    faults, spellings, names = {}, dict[str, str](), cells["scenario"]
    for row in cells.select(~pl.struct(pl.all()).is_first_distinct()).to_series().arg_true().head(1):
        faults[row] = f"scenario {quoted(names[row] or '')} is repeated: give it once for each underlying"
    for row, name in zip(firsts.tolist(), names.gather(firsts), strict=True):
        if name is None:
            faults[row] = "scenario is missing: give each row a name"
        elif (first := spellings.setdefault(normalize("NFKC", name).casefold(), name)) != name:
            faults[row] = f"scenario {quoted(name)} is {quoted(first)} above: spell it one way"
    return faults
