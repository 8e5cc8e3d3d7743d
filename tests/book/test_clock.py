"""Times of day, against the same contracts with their lives written in years."""

from datetime import time

import polars as pl
import pytest

import gpuprice
from support.command import invoke

HOUR = 1 / (24 * 365)
PUT = {"option_type": "put", "spot": 100.0, "strike": 100.5, "vol": 0.3, "rate": 0.04}
TODAY = {"as_of": "2026-03-20"}


@pytest.mark.parametrize(
    ("timed", "in_years"),
    [
        ({"expiry": "2026-03-20", "as_of_time": "10:00"}, {"maturity": 6 * HOUR}),
        ({"expiry": "2026-03-20", "as_of_time": "3:30 PM"}, {"maturity": 0.5 * HOUR}),
        (
            {"expiry": "2026-03-20", "as_of_time": time(12), "expiry_time": "12:00:36"},
            {"maturity": HOUR / 100},
        ),
        ({"expiry": "2026-03-21", "as_of_time": "12:30 am", "expiry_time": "9:30"}, {"maturity": 33 * HOUR}),
        ({"expiry": "2026-03-21", "expiry_time": "soon"}, {"maturity": 24 * HOUR}),
        ({"maturity": 0.123, "as_of_time": "10:00"}, {"maturity": 0.123}),
        # After the close, a dividend on the day of expiry is still due, and today's is gone.
        (
            {"expiry": "2026-03-22", "as_of_time": "21:00", "dividends": "2026-03-20:9|2026-03-22:1"},
            {"maturity": 43 * HOUR, "dividends": [(43 * HOUR * (1 - 1e-12), 1.0)]},
        ),
        ({"expiry": "2026-03-20", "as_of_time": "9:00", "dividends": "2026-03-20:9"}, {"maturity": 7 * HOUR}),
        (
            {"expiry": "2026-03-21", "as_of_time": "10:00", "vol": "2026-03-20:50%|2026-03-21:30%"},
            {"maturity": 30 * HOUR, "vol": {6 * HOUR: 0.5, 30 * HOUR: 0.3}},
        ),
        (
            {
                "expiry": "2026-03-21",
                "as_of_time": "10:00",
                "average": "arithmetic",
                "fixing_times": "2026-03-20|2026-03-21",
            },
            {"maturity": 30 * HOUR, "average": "arithmetic", "fixing_times": [6 * HOUR, 30 * HOUR]},
        ),
    ],
    ids=str,
)
def test_hours_count_only_with_an_as_of_time(timed, in_years):
    expected = gpuprice.price(**PUT | in_years).price
    assert gpuprice.price(**PUT | timed, **TODAY).price == pytest.approx(expected, abs=1e-4)


def test_each_row_has_its_own_times_and_its_own_faults():
    book = pl.DataFrame(
        {
            "as_of_time": ["10:00", None, "16:01", "25:00", "10:00"],
            "expiry_time": [None, "x", None, None, "4pm EST"],
        }
    )
    priced = gpuprice.price_table(book, **PUT, **TODAY, expiry="2026-03-20")
    assert priced["status"].to_list() == ["ok", "ok", "expired", "invalid", "invalid"]
    assert priced["price"][0] > priced["price"][1] == 0.5
    starts = [
        "as_of_time is after expiry_time",
        "as_of_time is '25:00': give a time",
        "expiry_time is '4pm EST'",
    ]
    assert all(map(str.startswith, priced["message"][2:], starts))


def test_a_same_day_chain_gives_vols_that_revalue_reads(tmp_path):
    quote = gpuprice.price(**PUT, maturity=15.5 * HOUR).price
    terms = {"underlying": ["A"], "type": "put", "strike": 100.5, "expiry": "2026-03-20", "spot": 100.0}
    pl.DataFrame(terms | {"price": quote}).write_csv(chain := tmp_path / "chain.csv")
    flags = "--as-of", "2026-03-20", "--as-of-time", "00:30", "--rate", "0.04"
    vols = tmp_path / "vols.csv"
    assert invoke("implied-vol", chain, *flags, "-o", vols).exit_code == 0
    assert pl.read_csv(vols).select("used_expiry", "implied_vol").row(0) == (
        "2026-03-20",
        pytest.approx(0.3, abs=1e-4),
    )
    run = gpuprice.revalue(
        pl.DataFrame(terms), vols=vols, rate=0.04, as_of_time="00:30", output=tmp_path / "run", **TODAY
    )
    assert run.summary["value"][-1] == pytest.approx(quote, abs=1e-3)
    assert pl.read_csv(run.output / "by_expiry.csv")["expiry"].to_list() == ["2026-03-20"]
    assert pl.read_csv(run.output / "exercise.csv").select("date", "reason").rows() == [
        ("2026-03-20", "expiry")
    ]


def test_a_surface_and_a_boundary_take_the_times_too():
    timed = PUT | TODAY | {"expiry": "2026-03-21", "as_of_time": "10:00"}
    assert gpuprice.surface(**timed).maturity == pytest.approx([30 * HOUR])
    assert gpuprice.exercise_boundary(**timed, times="2026-03-21").time == pytest.approx([30 * HOUR])
