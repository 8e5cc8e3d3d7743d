"""Prices and their errors against independent values."""

import numpy as np
import pytest

import gpuprice
import quantlib_peer
from books import REFERENCE_ERROR, random_book, reference_book, scale
from support.oracles import binomial, perpetual_put
from support.samples import PUT, PUT_PRICE


@pytest.mark.parametrize(
    ("book", "tol"),
    [
        ("american", 1e-3),
        ("american", 1e-5),
        ("american", 1e-6),
        ("american_wide", 1e-5),
        ("awkward", 1e-5),
        ("equity", 1e-5),
        ("asian", 1e-5),
        ("asian_awkward", 1e-5),
        ("asian_published", 1e-5),
    ],
)
def test_every_row_is_ok_within_tol_and_within_its_error(book, tol):
    terms, expected = reference_book(book)
    result = gpuprice.price(**terms, tol=tol)
    missed = np.abs(result.price - expected) / scale(terms)
    assert (result.status == "ok").all()
    assert missed.max() <= tol
    assert np.mean(missed <= result.error / scale(terms) + REFERENCE_ERROR[book]) >= 0.99


@pytest.mark.parametrize(
    ("book", "tol"),
    [("american", 1e-5), ("american", 1e-6), ("american_wide", 1e-5), ("equity", 1e-5), ("asian", 1e-5)],
)
def test_error_is_not_idly_large(book, tol):
    terms, expected = reference_book(book)
    result = gpuprice.price(**terms, tol=tol)
    on_grid = result.error > 1e-12 * scale(terms)
    assert np.median(result.error[on_grid]) < 20 * np.median(np.abs(result.price - expected)[on_grid])


def test_rms_error_at_the_default_tol():
    terms, expected = reference_book("american")
    assert np.sqrt(np.mean(((gpuprice.price(**terms).price - expected) / scale(terms)) ** 2)) <= 1e-6


def test_fresh_contracts_against_quantlib():
    terms = random_book(150, seed=1)
    expected, _ = quantlib_peer.price(terms, quantlib_peer.fixed_point("highPrecision"))
    result = gpuprice.price(**terms, tol=1e-7)
    assert (result.status == "ok").all()
    assert (np.abs(result.price - expected) <= 1e-7 * scale(terms)).all()


@pytest.mark.parametrize(
    ("terms", "expected", "last_digit"),
    [
        pytest.param(PUT, PUT_PRICE, 1e-6, id="Meyer and van der Hoek"),
        pytest.param(
            PUT | {"spot": 1, "strike": 1, "maturity": 0.001, "vol": 0.2, "dividend_yield": 0.02},
            0.0024871,
            1e-7,
            id="Meyer, Table 1",
        ),
    ],
)
def test_published_prices(terms, expected, last_digit):
    result = gpuprice.price(**terms, tol=1e-8)
    assert result.status == "ok"
    assert result.price == pytest.approx(expected, abs=last_digit)


@pytest.mark.parametrize(
    ("option_type", "spot", "maturity", "vol", "rate", "dividend_yield"),
    [
        pytest.param("put", 55, 3, 0.1, -0.01, -0.03, id="between two boundaries"),
        pytest.param("put", 28, 5, 0.15, -0.01, -0.04, id="near the lower boundary"),
        pytest.param("put", 60, 10, 0.2, -0.02, -0.04, id="the two boundaries meet"),
        pytest.param("put", 30, 10, 0.01, -0.02, -0.06, id="carried up to the lower boundary"),
        pytest.param("call", 130, 2, 0.15, -0.04, -0.01, id="a call with two boundaries"),
        pytest.param("put", 90, 2, 0.2, 0.0, -0.05, id="no rate and a negative yield"),
        pytest.param("put", 135, 5, 0.01, 0.02, 0.08, id="a fast forward ends at the strike"),
        pytest.param("put", 70, 8, 0.005, 0.05, 0.1, id="a fast forward meets the boundary"),
        pytest.param("put", 88.8, 5, 0.02, 0.114, 0.178, id="the kink is dragged past the spot"),
        pytest.param("call", 150, 6, 0.03, 0.1, 0.05, id="a call drifts to its boundary"),
        pytest.param("put", 120, 4, 2.5, 0.03, 0.01, id="very high vol"),
    ],
)
def test_hard_contracts_against_a_tree(option_type, spot, maturity, vol, rate, dividend_yield):
    terms = {"option_type": option_type, "spot": spot, "strike": 100, "maturity": maturity, "vol": vol}
    terms |= {"rate": rate, "dividend_yield": dividend_yield}
    result = gpuprice.price(**terms)
    assert result.status == "ok"
    assert result.price == pytest.approx(binomial(**terms), abs=1e-5 * scale(terms))


@pytest.mark.parametrize(("vol", "rate", "dividend_yield"), [(0.3, 0.2, 0), (0.03, 0.1, 0.02), (1, 0.3, 0.4)])
def test_a_long_put_is_perpetual_right_up_to_its_boundary(vol, rate, dividend_yield):
    market = {"strike": 100.0, "vol": vol, "rate": rate, "dividend_yield": dividend_yield}
    _, boundary = perpetual_put(spot=100.0, **market)
    spots = boundary * (1 + np.geomspace(1e-5, 1, 40))
    result = gpuprice.price(option_type="put", spot=spots, maturity=100, **market)
    assert (result.status == "ok").all()
    assert (np.abs(result.price - perpetual_put(spot=spots, **market)[0]) <= result.error).all()
