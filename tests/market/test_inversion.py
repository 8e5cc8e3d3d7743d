"""Implied vols of independent reference prices, and of our own."""

from unittest.mock import patch

import numpy as np
import pytest

import gpuprice
from books import random_book, reference_book, scale, take
from gpuprice._market import inversion

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.05}


@pytest.mark.parametrize("name", ["american", "equity", "asian", "awkward"])
def test_reference_prices_give_back_their_vols(name):
    terms, expected = reference_book(name)
    is_flat = np.array([":" not in str(vol) for vol in terms["vol"]])
    terms, expected = take(terms, is_flat), expected[is_flat]
    vol, size = terms.pop("vol").astype(float), scale(terms)
    result, vega = (
        gpuprice.implied_vol(**terms, market_price=expected),
        np.abs(gpuprice.price(**terms, vol=vol, greeks=True).vega),
    )
    miss, ok = np.abs(result.implied_vol - vol), result.status == "ok"
    assert (ok & (miss < 1e-3))[vega > 0.02 * size].all()
    assert (ok | (result.status == "no_solution")).all() and np.isnan(result.implied_vol[~ok]).all()
    again = gpuprice.price(**take(terms, ok), vol=result.implied_vol[ok], tol=3e-6)
    assert (np.abs(again.price - expected[ok]) <= 2e-5 * size[ok]).all()
    # Allowing for the reference's own error.
    assert (miss * vega <= result.vol_error * vega + 1e-6 * size)[ok].all()


@pytest.mark.parametrize(
    "change",
    [
        {"exercise": "european", "vol": 3.0},
        {"vol": 0.004, "strike": 100.1, "rate": 0.001},
        {"exercise": "bermudan", "exercise_times": "0|0.5", "rate": "0.5:0.01|1:0.04"},
        {"rate": -0.005, "dividend_yield": -0.05, "spot": 80.0},
        {"average": "arithmetic", "exercise": "american", "average_start": -1, "average_so_far": 98},
        {"average": "arithmetic", "strike_type": "floating", "strike": None, "fixing_count": 4},
        # In these, more vol lowers the price.
        {"option_type": "call", "absorb_at": 95.0, "strike": 90.0, "rate": 0.1},
        {"option_type": "call", "average": "geometric", "strike": 20.0},
    ],
    ids=str,
)
def test_every_kind(change):
    terms = PUT | {"vol": 0.3} | change
    quote, vol = gpuprice.price(**terms).price, terms.pop("vol")
    result = gpuprice.implied_vol(**terms, market_price=quote)
    assert result.status == "ok" and abs(result.implied_vol - vol) <= result.vol_error + 1e-12 < 2e-3


@pytest.mark.parametrize(
    ("change", "quote", "message"),
    [
        ({"spot": 60}, 39.5, "below the lower bound 40:"),
        ({"spot": 60}, 40, "at the lower bound 40, where the price does not depend on vol"),
        ({"spot": 60.1}, 39.9 + 1e-9, "does not depend on vol"),
        ({}, 0, "at the lower bound 0,"),
        ({}, 100, "not below the upper bound 100:"),
        ({"exercise": "european"}, 96, "upper bound 95.122942:"),
        ({"option_type": "call", "strike": 90}, 12, "below the lower bound 14.389352:"),
        ({}, 99.99, "above the upper bound 99."),
        ({"average": "arithmetic"}, 90, "for vols up to 3"),
        ({"option_type": "call", "average": "geometric"}, 30, "outside the bounds"),
        ({"maturity": 0, "spot": 90}, 11, "worth 10 at every vol"),
    ],
)
def test_no_solution_names_the_bound(change, quote, message):
    result = gpuprice.implied_vol(**PUT | change, market_price=quote)
    assert result.status == "no_solution" and np.isnan(result.implied_vol) and message in result.message


def test_bid_and_ask():
    quotes = {"bid": [9, 0, 9, 12], "ask": [10, 10, 10, 10], "market_price": [None, None, 9.2, None]}
    result = gpuprice.implied_vol(**PUT, **quotes, errors="flag")
    bid, mid, ask, last = gpuprice.implied_vol(**PUT, market_price=[9, 9.5, 10, 9.2]).implied_vol
    assert result.status.tolist() == ["ok", "no_solution", "ok", "invalid"]
    np.testing.assert_equal(result.implied_vol, [mid, np.nan, last, np.nan])
    np.testing.assert_equal(
        [result.bid_vol, result.ask_vol], [[bid, np.nan, bid, np.nan], [ask, ask, ask, np.nan]]
    )
    with pytest.raises(ValueError, match=r"at index 3, bid is 12\.0, above ask"):
        gpuprice.implied_vol(**PUT, **quotes)


def test_a_tol_out_of_reach_is_inaccurate():
    result = gpuprice.implied_vol(**PUT, market_price=10, nodes=20, steps=8)
    assert result.status == "inaccurate" and abs(result.implied_vol - 0.3034) < result.vol_error


def test_bits_depend_on_neither_the_batch_nor_the_backend():
    terms = random_book(40, seed=1)
    terms["market_price"] = gpuprice.price(**terms).price.round(2)
    del terms["vol"]
    whole, some = (
        gpuprice.implied_vol(**terms),
        gpuprice.implied_vol(**take(terms, slice(None, None, -5)), backend="numpy"),
    )
    np.testing.assert_equal(
        [whole.implied_vol[::-5], whole.vol_error[::-5]], [some.implied_vol, some.vol_error]
    )


def test_a_vol_is_not_taken():
    with pytest.raises(TypeError, match="'vol'"):
        gpuprice.implied_vol(**PUT, market_price=10, vol=0.2)


@pytest.mark.parametrize("option_type", ["put", "call"])
def test_a_bound_between_today_and_expiry(option_type):
    terms = {"option_type": option_type, "maturity": 5.0}
    if option_type == "put":
        terms |= {"spot": 30.0, "strike": 100.0, "rate": 0.05, "dividend_yield": 0.2}
    else:
        terms |= {"spot": 100.0, "strike": 30.0, "rate": 0.2, "dividend_yield": 0.05}
    # With no vol, the holder waits until both legs earn the same.
    years = np.log(30.0 * 0.2 / (100.0 * 0.05)) / 0.15
    bound = 100.0 * np.exp(-0.05 * years) - 30.0 * np.exp(-0.2 * years)
    result = gpuprice.implied_vol(**terms, market_price=[bound - 1e-6, bound, bound + 0.5])
    assert f"below the lower bound {bound:.8g}:" in result.message[0]
    assert f"at the lower bound {bound:.8g}," in result.message[1]
    assert abs(gpuprice.price(**terms, vol=result.implied_vol[2]).price - bound - 0.5) < 1e-3


def test_the_kernel_settles_a_book_as_the_general_search_does():
    terms, _ = reference_book("american")
    quotes = gpuprice.price(**terms).price - 0.01 * (np.arange(terms.pop("vol").size) % 7 == 0)
    terms["market_price"] = np.maximum(quotes, 0.0)
    with patch.object(inversion, "_invert_any", side_effect=AssertionError):
        own = gpuprice.implied_vol(**terms)
    with patch.object(inversion, "ordinary_vols", return_value=np.full((3, quotes.size), np.nan)):
        general = gpuprice.implied_vol(**terms)
    assert {"ok", "no_solution"} == set(own.status) and own.message.tolist() == general.message.tolist()
    assert not (np.abs(own.implied_vol - general.implied_vol) > own.vol_error + general.vol_error).any()
