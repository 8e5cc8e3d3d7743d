"""The start of a table, from which its form is told; and what is said of a table while it is read."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, Self

import polars as pl

from gpuprice._io.files.source import Source

# Enough to show what a column holds, and quick to read in several ways.
SAMPLE_ROWS = 1000


class Sample(NamedTuple):
    """`series_of` gives a column's first rows. `titles` are the cells of the lines around the table."""

    headers: Sequence[str]
    series_of: Callable[[str], pl.Series]
    separator: str = ""
    titles: Sequence[Sequence[str]] = ()

    @classmethod
    def of(cls, headers: Sequence[str], whole_series_of: Callable[[str], pl.Series]) -> Self:
        return cls(headers, cache(lambda header: whole_series_of(header).head(SAMPLE_ROWS).alias("")))

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, source: Source) -> Self:
        return cls.of(frame.columns, frame.get_column)._replace(
            separator=source.separator, titles=source.titles
        )


class Remarks:
    """A warning is of what may be wrong, and a note of how a table was read. Each is said once."""

    def __init__(
        self,
        warn: Callable[[str], object] = lambda _: None,
        note: Callable[[str], object] = lambda _: None,
        prefix: str = "",
    ) -> None:
        self._warn, self._note, self._prefix, self._said = warn, note, prefix, set[str]()

    def about(self, name: str) -> "Remarks":
        return Remarks(self._warn, self._note, f"{name}: " if name else "")

    def warn(self, text: str) -> None:
        self._say(self._warn, text)

    def note(self, text: str) -> None:
        self._say(self._note, text)

    def _say(self, tell: Callable[[str], object], text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            tell(self._prefix + text)
