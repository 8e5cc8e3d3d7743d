import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.stats import norm

import gpuprice
from support.command import invoke

CURVE, STRIKES = "-0.1:75|0.1:72|0.3:70|0.6:78", np.array([60.0, 70.0, 80.0])
TERMS = {"strike": STRIKES, "maturity": 0.5, "vol": 0.35, "rate": 0.06}


def black(kind, forward, strike, maturity, vol, rate):
    sign, deviation = 1 if kind == "call" else -1, vol * np.sqrt(maturity)
    upper = np.log(forward / strike) / deviation + deviation / 2
    paid = forward * norm.cdf(sign * upper) - strike * norm.cdf(sign * (upper - deviation))
    return sign * np.exp(-rate * maturity) * paid


def quantlibs_american(kind, forward, strike, maturity, vol, rate):
    today = ql.Settings.instance().evaluationDate = ql.Date(20, 3, 2026)
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360()))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, ql.Actual360()))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(forward)), rates, rates, vols)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(360 * maturity)))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_european_is_blacks(kind):
    result = gpuprice.price(option_type=kind, forward=72, exercise="european", greeks=True, **TERMS)
    assert result.price == pytest.approx(black(kind, 72, **TERMS), rel=1e-12)
    assert result.rho == pytest.approx(-0.5 * result.price)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("how", [{}, {"nodes": 400, "steps": 100}, {"method": "mol"}], ids=str)
def test_an_american_is_quantlibs_at_a_yield_equal_to_the_rate_and_so_is_its_rho(kind, how):
    def theirs(rate):
        return np.array([quantlibs_american(kind, 72.0, strike, 0.5, 0.35, rate) for strike in STRIKES])

    result = gpuprice.price(option_type=kind, forward=72, greeks=True, **TERMS, **how)
    assert (np.abs(result.price - theirs(0.06)) <= result.error).all()
    assert result.rho == pytest.approx((theirs(0.061) - theirs(0.059)) / 0.002, rel=0.01)


def test_a_rate_curve_is_a_futures_yield_too():
    put = {"option_type": "put", **TERMS, "rate": "0.1:8%|1:3%"}
    on_a_future, on_a_share = (
        gpuprice.price(**put, forward=72),
        gpuprice.price(**put, spot=72, dividend_yield=put["rate"]),
    )
    assert (on_a_future.price == on_a_share.price).all()


def test_a_call_or_a_put_is_on_the_future_in_force_at_its_expiry_and_its_delta_is_to_the_first():
    call = {"option_type": "call", **TERMS, "greeks": True}
    on_curve, alone = gpuprice.price(**call, forward=CURVE), gpuprice.price(**call, forward=78)
    assert (np.abs(on_curve.price - alone.price) <= alone.error).all()
    assert (on_curve.error <= 1e-5 * np.maximum(72, STRIKES)).all()
    assert on_curve.delta == pytest.approx(alone.delta * 78 / 72, rel=1e-3)
    assert on_curve.gamma == pytest.approx(alone.gamma * (78 / 72) ** 2, rel=1e-2)
    last_day = gpuprice.price(option_type="future", forward=CURVE, maturity=[0.0, 0.3, 0.31])
    assert last_day.price.tolist() == [72.0, 70.0, 78.0]


def test_a_forward_is_read_only_where_there_is_no_spot():
    book = pl.DataFrame(
        {"spot": ["72", "72", None, None, None], "forward": ["80", "junk", "72", "junk", None]}
    )
    priced = gpuprice.price_table(book, option_type="call", **TERMS | {"strike": 70})
    assert priced["price"][0] == priced["price"][1] > priced["price"][2] + 0.5
    assert priced["message"][3].startswith("forward is 'junk'") and priced["message"][4].startswith(
        "spot is missing"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dividend_yield": 0.02}, "dividend_yield is given, but a forward has no use"),
        ({"dividends": "0.1:1"}, "dividends is given, but a forward has no use"),
        ({"forward": "0.1:72|0.3:70"}, "forward ends at time 0.3, but is needed up to 0.5"),
        ({"forward": "0.6:72|0.3:70"}, "sort the curve by time"),
        ({"forward": "0.3:72|0.6:0"}, "give a price above 0"),
    ],
)
def test_what_a_future_cannot_have_is_refused(change, message):
    with pytest.raises(gpuprice.InputError, match=message):
        gpuprice.price(**{"option_type": "put", "forward": 72} | TERMS | change)


@pytest.mark.parametrize(
    "others", [{}, {"average": "arithmetic", "fixing_count": 30}], ids=["american", "asian"]
)
def test_implied_vols_and_surfaces_work_on_futures(others):
    call = {"option_type": "call", "forward": CURVE, **TERMS, **others}
    prices = gpuprice.price(**call).price
    assert gpuprice.surface(**call).price.ravel() == pytest.approx(prices, abs=1e-3)
    del call["vol"]
    assert gpuprice.implied_vol(**call, market_price=prices).implied_vol == pytest.approx(0.35, abs=2e-4)


def test_the_commands_take_a_forward():
    put = (
        "--option-type",
        "put",
        "--forward",
        72,
        "--strike",
        70,
        "--maturity",
        0.5,
        "--vol",
        0.35,
        "--rate",
        0.06,
    )
    assert invoke("surface", *put).exit_code == invoke("boundary", *put).exit_code == 0


def test_scenarios_move_every_future_by_one_factor_and_a_rate_moves_none(tmp_path):
    book = pl.DataFrame(
        {
            "underlying": "CL",
            "option_type": ["call", "put", "future"],
            "strike": [75.0, 70.0, None],
            "maturity": [0.5, 0.5, 0.25],
            "average": [None, "arithmetic", None],
            "fixing_times": [None, "0.05|0.1|0.2|0.4", None],
        }
    )
    market = pl.DataFrame({"underlying": ["CL"], "forward": CURVE, "vol": 0.35, "rate": 0.06})
    shocks = pl.DataFrame({"scenario": ["later"], "spot_shock": 0.1, "rate_shock": 0.02, "days": 54.75})
    run = gpuprice.revalue(book, market=market, scenarios=shocks, as_of="2026-03-20", output=tmp_path)
    moved = {"forward": "0.15:77|0.45:85.8", "maturity": 0.35, "vol": 0.35, "rate": 0.08}
    call = gpuprice.price(option_type="call", strike=75, **moved).price
    past = {"fixing_times": "-0.1|-0.05|0.05|0.25", "past_fixings": "79.2|79.2"}
    put = gpuprice.price(option_type="put", strike=70, average="arithmetic", **moved, **past).price
    total = run.summary.row(-1, named=True)
    assert total["value"] + run.scenario_pnl["pnl"][-1] == pytest.approx(call + put + 77.0, abs=2e-3)
    assert total["cash_delta"] == pytest.approx(72.0 * total["delta"])
