"""The scenario file: named shocks, for every underlying or for one."""

from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted
from gpuprice._book.cells import completed
from gpuprice._book.columns import SHOCKS, UNDERLYING, Text
from gpuprice._book.headers import Schema
from gpuprice._book.scalars import DAYS_A_YEAR, read_number
from gpuprice._io.tables.opening import SideTable

# Each prices the whole book again, and adds a row for each underlying to what a chunk keeps.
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
        self._shocks: dict[str, dict[str | None, Floats]] = {}
        spellings: dict[str, str] = {}
        underlyings = read.texts.get("underlying", [None] * height)
        for row, (name, underlying) in enumerate(zip(read.texts["scenario"], underlyings, strict=True)):
            if name is None:
                table.raise_first({row: "scenario is missing: give each row a name"})
            if (first := spellings.setdefault(normalize("NFKC", name).casefold(), name)) != name:
                table.raise_first(
                    {row: f"scenario {quoted(name)} is {quoted(first)} above: spell it one way"}
                )
            if underlying in self._shocks.setdefault(name, {}):
                table.raise_first(
                    {row: f"scenario {quoted(name)} is repeated: give it once for each underlying"}
                )
            self._shocks[name][underlying] = shocks[row]
        self.names = list(self._shocks)
        self.underlyings = {name for own in self._shocks.values() for name in own if name is not None}
        if not 0 < len(self.names) <= MOST_SCENARIOS:
            raise InputError(
                f"{table.name}: there are {len(self.names):,} scenarios: give 1 to {MOST_SCENARIOS:,}"
            )

    def common_shocks(self) -> dict[str, Floats]:
        """Those of the scenarios that move every underlying alike, in the order of a Shock's fields."""
        return {name: own[None] for name, own in self._shocks.items() if own.keys() == {None}}

    def shocks(self, underlyings: Sequence[str]) -> Floats:
        """Shape (scenarios, the fields of a Shock, underlyings)."""
        table = np.zeros((len(self.names), len(SHOCKS), len(underlyings)))
        places = {name: place for place, name in enumerate(underlyings)}
        for own, shocks in zip(table, self._shocks.values(), strict=True):
            if None in shocks:
                own[:] = shocks[None][:, None]
            for name in places.keys() & shocks.keys():
                own[:, places[name]] = shocks[name]
        return table
