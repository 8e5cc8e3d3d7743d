"""QuantLib's prices of American options, and the time that it spends inside NPV()."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from books import Floats, Terms

Engine = Callable[[Any], Any]


def fixed_point(scheme: str) -> Engine:
    """QdFpAmericanEngine with its "fast", "accurate" or "highPrecision" scheme."""
    settings = getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")()
    return lambda process: ql.QdFpAmericanEngine(process, settings)


def finite_difference(steps: int, nodes: int) -> Engine:
    return lambda process: ql.FdBlackScholesVanillaEngine(process, steps, nodes)


def price(terms: Terms, engine: Engine) -> tuple[Floats, float]:
    """Prices, and seconds. Building the instruments is not timed."""
    today = ql.Date(2, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    options = [
        _option(today, engine, {name: terms[name][row] for name in terms})
        for row in range(len(terms["spot"]))
    ]
    started = time.perf_counter()
    prices = [option.NPV() for option in options]
    return np.array(prices), time.perf_counter() - started


def _option(today: Any, engine: Engine, row: Terms) -> Any:
    # QuantLib counts whole days, so time is rescaled to the nearest one.
    days = max(round(row["maturity"] * 365), 1)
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
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(kind, float(row["strike"])), ql.AmericanExercise(today, today + days)
    )
    option.setPricingEngine(engine(process))
    return option
