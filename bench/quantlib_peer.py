"""QuantLib's prices of calls and puts, and the time that it spends inside NPV()."""

import time
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

from books import Floats, Terms, cash_dividends
from gpuprice._book.columns import HESTON_TERMS

# From a process and its cash dividends.
Engine = Callable[[Any, Any], Any]
# Days in the life of a contract with dividends or fixings: enough for each to fall very nearly on one.
_LONG_LIFE = 60_000


def fixed_point(scheme: str) -> Engine:
    """QdFpAmericanEngine with its "fast", "accurate" or "highPrecision" scheme."""
    settings = getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")()
    return lambda process, dividends: ql.QdFpAmericanEngine(process, settings)


def finite_difference(steps: int, nodes: int) -> Engine:
    return lambda process, dividends: ql.FdBlackScholesVanillaEngine(process, dividends, steps, nodes)


def asian_finite_difference(steps: int, nodes: int, averages: int) -> Engine:
    return lambda process, dividends: ql.FdBlackScholesAsianEngine(process, steps, nodes, averages)


def choi() -> Engine:
    return lambda process, dividends: ql.ChoiAsianEngine(process)


def price(terms: Terms, engine: Engine) -> tuple[Floats, float]:
    """Prices, and seconds. Building the instruments is not timed."""
    today = ql.Date(2, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    options = [
        _option(today, engine, {name: terms[name][row] for name in terms})
        for row in range(len(terms["spot"]))
    ]
    return _timed(options)


def price_listed(book: pl.DataFrame, as_of: date, engine: Engine) -> tuple[Floats, float]:
    """The same for rows like those of `listed_book`, with their dates and their rate curve."""
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(as_of)
    return _timed([_listed_option(today, engine, row) for row in book.iter_rows(named=True)])


def _timed(options: list[Any]) -> tuple[Floats, float]:
    started = time.perf_counter()
    prices = [option.NPV() for option in options]
    return np.array(prices), time.perf_counter() - started


def _dated(cell: str | None) -> list[tuple[Any, float]]:
    pairs = (pair.split(":") for pair in (cell or "").split("|") if pair)
    return [(ql.DateParser.parseISO(day), float(value.rstrip("%"))) for day, value in pairs]


def _listed_option(today: Any, engine: Engine, row: Terms) -> Any:
    day_count, expiry = ql.Actual365Fixed(), ql.DateParser.parseISO(row["expiry"])
    days, rates = zip((today, 0.0), *_dated(row["rate"]), strict=True)
    discounts = np.exp([-rate / 100 * (day - today) / 365 for day, rate in zip(days, rates, strict=True)])
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(row["spot"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, row["dividend_yield"], day_count)),
        ql.YieldTermStructureHandle(ql.DiscountCurve(days, discounts.tolist(), day_count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), row["vol"], day_count)),
    )
    kind = ql.Option.Call if row["option_type"] == "call" else ql.Option.Put
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, row["strike"]), ql.AmericanExercise(today, expiry))
    paid = [(day, cash) for day, cash in _dated(row["dividends"]) if day <= expiry]
    option.setPricingEngine(engine(process, ql.DividendVector(*([own[k] for own in paid] for k in (0, 1)))))
    return option


def _option(today: Any, engine: Engine, row: Terms) -> Any:
    # QuantLib counts whole days, so time is rescaled to the nearest one.
    paid = cash_dividends(row.get("dividends", ""))
    fixings = int(row.get("fixing_count", 0))
    days = _LONG_LIFE if paid or fixings else max(round(row["maturity"] * 365), 1)
    stretch = float(row["maturity"]) * 365 / days
    day_count = ql.Actual365Fixed()

    def flat(rate: float) -> Any:
        return ql.YieldTermStructureHandle(ql.FlatForward(today, float(rate) * stretch, day_count))

    vol = ql.BlackConstantVol(today, ql.NullCalendar(), float(row["vol"]) * stretch**0.5, day_count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(row["spot"]))),
        flat(row["dividend_yield"]),
        flat(row["rate"]),
        ql.BlackVolTermStructureHandle(vol),
    )
    kind = ql.Option.Call if row["option_type"] == "call" else ql.Option.Put
    is_european = row.get("exercise") == "european"
    exercise = ql.EuropeanExercise(today + days) if is_european else ql.AmericanExercise(today, today + days)
    payoff = ql.PlainVanillaPayoff(kind, float(row["strike"]))
    if fixings:
        fixing_dates = [today + round(days * number / fixings) for number in range(1, fixings + 1)]
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, 0.0, 0, fixing_dates, payoff, exercise
        )
    else:
        option = ql.VanillaOption(payoff, exercise)
    dates = [today + round(when * 365 / stretch) for when, _ in paid]
    option.setPricingEngine(engine(process, ql.DividendVector(dates, [cash for _, cash in paid])))
    return option


def price_two_factors(terms: Terms, nodes: int, lines: int, steps: int) -> tuple[Floats, float]:
    """Americans by FdHestonVanillaEngine or Fd2dBlackScholesVanillaEngine. Lives are in whole days."""
    ql.Settings.instance().evaluationDate = today = ql.Date(2, 1, 2024)
    rows = ({name: own[row].item() for name, own in terms.items()} for row in range(len(terms["spot"])))
    return _timed([_two_factor_option(today, row, nodes, lines, steps) for row in rows])


def _two_factor_option(today: Any, row: Terms, nodes: int, lines: int, steps: int) -> Any:
    def flat(name: str) -> Any:
        return ql.YieldTermStructureHandle(ql.FlatForward(today, row[name], ql.Actual365Fixed()))

    def quote(value: float) -> Any:
        return ql.QuoteHandle(ql.SimpleQuote(value))

    def asset(suffix: str, weight: float) -> Any:
        vol = ql.BlackConstantVol(today, ql.NullCalendar(), row[f"vol{suffix}"], ql.Actual365Fixed())
        spot, payout = quote(abs(weight) * row[f"spot{suffix}"]), flat(f"dividend_yield{suffix}")
        return ql.BlackScholesMertonProcess(spot, payout, flat("rate"), ql.BlackVolTermStructureHandle(vol))

    payoff = ql.PlainVanillaPayoff(
        ql.Option.Call if row["option_type"] == "call" else ql.Option.Put, row["strike"]
    )
    exercise = ql.AmericanExercise(today, today + round(row["maturity"] * 365))
    if "heston_v0" in row:
        process = ql.HestonProcess(
            flat("rate"), flat("dividend_yield"), quote(row["spot"]), *(row[name] for name in HESTON_TERMS)
        )
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), steps, nodes, lines))
        return option
    if row["basket_type"] == "sum":
        payoff = ql.AverageBasketPayoff(
            payoff, ql.Array([np.sign(row["weight_1"]), np.sign(row["weight_2"])])
        )
    else:
        payoff = (ql.MinBasketPayoff if row["basket_type"] == "min" else ql.MaxBasketPayoff)(payoff)
    option, assets = (
        ql.BasketOption(payoff, exercise),
        (asset("", row["weight_1"]), asset("_2", row["weight_2"])),
    )
    option.setPricingEngine(
        ql.Fd2dBlackScholesVanillaEngine(*assets, row["correlation"], nodes, lines, steps)
    )
    return option
