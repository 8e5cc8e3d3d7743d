"""The method of lines against its own papers."""

import numpy as np
import pytest

import gpuprice
from support.oracles import perpetual_put
from validation import PAPERS

AMERICANS = [case for cases in PAPERS.values() for case in cases if "average" not in case[1]]
MARKET = {"strike": 100.0, "vol": 0.3, "rate": 0.08, "dividend_yield": 0.02}


@pytest.mark.parametrize(
    ("case", "terms", "what", "printed", "converged"), AMERICANS, ids=[own[0] for own in AMERICANS]
)
def test_the_papers_tables(case, terms, what, printed, converged):
    last_digit = 0.5 * 10.0 ** -len(converged.partition(".")[2])
    if what == "boundary":
        edge = gpuprice.exercise_boundary(**terms, times=[0], method="mol").boundary[0]
        assert abs(edge - float(converged)) <= max(2e-4 * terms["strike"], last_digit)
    else:
        result = gpuprice.price(**terms, method="mol")
        assert result.status == "ok" and abs(result.price - float(converged)) <= result.error + last_digit


def test_it_tends_to_the_perpetual_put():
    terms = MARKET | {"option_type": "put", "maturity": 100, "method": "mol"}
    prices, edge = perpetual_put(**MARKET, spot=np.array([70.0, 100.0, 150.0]))
    assert gpuprice.price(**terms, spot=[70, 100, 150]).price == pytest.approx(prices, abs=2e-3)
    assert gpuprice.exercise_boundary(**terms, times=[0]).boundary[0] == pytest.approx(edge, abs=2e-3)


@pytest.mark.parametrize(("option_type", "sign"), [("put", -1), ("call", 1)])
def test_meyers_identity_for_gamma_at_the_boundary(option_type, sign):
    terms = MARKET | {"option_type": option_type, "maturity": 1, "dividend_yield": 0.06, "method": "mol"}
    edge = gpuprice.exercise_boundary(**terms, times=[0]).boundary[0]
    result = gpuprice.price(**terms, spot=edge * (1 - sign * 2e-4), greeks=True, nodes=769, steps=128)
    assert result.gamma == pytest.approx(2 * sign * (0.06 * edge - 0.08 * 100) / (0.3 * edge) ** 2, rel=3e-3)
    assert result.delta == pytest.approx(sign, abs=1e-3)


def test_the_boundary_through_time_with_its_gaps():
    terms = {
        "option_type": "put",
        "strike": 100,
        "maturity": 0.5,
        "vol": 0.4,
        "rate": 0.12,
        "dividends": "0.15:1.5|0.4:2",
    }
    own, expected = (
        gpuprice.exercise_boundary(**terms, times=[0.025, 0.1, 0.2, 0.3, 0.45, 0.5], method=method)
        for method in ("mol", "fd")
    )
    assert np.isnan(own.boundary).tolist() == [False, True, False, True, False, False]
    assert not (np.abs(own.boundary - expected.boundary) > own.error + expected.error).any()
    with pytest.raises(ValueError, match="method fem does not find this boundary"):
        gpuprice.exercise_boundary(**terms, method="fem")


def test_a_second_boundary_that_it_cannot_see_is_never_ok():
    terms = {
        "option_type": "put",
        "spot": 84.56,
        "strike": 100,
        "maturity": 0.212,
        "vol": 1.11,
        "rate": 0.148,
    }
    terms |= {"dividend_yield": 0.029, "absorb_at": 95.23, "dividends": "0.022:0.645|0.137:0.079|0.17:0.22"}
    own, expected = gpuprice.price(**terms, method="mol", nodes=200, steps=32), gpuprice.price(**terms)
    assert own.status == "inaccurate" and abs(own.price - expected.price) <= own.error
