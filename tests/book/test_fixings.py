"""Calendars, past fixings, and the table of closes."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import gpuprice
from gpuprice._api.terms import read_terms
from support.command import invoke

TODAY = date(2026, 4, 8)
APRIL = {"option_type": "call", "spot": 72, "strike": 70, "vol": 0.35, "rate": 0.04, "average": "arithmetic"}
APRIL |= {"average_start": "2026-04-01", "expiry": "2026-04-30", "fixing_calendar": "XNYS"}
# Good Friday is the 3rd.
CLOSES = {date(2026, 4, 1): 71.0, date(2026, 4, 2): 74.5, date(2026, 4, 6): 69.0, date(2026, 4, 7): 70.5}


def days_of(**terms):
    book = read_terms(APRIL | {"maturity": None} | terms, "2025-01-01", None)[1].book
    return [
        date(2025, 1, 1) + timedelta(round(365 * time)) for time in book.averages.fixings(book.maturity)[1]
    ]


@pytest.mark.parametrize(
    ("code", "theirs"),
    [("xnys", ql.UnitedStates(ql.UnitedStates.NYSE)), ("Weekdays", ql.WeekendsOnly()), ("XECB", ql.TARGET())],
    ids=["XNYS", "weekdays", "XECB"],
)
def test_business_days_are_quantlibs_with_both_ends_included(code, theirs):
    expected = [own.to_date() for own in theirs.businessDayList(ql.Date(3, 2, 2025), ql.Date(30, 12, 2027))]
    assert days_of(fixing_calendar=code, average_start="2025-02-03", expiry="2027-12-30") == expected


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_past_fixings_stand_for_their_average(average):
    terms, prices = APRIL | {"as_of": TODAY, "average": average}, np.array([*CLOSES.values()])
    mean = prices.mean() if average == "arithmetic" else np.exp(np.log(prices).mean())
    expected = gpuprice.price(**terms, average_so_far=mean).price
    for cell in prices, "71|74.5|69|70.5":
        assert gpuprice.price(**terms, past_fixings=cell).price == pytest.approx(expected, rel=1e-12)


def test_todays_fixing_is_past_once_its_time_of_day_is():
    terms = APRIL | {"as_of": TODAY, "past_fixings": "71|74.5|69|70.5|72"}
    assert gpuprice.price(**terms, as_of_time="17:00").status == "ok"
    with pytest.raises(gpuprice.InputError, match="past_fixings has 5, but 4 lie before today"):
        gpuprice.price(**terms, as_of_time="15:00")


def test_each_row_counts_its_calendar_from_its_own_day():
    book = pl.DataFrame(
        {"as_of": ["2026-03-30", "2026-04-08"], "past_fixings": [None, "71|74,5|69|70,5"], "rate": "0,04"}
    )
    terms = {name: term for name, term in APRIL.items() if name != "rate"}
    expected = [
        gpuprice.price(**APRIL, as_of=day, past_fixings=past).price
        for day, past in (("2026-03-30", None), (TODAY, [*CLOSES.values()]))
    ]
    assert gpuprice.price_table(book, **terms)["price"].to_list() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"fixing_calendar": "MOON"},
            "fixing_calendar is 'MOON': give weekdays, or an exchange's code.*XNYS",
        ),
        ({"fixing_count": 5}, "fixing_count and fixing_calendar are both given"),
        ({"average_so_far": 70}, "average_so_far and past_fixings are both given"),
        ({"past_fixings": "71|x"}, "'x' is not a price"),
        ({"past_fixings": "1|2|3|-37"}, "no average of 0 or more"),
        ({"fixing_calendar": None}, "the average is continuous"),
        ({"expiry": "2031-04-30"}, "fixings to come: give at most 1,000"),
        ({"average_start": "2026-04-11", "expiry": "2026-04-12"}, "knows no business day"),
        ({"as_of": None, "expiry": None, "maturity": 1, "average_start": 0}, "a date needs a valuation date"),
    ],
)
def test_terms_that_do_not_fit_are_refused(change, message):
    with pytest.raises(gpuprice.InputError, match=message):
        gpuprice.price(**APRIL | {"as_of": TODAY, "past_fixings": [*CLOSES.values()]} | change)


def test_revalue_reads_past_fixings_and_fails_only_the_positions_that_lack_one(tmp_path):
    names = ["CL", "GAP", "TWICE", "BAD"]
    pl.DataFrame({"underlying": [*names, "GAP"], "average_so_far": [None] * 4 + [71.25], **APRIL}).write_csv(
        tmp_path / "book.csv"
    )
    lines = [f"{name},{day},{price}" for name in names for day, price in CLOSES.items()]
    lines = [
        line.replace("BAD,2026-04-02,74.5", "BAD,2026-04-02,abc")
        for line in lines
        if line != "GAP,2026-04-06,69.0"
    ]
    lines += ["CL,2026-04-01,71", "CL,2026-04-08,1", "TWICE,2026-04-07,70"]
    (tmp_path / "closes.csv").write_text("\n".join(["underlying,date,price", *lines]))
    done = invoke(
        "revalue",
        tmp_path / "book.csv",
        "--fixings",
        tmp_path / "closes.csv",
        "--as-of",
        TODAY,
        "-o",
        tmp_path / "run",
    )
    positions = pl.read_parquet(tmp_path / "run" / "positions.parquet")
    assert done.exit_code == 3 and positions["status"].to_list() == ["ok", *["invalid"] * 3, "ok"]
    assert positions["price"][0] == pytest.approx(positions["price"][4], rel=1e-12)
    gap, twice, bad = positions["message"][1:4]
    assert "has no price for 'GAP' on 2026-04-06" in gap
    assert "2026-04-07" in twice and "has another price for this day" in twice
    assert "2026-04-02" in bad and "price is 'abc'" in bad


def test_closes_serve_even_fixings_only_if_they_fall_on_days(tmp_path):
    book = pl.DataFrame(APRIL | {"underlying": "CL", "average_start": "2026-03-31", "fixing_count": [5, 7]})
    closes = pl.DataFrame({"underlying": "CL", "date": list(CLOSES), "price": list(CLOSES.values())})
    gpuprice.revalue(book.drop("fixing_calendar"), fixings=closes, as_of=TODAY, output=tmp_path)
    positions = pl.read_parquet(tmp_path / "positions.parquet")
    terms = APRIL | {"average_start": "2026-03-31", "fixing_calendar": None, "fixing_count": 5}
    assert positions["price"][0] == gpuprice.price(**terms, as_of=TODAY, average_so_far=69.0).price
    assert "do not fall on whole days" in positions["message"][1]
