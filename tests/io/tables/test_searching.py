"""A short column is searched in Python and a long one by Polars, and both must find the same."""

import numpy as np
import polars as pl
import pytest

from gpuprice._io.tables.date_order import MAY_HAVE_DATE
from gpuprice._io.tables.searching import any_match, holding
from gpuprice._io.tables.spelling import _MAY_BE_DRESSED

PIECES = [*"0179.,:|/-% \n\t$(n\u00a0\u0663\u2013", "12", "2026", "3/4", "n/a", ""]


def columns(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        cells = ["".join(random.choice(PIECES, random.integers(6))) for _ in range(random.integers(3))]
        yield pl.Series([*cells, None], dtype=pl.String)


@pytest.mark.parametrize("pattern", [MAY_HAVE_DATE, _MAY_BE_DRESSED, r"^\s|\s$"], ids=range(3))
def test_a_short_column_matches_as_polars_has_it(pattern):
    found = [(any_match(own, pattern), own.str.contains(pattern).any()) for own in columns(1500)]
    assert set(found) == {(True, True), (False, False)}


def test_blanks_that_lengthen_a_column_leave_the_cells_that_it_holds():
    for own in columns(200):
        longer = own.extend_constant(None, 2000)
        assert holding(own, ".,", ":|", most=1) == holding(longer, ".,", ":|", most=1)
    assert holding(pl.Series(["1,2", "1|2", "1|2.5", "3:1,5"]), ".,", ":|", most=5) == ["1|2.5", "3:1,5"]
