from datetime import date

import numpy as np
import polars as pl
import pytest

from gpuprice._io.tables.spelling import EPOCH
from gpuprice._io.tables.symbols import read_symbols

FORMS = [
    "{root}260508{c}00097500",
    "{root:6}260508{c}00097500",
    "O:{root}260508{c}00097500",
    "-{root}260508{c}97.5",
    ".{root}260508{c}97.5",
    "{root} 260508 {c} 97.50",
    "{root}_050826{c}97.5",
    "{root} 05/08/2026 97.50 {c}",
    "{root} 08MAY26 97.5 {c}",
    "{root} May 08 '26 $97.5 {call}",
    "{root} May08'26 97.5 {call}",
    "{root} MAY 08 2026 $97.50 {call}",
    "{root} May 8, 2026 97.5 {call}",
    "{root} 100 (Weeklys) 8 MAY 26 97.5 {call}",
    "{root} 5/8/2026 {call} $97.50",
    "{root} $97.5 {call} 5/8/26",
    "{root} 2026-05-08 97.5{c}",
    "{root} US 05/08/26 {c}97.5 Equity",
    "{call} ({root}) SOME 3M CORP MAY 08 26 $97.5 (100 SHS)",
    "{call} {root} 05/08/26 97.500",
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("root", ["XYZ", "C", "P", "BRK.B", "MAR", "SPXW"])
def test_each_form(form, root):
    texts = pl.Series([form.format(root=root, c=word[0], call=word) for word in ("Call", "Put")])
    symbols = read_symbols(texts)
    day = (date(2026, 5, 8) - EPOCH).days
    assert symbols.root.to_list() == [root] * 2
    np.testing.assert_array_equal(symbols[1:5], [[day, day], [1, 0], [97.5, 97.5], [100, 100]])


@pytest.mark.parametrize(
    ("text", "strike"),
    [
        ("SPX 08MAY26 5,800 C", 5800),
        ("F 08MAY26 12 C", 12),
        ("F May 08 '26 $20 Call", 20),
        ("F 12 C 8 MAY 26", 12),
    ],
)
def test_a_strike_is_not_taken_for_part_of_the_date(text, strike):
    symbols = read_symbols(pl.Series([text]))
    assert (symbols.strike[0], symbols.day[0]) == (strike, (date(2026, 5, 8) - EPOCH).days)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "XYZ",
            "BRK B",
            "912828ZT0",
            "XYZ261308C105",
            "XYZ 05/08/2026 105",
            "XYZ 31FEB26 105 C",
            "XYZ MAY 26 105 C",
        ),
        *(
            "CALL XYZ CORP $105 EXP 05/08/26",
            "XYZ 08MAY26 100/105 C",
            "XYZ 08MAY26 105 C SPREAD",
            "US TREASURY 4.25 05/15/2035",
            None,
        ),
    ],
)
def test_anything_else_is_no_option(text):
    assert not read_symbols(pl.Series([text], dtype=pl.String)).is_option.any()


def test_the_symbols_show_their_own_order_of_dates():
    day_first = read_symbols(pl.Series(["XYZ 08/05/2026 105 C", "XYZ 17/07/2026 105 C"]))
    assert day_first.day[0] == (date(2026, 5, 8) - EPOCH).days and not day_first.assumes_order
    assert read_symbols(pl.Series(["XYZ 08/05/2026 105 C"])).assumes_order
    assert read_symbols(pl.Series(["XYZ 08/05/2026 105 C"]), "dmy").day[0] == day_first.day[0]
