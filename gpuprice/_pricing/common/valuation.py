"""What every contract kind returns."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats, Indices, Mask
from gpuprice._base.settings import BASKET_GREEKS, GREEKS, Settings

# The rounding of a closed form, as a share of its largest term.
ROUNDING = 1e-14
# Below this, vol sqrt(T) moves a price by less than that.
NO_DEVIATION = 1e-14
# The march never lets a value decay to zero; one this small stands for it.
UNDERFLOW = 1e-80


class Valuation(NamedTuple):
    """Prices and absolute errors, and where the solver `failed`.

    `greeks` has a row for each of GREEKS if they were asked for, and otherwise none. Baskets have those of
    BASKET_GREEKS too. `refusals` explains, by row, the contracts that turned out to be invalid.
    """

    price: Floats
    error: Floats
    failed: Mask
    greeks: Floats
    refusals: dict[int, str]

    @classmethod
    def exact(cls, price: Floats, size: Floats, greeks: Floats | None) -> Self:
        """From a closed form whose largest term is `size`."""
        greeks = np.empty((0, price.size)) if greeks is None else greeks
        return cls(price, ROUNDING * size, np.zeros(price.size, dtype=bool), greeks, {})

    @classmethod
    def joined(cls, size: int, settings: Settings, parts: Iterable[tuple[Indices, Self]]) -> Self:
        """From parts that cover all `size` rows, each with its own rows."""
        whole = cls.exact(np.empty(size), np.zeros(size), np.empty((len(GREEKS) * settings.greeks, size)))
        for rows, part in parts:
            if len(part.greeks) > len(whole.greeks):
                whole = whole._replace(greeks=np.vstack([whole.greeks, np.zeros((len(BASKET_GREEKS), size))]))
            whole.put(rows, part)
        return whole

    @classmethod
    def refused(cls, size: int, settings: Settings, refusals: dict[int, str]) -> Self:
        nothing, greeks = np.full(size, np.nan), np.full((len(GREEKS) * settings.greeks, size), np.nan)
        return cls(nothing, nothing, np.zeros(size, dtype=bool), greeks, refusals)

    def refuse(self, refusals: dict[int, str]) -> None:
        """Takes back the results of these rows."""
        rows = list(refusals)
        self.price[rows] = self.error[rows] = self.greeks[:, rows] = np.nan
        self.failed[rows] = False
        self.refusals.update(refusals)

    def put(self, rows: Indices, part: Self) -> None:
        (
            self.price[rows],
            self.error[rows],
            self.failed[rows],
            self.greeks[: len(part.greeks), rows],
            refusals,
        ) = part
        self.refusals.update({int(rows[row]): message for row, message in refusals.items()})


# Takes the results of some of a book's rows.
Store: TypeAlias = Callable[[Indices | slice, Valuation], None]
