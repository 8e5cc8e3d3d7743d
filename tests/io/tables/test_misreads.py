"""What a table says twice is compared, and a unit that could be misread is noticed."""

import numpy as np
import polars as pl
import pytest

import gpuprice
from support.command import invoke

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "vol": 0.3, "rate": 0.04}


def priced(columns, **keywords):
    return gpuprice.price_table(pl.DataFrame(columns), **PUT | keywords)


def price_on(as_of, **terms):
    return gpuprice.price(**PUT | {"expiry": "2026-09-18"} | terms, as_of=as_of).price


@pytest.fixture
def imply(tmp_path):
    def imply(content, *flags):
        (tmp_path / "quotes.csv").write_text(content)
        done = invoke(
            "implied-vol", tmp_path / "quotes.csv", "--rate", "4%", *flags, "-o", tmp_path / "vols.csv"
        )
        return done, pl.read_csv(tmp_path / "vols.csv") if done.exit_code != 2 else None

    return imply


DAYS = ["2026-03-20", "2026-05-04", "2026-03-20", "2026-07-01"]
DATED = {
    "expiry": "2026-09-18",
    "dividends": "2026-04-10:1|2026-07-10:1",
    "rate": "2026-08-01:3%|2027-08-01:5%",
}


@pytest.mark.parametrize("in_columns", [True, False], ids=["in columns", "as keywords"])
def test_each_row_counts_every_date_from_its_own(in_columns):
    table = priced({"Quote Date": DAYS} | DATED) if in_columns else priced({"Quote Date": DAYS}, **DATED)
    assert table["price"].to_list() == [price_on(day, **DATED) for day in DAYS]


def test_a_rows_date_wins_with_a_warning_and_a_blank_takes_the_given_one():
    with pytest.warns(
        UserWarning, match="'as_of' is used as the valuation date, although 2026-01-05 is given"
    ):
        table = priced({"as_of": [DAYS[0], None], "expiry": "2026-09-18"}, as_of="2026-01-05")
    assert table["price"].to_list() == [price_on(DAYS[0]), price_on("2026-01-05")]
    table = priced({"as_of": [*DAYS[:2], None, "soon"], "expiry": "2026-09-18"})
    assert table["message"].str.head(13).to_list() == ["", "", "as_of is miss", "as_of is 'soo"]
    assert (
        priced({"as_of": DAYS, "expiry": "2026-09-18"}, as_of=DAYS[1], column={"as_of": None})[
            "price"
        ].n_unique()
        == 1
    )


@pytest.mark.parametrize("header", ["trade_date", "Last Trade Date", "date", "Date Acquired"])
def test_the_date_of_a_trade_is_not_the_valuation_date(header):
    assert priced({header: ["2026-01-05"], "expiry": "2026-09-18"}, as_of=DAYS[0])["price"][0] == price_on(
        DAYS[0]
    )


@pytest.mark.parametrize(
    ("cell", "count", "flags", "day"),
    [
        ("2026-03-19", "x", [], "2026-03-19"),
        ("2026-03-19", "dte", ["--as-of", DAYS[0]], "2026-03-19"),
        ("2026-03-19", "x", ["--as-of", DAYS[0]], DAYS[0]),
        ("2026-03-19 14:03", "x", [], None),
        ("1773936800000", "x", [], None),
    ],
)
def test_a_chains_trade_date_is_its_day_only_if_it_cannot_be_a_last_trades(imply, cell, count, flags, day):
    done, out = imply(
        f"type,spot,strike,expiry,bid,ask,trade_date,{count}\nput,100,100,2026-09-18,7,8,{cell},183", *flags
    )
    assert out["used_as_of"][0] == day if day else "give --as-of" in done.stderr
    assert ("'trade_date' is not used" in done.stderr) == (day == DAYS[0])


def test_a_local_vol_is_for_one_day():
    table = priced({"as_of": DAYS[:2], "expiry": "2026-09-18"}, vol=None, local_vol=lambda spot, time: 0.3)
    assert table["status"].to_list() == ["ok", "invalid"] and "price each day apart" in table["message"][1]


@pytest.mark.parametrize(
    "witness",
    [
        {"dte": 140},
        {"DTE": "141d"},
        {"symbol": "XYZ260807P00100000"},
        {"yte": 0.3836},
        {"expiration": "2026-08-07"},
        {"maturity": 140},
    ],
    ids=str,
)
@pytest.mark.parametrize("expiry", ["7/8/2026", "8/7/2026"])
def test_agreement_settles_the_order_of_a_date(expiry, witness):
    assert priced({"expiry": [expiry]} | witness, as_of=DAYS[0])["price"][0] == price_on(
        DAYS[0], expiry="2026-08-07"
    )
    assert "--date-order" in priced({"expiry": [expiry]}, as_of=DAYS[0])["message"][0]


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"dte": [182, 30]}, ["'dte' has 30 days", "expiry is 182 days from 2026-03-20"]),
        ({"symbol": ["XYZ260918P100", "XYZ260821P100"]}, ["'XYZ260821P100'", "another expiry, 2026-09-18"]),
        ({"symbol": ["XYZ260918P100", "XYZ 18SEP26 105 P"], "strike": 100}, ["105 P", "another strike, 100"]),
        (
            {"Description": ["XYZ260918P100", "XYZ 18SEP26 100 C"], "type": "put"},
            ["100 C", "another option_type, put"],
        ),
    ],
)
def test_disagreement_is_an_error_that_names_both(other, named):
    table = priced({"expiry": ["2026-09-18"] * 2} | other, as_of=DAYS[0])
    assert table["status"].to_list() == ["ok", "invalid"] and all(own in table["message"][1] for own in named)


def test_days_alone_are_a_life_and_trading_days_are_no_disagreement():
    assert priced({"Days to Expiration": [182]})["price"][0] == price_on(DAYS[0])
    assert priced({"expiry": ["2026-09-18"], "dte": 126}, as_of=DAYS[0])["price"][0] == price_on(DAYS[0])


def test_a_maturity_in_days_with_nothing_to_show_it(imply):
    assert "looks like days" in priced({"maturity": [7, 35, 182]})["message"][0]
    with pytest.warns(UserWarning, match="is read as years, but looks like days"):
        priced({"maturity": [7, 35, 63]})
    assert priced({"maturity": [1, 2, 30]})["status"].to_list() == ["ok"] * 3
    chain = "type,spot,strike,Maturity,bid,ask\ncall,102.5,100,49,6.1,6.12\n"
    assert "--column 'days_to_expiry=Maturity'" in imply(chain)[1]["message"][0]
    assert imply(chain, "--column", "days_to_expiry=Maturity")[1]["implied_vol"][0] == pytest.approx(
        0.3, abs=1e-3
    )


def test_strikes_in_thousandths_or_far_from_the_spot():
    table = priced({"symbol": ["XYZ260918P00100000"], "strike": [100_000]}, as_of=DAYS[0])
    assert table["price"][0] == price_on(DAYS[0])
    with pytest.warns(UserWarning, match="every strike is over 20 times above its spot, as 9750 is for 100"):
        priced({"strike": [9750, 10_000]}, maturity=1)
    priced({"strike": [9750, 100]}, maturity=1)


def test_two_headers_for_one_column():
    expected = gpuprice.price(**PUT | {"vol": [0.2, 0.25]}, maturity=1).price.tolist()
    for columns in (
        {"vol": [0.2, 0.25], "IV": ["20%", "25%"]},
        {"vol": [0.2, None], "IV": [0.2, 0.25]},
        {"sigma": ["high", "low"], "IV": [0.2, 0.25]},
        {"Type": ["Margin", "Cash"], "Put/Call": ["P", "P"], "vol": [0.2, 0.25]},
    ):
        assert priced(columns, maturity=1)["price"].to_list() == expected
    with pytest.raises(gpuprice.InputError, match="'vol' and 'IV' both mean vol, and differ"):
        priced({"vol": [0.2, 0.25], "IV": [0.2, 0.3]}, maturity=1)
    # Past the rows that are sampled, a difference fails its own row.
    table = priced({"vol": np.full(1500, 0.2), "IV": 0.2 + 0.1 * (np.arange(1500) == 1400)}, maturity=1)
    assert (table["status"] != "ok").arg_true().to_list() == [1400]


@pytest.mark.parametrize("mark", ["N/A", "n/a", "--", "-"])
def test_a_placeholder_is_a_blank(mark):
    table = priced({"dividend_yield": [mark], "vol": mark, "exercise": mark}, maturity=1)
    assert table["price"][0] == gpuprice.price(**PUT, maturity=1).price


@pytest.mark.parametrize(
    "header",
    [
        "Call Bid,Call Ask,Strike,Put Bid,Put Ask",
        "bid_c,ask_c,strike,bid_p,ask_p",
        "Bid (call),Ask (call),Strike,Bid (put),Ask (put)",
        "CE.bid,CE.ask,strikePrice,PE.bid,PE.ask",
        "Bid,Ask,Strike,Bid.1,Ask.1",
        "Bid,Ask,Strike,Bid,Ask",
    ],
)
@pytest.mark.parametrize("step", [1, -1], ids=["calls on the left", "calls on the right"])
def test_calls_and_puts_side_by_side(imply, header, step):
    lines = header, "7.67,7.69,97.5,2.16,2.18", "6.1,6.12,100,3.09,3.11"
    text = "\n".join(",".join(line.split(",")[::step]) for line in lines)
    done, out = imply(text, "--spot", 102.5, "--maturity", 49 / 365)
    assert (
        out["option_type"].to_list() == ["call", "put"] * 2 and (out["implied_vol"] - 0.3).abs().max() < 1e-3
    )
    assert "Warning" not in done.stderr


def test_one_strike_does_not_show_the_sides_and_one_side_can_still_be_named(imply):
    flags = "--spot", 102.5, "--maturity", 49 / 365
    assert "taken for the calls'" in imply("Bid,Ask,Strike,Bid,Ask\n6.1,6.12,100,3.09,3.11", *flags)[0].stderr
    one_side = "--option-type", "put", "--column", "bid=p_bid", "--column", "ask=p_ask"
    assert imply("c_bid,c_ask,strike,p_bid,p_ask\n6.1,6.12,100,3.09,3.11", *flags, *one_side)[1].height == 1


def test_an_ambiguous_date_in_a_title_is_not_guessed(imply):
    chain = "Quotes as of 3/4/2026\ntype,spot,strike,expiry,price\nput,100,100,2026-09-18,7\n"
    done, _ = imply(chain)
    assert done.exit_code == 2 and "give --as-of" in done.stderr and "2026-03-04 or 2026-04-03" in done.stderr
    assert imply(chain, "--date-order", "dmy")[1]["used_as_of"][0] == "2026-04-03"


def test_several_days_are_not_arbitrage_against_each_other(imply):
    rows = (
        f"put,100,{strike},2026-09-18,{day},{price_on(day, strike=strike, vol=vol)}"
        for day, vol in ((DAYS[0], 0.2), (DAYS[1], 0.4))
        for strike in (95, 100, 105)
    )
    _, out = imply("type,spot,strike,expiry,date,price\n" + "\n".join(rows))
    assert (
        out["implied_vol"].to_list() == pytest.approx([0.2] * 3 + [0.4] * 3, abs=1e-4)
        and not out["arbitrage"].count()
    )
