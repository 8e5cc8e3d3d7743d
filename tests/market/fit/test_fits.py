from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import gpuprice
from chains import RATE, TODAY, Underlying
from gpuprice._book.smiles import Smiles
from gpuprice._market.black import unit_time_value
from support.command import ROOT

PLAIN = Underlying()
IS_CALL = pl.col("option_type") == "call"


def fit(chain, **others):
    return gpuprice.fit_market(chain, **{"rate": RATE, "as_of": TODAY} | others)


def forward_misses(result, truth="true_forward"):
    true = result.quotes.group_by(expiry="used_expiry").agg(pl.col(truth).first())
    both = result.forwards.join(true, on="expiry")
    return both.with_columns(miss=(pl.col("forward") - pl.col(truth)).abs())


def vol_miss(result, within=1.5):
    near = result.quotes.filter(pl.col("deviations").abs() < within)
    return ((near["fitted_vol"] - near["true_vol"]) ** 2).mean() ** 0.5


def market_of(result):
    return result.market.drop("underlying").row(0, named=True) | {"as_of": TODAY, "exercise": "european"}


@pytest.fixture(scope="module")
def reference():
    return fit(ROOT / "tests" / "data" / "chain.csv")


def test_the_reference_chain_gives_back_what_made_it(reference):
    quotes = reference.quotes.with_columns(pl.col("expected_vol", "expected_forward").cast(pl.Float64))
    misses = forward_misses(replace(reference, quotes=quotes), "expected_forward")
    assert (misses["miss"] / misses["forward"]).max() < 5e-4
    assert (misses["miss"] < misses["forward_error"]).all()
    assert ((quotes["fitted_vol"] - quotes["expected_vol"]) ** 2).mean() ** 0.5 < 0.0015
    assert (quotes["outlier"] == (quotes["expected_stale"] == "True")).all()
    assert quotes.filter(~pl.col("outlier"))["within_spread"].mean() > 0.95


def test_parity_alone_would_miss_the_forward_of_quantlibs_americans():
    rate, borrow, today = 0.08, 0.01, ql.Date(20, 3, 2026)
    ql.Settings.instance().evaluationDate = today
    flat = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, own, ql.Actual365Fixed())) for own in (borrow, rate)
    ]
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    engine = ql.QdFpAmericanEngine(
        ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *flat, vol)
    )
    rows = []
    for kind, code in ("call", ql.Option.Call), ("put", ql.Option.Put):
        for strike in range(70, 150, 5):
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(code, strike), ql.AmericanExercise(today, today + 365)
            )
            option.setPricingEngine(engine)
            rows.append((kind, strike, option.NPV()))
    chain = pl.DataFrame(rows, ["option_type", "strike", "market_price"], orient="row")
    result = fit(chain, spot=100, maturity=1, rate=rate, underlying="ALDER")
    call, put = chain.filter(strike=105)["market_price"]
    assert abs(105 + (call - put) * np.exp(rate) - 100 * np.exp(rate - borrow)) > 1.0
    assert result.forwards["forward"].item() == pytest.approx(100 * np.exp(rate - borrow), abs=2e-3)
    assert np.abs(result.grid["vol"] - 0.2).max() < 1.5e-3
    assert not result.quotes["outlier"].any()
    assert result.quotes["within_spread"].null_count() == chain.height


def test_americans_that_are_priced_on_one_yield_curve_give_it_back():
    result = fit(replace(PLAIN, borrow="0.1:25%|0.5:12%|1:7%", spread=0.001).chain())
    misses = forward_misses(result)
    assert (misses["miss"] / misses["forward"]).max() < 5e-4


def test_dividends_stay_cash_and_the_rest_is_a_yield():
    result = fit(replace(PLAIN, dividends="2026-05-08:1.5|2026-11-06:2%|2026-11-06:0.25").chain())
    assert result.market["dividends"].item() == "2026-05-08:1.5|2026-11-06:2%|2026-11-06:0.25"
    assert result.forwards["dividend_yield"][-1] == pytest.approx(PLAIN.borrow, abs=5e-4)
    assert vol_miss(result) < 0.002


def test_a_smile_takes_the_w_shape_before_earnings():
    underlying = replace(PLAIN, vol=0.2, crash=-0.3, earnings=0.08, days=(7, 28), strikes=41, spread=0.004)
    result = fit(underlying.chain())
    week = result.quotes.filter(IS_CALL, expiry=TODAY + timedelta(7))
    low, middle, high = (week.filter(pl.col("deviations") >= at)["fitted_vol"][0] for at in (-1.3, 0.0, 1.5))
    assert middle > max(low, high) + 0.03
    assert week["fitted_vol"][0] > week["fitted_vol"].head(20).min() + 0.03
    assert vol_miss(result) < 0.003


@pytest.fixture(scope="module", params=[2, 9, 14, 16, 17, 22, 26, 29])
def drawn(request):
    underlying = Underlying.drawn(request.param)
    return underlying, fit(underlying.chain(request.param))


def test_a_random_chain_is_fitted_and_its_stale_quotes_are_marked(drawn):
    _, result = drawn
    assert (result.quotes["outlier"] == result.quotes["stale"]).all()
    assert result.quotes.filter(~pl.col("stale"))["within_spread"].mean() > 0.95
    misses = forward_misses(result)
    assert (misses["miss"] < 2.0 * misses["forward_error"]).all()


def test_the_local_vol_gives_back_the_vols_between_the_ten_deltas(drawn):
    _, result = drawn
    grid = result.grid
    terms = market_of(result) | {name: grid[name].to_numpy() for name in ("strike", "maturity")}
    terms["option_type"] = np.where(grid["strike"] > grid["forward"], "call", "put")
    prices = gpuprice.price(**terms, local_vol=result.local_vol["ALDER"]).price
    assert np.abs(gpuprice.implied_vol(**terms, market_price=prices).implied_vol - grid["vol"]).max() < 0.002


def test_the_grid_has_the_deltas_that_it_names(reference):
    grid = reference.grid.filter(pl.col("point") != "ATM")
    terms = {name: grid[name].to_numpy() for name in ("strike", "maturity", "vol")}
    kinds = np.where(grid["delta"] > 0.0, "call", "put")
    deltas = gpuprice.price(
        **terms, option_type=kinds, spot=grid["forward"].to_numpy(), rate=0, exercise="european", greeks=True
    ).delta
    assert grid["delta"].to_list()[:4] == [-0.1, -0.25, 0.25, 0.1]
    assert np.abs(deltas - grid["delta"]).max() < 5e-4
    assert grid["tenor"].unique(maintain_order=True).to_list() == [
        "1W",
        "2W",
        "1M",
        "2M",
        "3M",
        "6M",
        "9M",
        "1Y",
    ]


def noisy_chain(seed):
    """Its quotes are moved by several spreads, so that they are full of arbitrage."""
    chain, random = replace(Underlying.drawn(seed), dividends=None).chain(seed), np.random.default_rng(seed)
    factor = np.exp(random.normal(0.0, 0.05, chain.height))
    return chain.with_columns(pl.col("bid", "ask") * factor)


@pytest.mark.parametrize("seed", [2, 3, 9, 14, 22, 25])
@pytest.mark.filterwarnings("ignore:.*imply a yield")
def test_noisy_chains_give_no_arbitrage_on_a_dense_grid(seed):
    result = fit(noisy_chain(seed))
    assert (result.quotes["arbitrage"] != "").any()
    vols, forwards = result.vols, result.vols.unique("maturity").sort("maturity")
    for smile in vols.partition_by("maturity"):
        strikes = (smile["strike"] / smile["forward"]).to_numpy()
        deviations = (smile["vol"] * smile["maturity"].sqrt()).to_numpy()
        slopes = np.diff(unit_time_value(strikes, deviations) + np.maximum(1.0 - strikes, 0.0)) / np.diff(
            strikes
        )
        assert -1.0 <= slopes.min() <= slopes.max() <= 0.0
        assert np.diff(slopes).min() > -1e-7

    # Between its points, as revalue reads it, any arbitrage is smaller than the default tol.
    owners = np.zeros(vols.height, dtype=np.intp)
    smiles = Smiles.of(owners, *(vols[name].to_numpy() for name in ("maturity", "strike", "vol")))
    times, strikes = np.meshgrid(
        np.geomspace(*forwards["maturity"][[0, -1]], 120), np.linspace(0.05, 4.0, 1500)
    )
    forward = np.exp(np.interp(times, forwards["maturity"], forwards["forward"].log()))
    read = smiles.at(np.zeros(times.size, dtype=np.intp), times.ravel(), (strikes * forward).ravel())
    calls = unit_time_value(strikes, read.reshape(times.shape) * np.sqrt(times)) + np.maximum(
        1.0 - strikes, 0.0
    )
    assert np.diff(calls, 2, axis=0).min() > -1e-5
    assert (np.maximum.accumulate(calls, axis=1) - calls).max() < 1e-5


def test_with_cash_dividends_no_butterfly_is_worth_more_than_the_tol():
    underlying = replace(PLAIN, dividends="0.1:2|0.35:2|0.6:2|0.85:2")
    result = fit(underlying.chain())
    for smile in result.vols.partition_by("maturity"):
        terms = market_of(result) | {name: smile[name].to_numpy() for name in ("strike", "maturity", "vol")}
        calls, strikes = gpuprice.price(**terms, option_type="call", tol=1e-7).price, terms["strike"]
        share = (strikes[1:-1] - strikes[:-2]) / (strikes[2:] - strikes[:-2])
        assert (calls[1:-1] - calls[:-2] - share * (calls[2:] - calls[:-2])).max() < 1e-6 * underlying.spot


def test_a_thin_expiry_takes_its_shape_from_the_one_before_and_its_yield_from_those_around():
    chain = PLAIN.chain()
    is_thin = pl.col("expiry") == TODAY + timedelta(182)
    result = fit(chain.filter(~is_thin | (IS_CALL & pl.col("deviations").is_between(0.0, 0.2))))
    thin = result.forwards.filter(is_thin).row(0, named=True)
    assert thin["forward_error"] is None and "expiries around it" in thin["message"]
    assert thin["dividend_yield"] == pytest.approx(PLAIN.borrow, abs=0.002)
    assert result.quotes.filter(is_thin)["within_spread"].to_list() == [True]
    low, *_, high = result.grid.filter(tenor="6M")["vol"]
    assert low > high + 0.02


def test_an_expiry_with_no_bids_gets_a_smile_and_a_reason():
    is_last = pl.col("expiry") == TODAY + timedelta(364)
    result = fit(PLAIN.chain().with_columns(bid=pl.when(is_last).then(0.0).otherwise("bid")))
    assert "no quote has a vol" in result.forwards["message"][-1]
    assert result.quotes.filter(is_last)["status"].unique().to_list() == ["no_solution"]
    assert vol_miss(result) < 0.01


def test_calls_alone_keep_the_yield_that_is_given():
    with pytest.warns(UserWarning, match="forwards are from the yield given"):
        result = fit(PLAIN.chain().filter(IS_CALL), dividend_yield="2%")
    assert result.market["dividend_yield"].item() == "0.02"
    assert result.forwards["forward_error"].null_count() == len(PLAIN.days)
    assert vol_miss(result) < 0.002


def test_crossed_quotes_and_those_at_the_exercise_value_are_explained_and_do_no_harm():
    chain = PLAIN.chain()
    odd = (
        chain.filter(~IS_CALL)
        .tail(2)
        .with_columns(
            strike=pl.Series([300.0, 101.0]), bid=pl.Series([199.5, 30.0]), ask=pl.Series([200.5, 20.0])
        )
    )
    result, (at_exercise, crossed) = (own := fit(chain.vstack(odd))), own.quotes.tail(2).to_dicts()
    assert "at the lower bound" in at_exercise["message"]
    assert at_exercise["fitted_price"] == pytest.approx(200.0) and at_exercise["within_spread"]
    assert crossed["status"] == "invalid" and "above ask" in crossed["message"]
    assert crossed["fitted_price"] is None
    assert vol_miss(replace(result, quotes=result.quotes.head(-2))) < 0.002


def test_same_day_options_are_fitted_by_the_hour():
    strikes, kinds = np.arange(97.0, 103.1, 0.25).repeat(2), ["call", "put"] * 25
    terms = {"spot": 100, "expiry": TODAY, "as_of": TODAY, "as_of_time": "10:00", "rate": RATE}
    prices = gpuprice.price(**terms, option_type=kinds, strike=strikes, vol=0.4, tol=1e-7).price
    chain = pl.DataFrame(
        {"option_type": kinds, "strike": strikes, "bid": prices - 0.002, "ask": prices + 0.002}
    )
    result = fit(chain.with_columns(pl.col("bid").clip(0.0)), **terms, underlying="ALDER")
    assert result.quotes["within_spread"].all()
    assert result.quotes["fitted_vol"][24] == pytest.approx(0.4, abs=0.003)
    del terms["as_of_time"]
    assert "time left" in fit(chain, **terms, underlying="ALDER").failures["ALDER"]


def test_a_rate_for_each_expiry_becomes_a_curve():
    chain = PLAIN.chain().with_columns(
        rate=pl.when(pl.col("expiry") < TODAY + timedelta(50)).then(0.05).otherwise(0.04)
    )
    assert fit(chain).market["rate"].item().startswith("2026-03-27:0.05|2026-04-17:0.05|2026-06-19:0.04|")


def test_a_wrong_spot_is_not_taken_for_a_borrow_cost_in_silence():
    with pytest.warns(UserWarning, match="imply a yield of 1..%.*check the spot"):
        result = fit(PLAIN.chain().with_columns(spot=110.0))
    assert "at its limit" in result.forwards["message"][0]
