"""A checked book."""

from typing import NamedTuple, Self

from gpuprice._arrays import Flags, Floats


class Book(NamedTuple):
    """Contracts as columns of equal length, each in one piece of memory."""

    is_call: Flags
    is_american: Flags
    spot: Floats
    strike: Floats
    maturity: Floats
    vol: Floats
    rate: Floats
    dividend_yield: Floats

    def where(self, chosen: Flags) -> Self:
        return self if chosen.all() else type(self)._make(column[chosen] for column in self)
