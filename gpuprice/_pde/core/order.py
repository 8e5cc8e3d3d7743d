"""Work that a compiled backend does from end to end, with no Python between its solves."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gpuprice._base.arrays import Floats

# The terms start with this many numbers. Any lists follow, each as a start and a length among the entries.
# Any probes come after those.
PLAIN_FIELDS, CONTRACT_FIELDS = 9, 19


class Wanted:
    PRICE, GREEKS, IMPLIED_VOL, PROBES = range(4)


class Order(NamedTuple):
    """The tables of kernels/vanilla/contract.h. `terms` has a column for each problem, as the results do.

    `trial` gives a small order and its right results, for a backend that has to prove itself.
    """

    terms: Floats
    entries: Floats
    wanted: int
    tol: float
    rules: Floats
    schedules: Floats
    result_rows: int
    trial: Callable[[], tuple["Order", Floats]]


# None if it turns out to have no compiled engine at hand.
Fill: TypeAlias = Callable[[Order], Floats | None]
