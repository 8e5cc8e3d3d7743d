"""Surfaces, against the same points priced one by one, and against QuantLib."""

import numpy as np
import polars as pl
import pytest

import gpuprice
import quantlib_peer
from gpuprice._base.settings import GREEKS
from gpuprice._pde.backends import cpu
from support.command import invoke

STRIKES = np.linspace(60.0, 150.0, 46)
PUT = {
    "option_type": "put",
    "spot": 100.0,
    "rate": 0.06,
    "strike": STRIKES,
    "maturity": [0.05, 1.0],
    "vol": [0.15, 0.5],
}
ONE_ROW = {"maturity": [1.0], "vol": [0.3]}
SHARED = [
    {},
    {"option_type": "call", "dividend_yield": 0.08},
    {"dividend_yield": 0.09},
    {"rate": -0.01, "dividend_yield": -0.04},
    ONE_ROW | {"dividends": "0.3:2%|0.8:2%"},
    ONE_ROW | {"option_type": "call", "dividends": "0.5:4%", "rate": "0.4:0.01|1:0.05"},
    ONE_ROW | {"exercise": "bermudan", "exercise_times": "0|0.5"},
    ONE_ROW | {"average": "arithmetic"},
    ONE_ROW
    | {
        "option_type": "call",
        "average": "arithmetic",
        "fixing_count": 3,
        "average_start": -1,
        "average_so_far": 90,
    },
]


def as_book(terms, **settings):
    axes = {
        "strike": np.reshape(terms["strike"], (-1, 1, 1)),
        "maturity": np.reshape(terms["maturity"], (-1, 1)),
    }
    return gpuprice.price(**terms | axes, **settings)


@pytest.mark.parametrize("change", SHARED, ids=str)
def test_one_solve_serves_the_strikes(change, monkeypatch):
    terms, counts, march = PUT | change, [], cpu.march
    fine, scale = as_book(terms, tol=1e-6), np.maximum(STRIKES, 100.0)[:, None, None]
    monkeypatch.setattr(
        cpu, "march", lambda own, *rest: counts.extend(t.shape[1] for t, *_ in own) or march(own, *rest)
    )
    result = gpuprice.surface(**terms)
    assert sum(counts) <= 9 * result.price[0].size and (result.status == "ok").all()
    assert (np.abs(result.price - fine.price) <= result.error + fine.error).all()
    assert (np.abs(result.price - fine.price) <= 1e-5 * scale).all()
    assert (np.diff(result.price, axis=0) * (1 if terms["option_type"] == "put" else -1) >= -1e-7).all()
    assert (np.diff(result.price, 2, axis=0) >= -1e-4).all()


@pytest.mark.parametrize("change", SHARED[1::2], ids=str)
def test_greeks(change):
    result, book = gpuprice.surface(**PUT | change, greeks=True), as_book(PUT | change, greeks=True)
    for name in GREEKS[:-1]:
        expected = getattr(book, name)
        # A strike beside the boundary may fall on its other side, where gamma and theta jump.
        assert np.quantile(np.abs(getattr(result, name) - expected), 0.97) <= 3e-3 * np.abs(expected).max()


def test_against_quantlib():
    result = gpuprice.surface(**PUT | ONE_ROW)
    terms = {
        name: np.broadcast_to(own, STRIKES.shape)
        for name, own in (PUT | ONE_ROW | {"dividend_yield": 0.0}).items()
    }
    expected, _ = quantlib_peer.price(terms, quantlib_peer.fixed_point("highPrecision"))
    assert (np.abs(result.price.ravel() - expected) <= result.error.ravel() + 1e-6).all()


@pytest.mark.parametrize(
    "change",
    [
        {"dividends": "0.5:2"},
        {"absorb_at": 70},
        {"exercise": "european"},
        {"nodes": 40},
        {"maturity": [0.0]},
        {"vol": [0.0]},
    ],
    ids=str,
)
def test_the_rest_are_priced_as_a_book(change):
    terms = PUT | ONE_ROW | {"strike": [0.0, 90.0, 100.0, 110.0]} | change
    assert np.array_equal(gpuprice.surface(**terms).price, as_book(terms).price)


def test_asians_that_differ_only_in_their_carry_do_not_share():
    terms = PUT | {"average": "arithmetic", "strike": [100.0], "maturity": [0.25, 1.0], "vol": [0.2, 0.4]}
    assert np.array_equal(gpuprice.surface(**terms).price, as_book(terms).price)


def test_bits_depend_on_neither_the_other_rows_nor_the_backend():
    whole, one = (
        gpuprice.surface(**PUT),
        gpuprice.surface(**PUT | {"maturity": 1, "vol": 0.15}, backend="numpy"),
    )
    assert np.array_equal(
        [whole.price[:, 1, 0], whole.error[:, 1, 0]], [one.price.ravel(), one.error.ravel()]
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--strike 80:120:3 --maturity 0.25,1 --vol 10%:30%:3,0.5 --dividends 0.5:1%",
        "--strike 100 --expiry 2026-06-19,2026-09-18 --as-of 2026-03-20 --vol 0.5:0.2|1:0.3",
        "--average geometric --strike-type floating --maturity 1 --vol 0.2",
    ],
)
def test_the_file_is_a_book_with_those_prices(tmp_path, flags):
    common = "--option-type", "put", "--spot", 100, "--rate", "4%", "--plot", tmp_path / "a.svg"
    assert invoke("surface", *common, *flags.split(), "-o", tmp_path / "a.csv").exit_code == 0
    again = gpuprice.price_table(pl.read_csv(tmp_path / "a.csv"), as_of="2026-03-20")
    assert again["price"].to_numpy() == pytest.approx(again["input_price"].to_numpy(), abs=1e-3)
    assert again.height == {"--strike 80": 24, "--strike 10": 2}.get(flags[:11], 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strike": "50:150"}, "first:last:count"),
        ({"strike": "50:150:0.5"}, "count of points"),
        ({"strike": [100, -1]}, "strike is -1.0"),
        ({"vol": "10:50:5"}, "vol is 20.0"),
        ({"maturity": []}, "give one value, or a list"),
        ({"spot": [90, 100]}, "spot has several values"),
        ({"strike": "1:2:3000", "maturity": "1:2:3000"}, "18,000,000 points"),
    ],
)
def test_a_bad_term_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        gpuprice.surface(**PUT | change)
