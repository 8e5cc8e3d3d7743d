"""The forms that lists, curves, dates and local vols may take, and what is said of bad ones."""

import math
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpuprice
from support.samples import PUT

TODAY, IN_73_DAYS, IN_A_YEAR = "2026-01-01", "2026-03-15", "2027-01-01"
DIVIDENDS, BERMUDAN = {"dividends": "0.2:1.5|0.75:2%"}, {"exercise": "bermudan", "exercise_times": "0.2|0.6"}
NO_VOL = PUT | {"vol": None}
TABLE = {"spot": [50, 150, 50, 100, 150], "time": [0, 0, 1, 1, 1], "vol": [0.4, 0.2, 0.5, 0.4, 0.3]}


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        (DIVIDENDS, {"dividends": " 0.75 : 2 % | 0.2:1.5"}),
        (DIVIDENDS, {"dividends": "0.2:1|0.75:2%|0.2:0.5"}),
        (DIVIDENDS, {"dividends": [(0.2, 1.5), (0.75, "2%")]}),
        (DIVIDENDS, {"dividends": [[0.2, 1.5], [0.75, "2%"]]}),
        (DIVIDENDS, {"dividends": {date(2026, 3, 15): 1.5, 0.75: "2%"}}),
        (DIVIDENDS, {"dividends": f"2025-12-01:9|{IN_73_DAYS}:1.5|0.75:2%"}),
        ({"dividends": "0.2:1.5|0.75:2"}, {"dividends": np.array([[0.75, 2], [0.2, 1.5]])}),
        ({"dividends": "0.2:1.5|0.75:2"}, {"dividends": "0.75:2|0.2:1.5"}),
        ({}, {"dividends": [], "exercise_times": "", "absorb_at": np.nan}),
        (BERMUDAN, BERMUDAN | {"exercise_times": [0.6, IN_73_DAYS, 0.6, 1]}),
        (BERMUDAN, BERMUDAN | {"exercise_times": np.array([0.2, 0.6])}),
        ({"vol": "0.2:0.3|1:0.25"}, {"vol": [(IN_73_DAYS, "30%"), (1, 0.25)]}),
        ({"rate": "0.2:0.03|1:0.05"}, {"rate": {0.2: 0.03, IN_A_YEAR: "5%"}}),
        ({}, {"rate": "3:0.1"}),
        ({}, {"maturity": IN_A_YEAR}),
        ({}, {"maturity": None, "expiry": datetime(2027, 1, 1, 16)}),
        ({}, {"maturity": None, "expiry": np.datetime64(IN_A_YEAR, "ns")}),
        ({}, {"expiry": pd.Timestamp(IN_A_YEAR)}),
    ],
    ids=str,
)
def test_other_spellings_give_the_same_bits(plain, other):
    result = gpuprice.price(**PUT | other, as_of=TODAY)
    assert result.price.shape == () and result.price == gpuprice.price(**PUT | plain).price


def test_each_contract_may_have_its_own_lists():
    def one_by_one(name, cells, **terms):
        return [gpuprice.price(**PUT | terms | {name: cell}).price for cell in cells]

    for name, cells, terms in [
        ("dividends", ["0.5:1", None, [(0.2, 1), (0.7, 2)], "0.5:1%", []], {}),
        ("dividends", [[(0.2, 1), (0.7, 2)], [(0.3, 1), (0.6, 2)]], {}),
        ("exercise_times", [[0.5], [0.2, 0.4], "0.1|0.9"], {"exercise": "bermudan"}),
        ("vol", [0.2, "0.5:0.2|1:0.3", {0.5: 0.3, 1: 0.4}, [(0.5, 0.25), (1, 0.2)]], {}),
    ]:
        assert gpuprice.price(**PUT | terms | {name: cells}).price.tolist() == one_by_one(
            name, cells, **terms
        )
    assert gpuprice.price(**PUT | {"vol": [[0.2, 0.3], [0.4, 0.5]]}, dividends=["0.5:1", ""]).price.shape == (
        2,
        2,
    )


@pytest.mark.parametrize(
    ("name", "cell", "cure"),
    [
        ("dividends", "0.5", "is not a time with a value"),
        ("dividends", "0.5:1|", "is not a time with a value"),
        ("dividends", "0.5:1;0.7:1", "is not a time"),
        ("dividends", "0.5:1.2.3", "is not an amount"),
        ("dividends", "0.5:", "is not an amount"),
        ("dividends", "0.5:nan", "is not an amount"),
        ("dividends", "0,5:1", "read with a decimal point"),
        ("dividends", "46101:1", "is not a time"),
        ("dividends", "0.5:-1", "'-1' is negative"),
        ("dividends", "0.5:60%|0.5:60%", "at most 100%"),
        ("dividends", "2026-02-30:1", "the calendar has no 2026-02-30"),
        ("dividends", "|".join(["0.5:1"] * 1001), "at most 1,000 entries"),
        ("rate", "1:0.05|0.5:0.04", "time 0.5 comes after time 1, so sort"),
        ("rate", "1:0.05|1:0.04", "time 1 is repeated"),
        ("rate", "0.5:4|1:5", "in place of '4', give a yearly rate"),
        ("rate", "0.04|0.05", "write a curve as"),
        ("dividend_yield", "2025-06-30:0.01|1:0.02", "in the past"),
        (
            "vol",
            "0.5:0.4|1:0.2",
            "total variance falls from time 0.5 to time 1, so raise the later vol to at least 0.2829",
        ),
        ("exercise_times", "0.25:1", "is not a time"),
        ("exercise_times", "0.5", "exercise is not bermudan"),
        ("expiry", "03/04/2027", "--date-order"),
        ("expiry", "2026-06-30", "clear one of them"),
        ("absorb_at", "-5", "give a price"),
    ],
    ids=lambda part: part[:30],
)
def test_a_bad_cell_is_named_and_stops_no_other_row(name, cell, cure):
    book = pl.DataFrame({name: [None, cell, "0.5:1" if name == "dividends" else None], "maturity": 1.0})
    priced = gpuprice.price_table(book, **PUT, as_of=TODAY)
    assert priced["status"].to_list() == ["ok", "invalid", "ok"]
    assert f"{name} is " in priced["message"][1] and cure in priced["message"][1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exercise": "bermudan"}, "exercise_times is missing"),
        (BERMUDAN | {"exercise_times": [0.5, 1.2]}, "time 1.2, after expiry"),
        ({"dividends": f"{IN_73_DAYS}:1"}, "give --as-of"),
        ({"dividends": (0.5, 1)}, "is not a time with a value"),
        ({"maturity": None}, "maturity is missing"),
        ({"maturity": None, "expiry": "2025-12-30", "as_of": TODAY}, "expiry is 2 days before"),
        ({"maturity": None, "expiry": "2226-12-30", "as_of": TODAY}, "within 100 years"),
        ({"as_of": "today"}, "as_of is 'today'"),
        ({"vol": None}, "vol is missing"),
        ({"local_vol": TABLE}, "vol and local_vol are both given"),
        (NO_VOL | {"local_vol": 0.3}, "of type float"),
        (NO_VOL | {"local_vol": lambda spot, time: [0.2, 0.3]}, "one number for each"),
        (
            NO_VOL | {"local_vol": lambda spot, time: np.where(spot < 80, -0.1, 0.3)},
            "local_vol is -0.1 at spot",
        ),
        (NO_VOL | {"local_vol": TABLE, "nodes": 20_000, "steps": 20_000}, "keep it within"),
        (NO_VOL | {"local_vol": TABLE | {"vol": [0.4, 0.2, -1, 0.4, 0.3]}}, "local_vol, row 3: vol is -1.0"),
        (NO_VOL | {"local_vol": TABLE | {"vol": [40, 20, 50, 40, 30]}}, "looks like percentages"),
        (NO_VOL | {"local_vol": TABLE | {"time": [0, 0, 0, 1, 1]}}, "rows 1 and 3 are both for spot 50"),
        (NO_VOL | {"local_vol": {"spot": [1], "tenor": [1], "vol": [1]}}, "no column for time"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_terms_that_cannot_be_priced_are_explained(change, message):
    with pytest.raises(ValueError, match=message):
        gpuprice.price(**PUT | change)


@pytest.mark.parametrize("kind", [pl.DataFrame, pd.DataFrame, pa.table])
def test_tables_may_hold_real_dates_and_lists(kind):
    columns = {
        "expiry": [date(2027, 1, 1), None],
        "maturity": [None, 1.0],
        "dividends": [[{"date": date(2026, 3, 15), "amount": 1.5}], None],
        "exercise": ["american", "bermudan"],
        "exercise_times": [None, [0.2, 0.6]],
    }
    priced = gpuprice.price_table(kind(columns), **PUT | {"maturity": 5}, as_of=date(2026, 1, 1), greeks=True)
    expected = [
        gpuprice.price(**PUT | change, greeks=True) for change in ({"dividends": "0.2:1.5"}, BERMUDAN)
    ]
    for name in "price", "speed":
        assert np.asarray(priced[name]).tolist() == [getattr(one, name) for one in expected]


def test_dates_with_no_valuation_date_stop_a_table_at_once():
    with pytest.raises(ValueError, match="column 'Expiry' is for dates"):
        gpuprice.price_table(pl.DataFrame({"Expiry": [IN_A_YEAR]}), **PUT)


def test_a_table_of_local_vols_is_linear_inside_and_flat_beyond(tmp_path):
    def function(spot, time):
        return 0.4 - 0.002 * (min(max(spot, 50), 150) - 50) + 0.1 * min(time, 1)

    terms = NO_VOL | {"maturity": 1.5, "tol": 1e-4}
    expected = gpuprice.price(**terms, local_vol=TABLE)
    result = gpuprice.price(**terms, local_vol=function)
    assert math.isclose(result.price, expected.price, abs_tol=min(result.error, expected.error))
    pl.DataFrame(TABLE).reverse().write_csv(tmp_path / "vols.csv")
    for table in pl.DataFrame(TABLE), pd.DataFrame(TABLE), pa.table(TABLE), tmp_path / "vols.csv":
        assert gpuprice.price(**terms, local_vol=table).price == expected.price


def test_a_local_vol_beside_a_vol_column_gets_a_warning():
    with pytest.warns(UserWarning, match="applies only where column 'vol' is blank"):
        priced = gpuprice.price_table(pl.DataFrame({"vol": [0.3, None]}), **NO_VOL, local_vol=TABLE)
    assert priced["price"][0] == gpuprice.price(**PUT).price != priced["price"][1]
