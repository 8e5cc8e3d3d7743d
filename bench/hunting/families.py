"""Families of contracts that are chosen to be awkward. Each maps a point of the unit cube to a contract."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

Contract: TypeAlias = dict[str, Any]
DIMENSIONS, DAY = 14, 1 / 365


class Draw:
    """Hands out a point's coordinates in turn, each scaled to a range."""

    def __init__(self, point: Iterable[float]) -> None:
        self._coordinates = iter(point)

    def __call__(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * float(next(self._coordinates))

    def log(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self())

    def often_zero(self, high: float) -> float:
        return high * max(self(-0.5, 1.0), 0.0) ** 2


def _contract(draw: Draw, life: float, vol: float, rate: Any, puts: float = 0.6, **others: Any) -> Contract:
    kind, strike = "put" if draw() < puts else "call", 100 * np.exp(draw(-2, 2) * min(vol * life**0.5, 0.6))
    terms = {"option_type": kind, "spot": 100.0, "strike": float(strike), "maturity": life, "vol": vol}
    return terms | {"rate": rate, "dividend_yield": 0.0} | others


def _quarterly(first: float, life: float, amount: Any) -> list[tuple[float, Any]]:
    return [(float(time), amount) for time in np.arange(first, life, 91 * DAY)]


def _vol_curve(ends: Any, variances: Any) -> list[tuple[float, float]]:
    return list(zip(ends.tolist(), np.sqrt(np.cumsum(variances) / ends).tolist(), strict=True))


def flat(draw: Draw) -> Contract:
    life, vol = draw.log(DAY, 5), draw.log(0.06, 1.5)
    return _contract(draw, life, vol, draw(-0.01, 0.12), dividend_yield=draw(-0.02, 0.1))


def long_life(draw: Draw) -> Contract:
    return _contract(draw, draw(10, 30), draw(0.1, 0.5), draw(0, 0.08), dividend_yield=draw(0, 0.08))


def high_borrow(draw: Draw) -> Contract:
    life, vol = draw.log(0.05, 30), draw.log(0.15, 1.2)
    return _contract(draw, life, vol, draw(0, 0.08), dividend_yield=draw.log(0.08, 0.9))


def borrow_on_a_curve(draw: Draw) -> Contract:
    """The drift seals the option's fate long before it expires, whatever the rate then is."""
    life, short, long = draw.log(2, 30), draw(0.001, 0.08), draw(0.01, 0.08)
    rate = [(time, long + (short - long) * float(np.exp(-time / 4))) for time in (0.25, 1, 2, 5, 10, 30)]
    return _contract(draw, life, draw.log(0.08, 0.8), rate, dividend_yield=draw.log(0.08, 0.9))


def low_vol(draw: Draw) -> Contract:
    life, vol = draw.log(0.1, 5), draw.log(0.02, 0.08)
    contract = _contract(draw, life, vol, draw(0, 0.12), dividend_yield=draw.often_zero(0.12))
    return contract | {"dividends": [(life * draw(0.02, 1), draw.log(0.05, 2))] * (draw() < 0.5)}


def deep_in_the_money(draw: Draw) -> Contract:
    life, vol = draw.log(5 * DAY, 2), draw.log(0.1, 0.8)
    contract = _contract(draw, life, vol, draw(0.01, 0.08), 1.0, dividend_yield=draw.often_zero(0.02))
    strike = 100 * float(np.exp(draw(0.6, 2.6) * vol * life**0.5))
    return contract | {"strike": strike, "dividends": _quarterly(draw(DAY, 0.5), life, draw.log(0.05, 2))}


def small_late_dividend(draw: Draw) -> Contract:
    life = draw.log(20, 400) * DAY
    contract = _contract(
        draw, life, draw(0.12, 0.6), draw(0.02, 0.07), 0.9, dividend_yield=draw.often_zero(0.01)
    )
    last, cash = life - draw.log(0.2, 15) * DAY, draw.log(0.005, 0.5)
    return contract | {"dividends": _quarterly(last % (91 * DAY), life, cash)}


def dividend_like_interest(draw: Draw) -> Contract:
    """The put's boundary returns close to today or to an ex-date."""
    life, rate, first = draw(0.1, 1.5), draw(0.01, 0.08), draw(0.01, 0.25)
    contract = _contract(draw, life, draw(0.1, 0.6), rate, 0.8, dividend_yield=draw.often_zero(0.04))
    cash = contract["strike"] * rate * (first if draw() < 0.5 else 0.25) * draw(0.6, 1.1)
    return contract | {"dividends": _quarterly(first, life, cash)}


def large_dividends(draw: Draw) -> Contract:
    life = draw.log(0.05, 3)
    contract = _contract(draw, life, draw.log(0.1, 1), draw(0, 0.1), dividend_yield=draw.often_zero(0.05))
    dividends = [
        (life * draw(0.001, 0.5), draw.log(0.5, 40)),
        (life * draw(0.501, 1), f"{draw.log(0.1, 20)}%"),
    ]
    return contract | {"dividends": dividends} | ({"exercise": "european"} if draw() < 0.2 else {})


def tiny_share(draw: Draw) -> Contract:
    """The put's boundary returns within the first steps, at a different time for each spot."""
    life = draw.log(0.1, 10)
    contract = _contract(
        draw, life, draw.log(0.1, 0.6), draw(0.02, 0.12), 1.0, dividend_yield=draw.often_zero(0.03)
    )
    return contract | {"dividends": [(life * (1 - draw.log(0.003, 0.99)), f"{draw.log(0.01, 3)}%")]}


def swept_boundary(draw: Draw) -> Contract:
    """The spot is where the interest on the strike just pays for waiting until a dividend."""
    wait, rate, x = draw.log(0.02, 0.6), draw(0.01, 0.1), draw(0.25, 0.9)
    contract = _contract(draw, wait * draw.log(1.02, 8), draw.log(0.08, 0.5), rate, 1.0)
    share = 100 * rate * wait / x * draw(0.95, 1.05)
    return contract | {"strike": 100 / x, "dividends": [(wait, f"{share}%")]}


def years_of_dividends(draw: Draw) -> Contract:
    life = 2 * 15 ** (draw() ** 3)
    contract = _contract(draw, life, draw(0.12, 0.5), draw(0.005, 0.07), dividend_yield=draw.often_zero(0.01))
    amount = draw(0.05, 1.3)
    return contract | {
        "dividends": _quarterly(draw(DAY, 0.25), life, amount if draw() < 0.8 else f"{amount}%")
    }


def dividends_until_ruin(draw: Draw) -> Contract:
    """Decades of cash come to about all that the spot earns, so it may run out."""
    life, rate, gap = draw(12, 30), draw(0.005, 0.1), 2.0 ** int(draw(0, 3)) / 4
    contract = _contract(draw, life, draw.log(0.05, 1), rate, dividend_yield=draw(-0.005, 0.01))
    cash = float(100 * gap * rate / -np.expm1(-rate * life)) * draw(0.4, 1.3)
    return contract | {"dividends": [(float(time), cash) for time in np.arange(draw(DAY, gap), life, gap)]}


def decades_of_anything(draw: Draw) -> Contract:
    """Dozens of dividends, with rates and yields of either sign, so that most have two boundaries."""
    life, vol, rate = draw(8, 30), draw.log(0.04, 1.3), draw(-1, 1)
    rate, short, first = rate * (0.14 if rate > 0.0 else 0.03), draw(-0.02, 0.18), draw(0.02, 1)
    curve = [(time, rate + (short - rate) * float(np.exp(-time / 4))) for time in (0.25, 1, 2, 5, 10, 30)]
    contract = _contract(draw, life, vol, curve if short < 0.08 else rate, dividend_yield=draw(-0.03, 0.02))
    count, amount = int(min(draw.log(16, 240), 120)), draw.log(0.01, 3)
    paid = amount if draw() < 0.75 else f"{amount}%"
    return contract | {"dividends": [((first + own) * life / count, paid) for own in range(count)]}


def quiet_weekends(draw: Draw) -> Contract:
    days, vol = np.arange(1, int(draw.log(4, 45)) + 1), draw(0.15, 0.7)
    contract = _contract(draw, days.size * DAY, vol, draw(0.01, 0.07), dividend_yield=draw.often_zero(0.05))
    weights = np.where((days + int(draw(0, 7))) % 7 < 2, draw.log(1e-4, 0.3), 1.0)
    dividends = [(float(days[int(draw(0, days.size - 1))] * DAY), draw.log(0.03, 1.5))] * (draw() < 0.6)
    return contract | {"vol": _vol_curve(days * DAY, weights * vol**2 * DAY), "dividends": dividends}


def earnings_day(draw: Draw) -> Contract:
    days, vol = int(draw.log(4, 300)), draw(0.15, 0.6)
    day, move = 1 + int(draw() ** 2 * (days - 3)), draw(0.02, 0.2)
    ends = np.array([day, day + 1, days]) * DAY
    variances = np.diff(ends, prepend=0.0) * vol**2 + [0.0, move**2, 0.0]
    mean = float(np.sqrt(variances.sum() / ends[-1]))
    contract = _contract(draw, days * DAY, mean, draw(0.01, 0.07), dividend_yield=draw.often_zero(0.05))
    dividends = [(max(day + int(draw(-3, 4)), 1) * DAY, draw.log(0.03, 1.5))] * (draw() < 0.6)
    return contract | {"vol": _vol_curve(ends, variances), "dividends": dividends}


def rates_through_zero(draw: Draw) -> Contract:
    life, short, long, pace = draw.log(0.3, 6), draw(-0.012, 0.002), draw(0.0, 0.04), draw.log(0.5, 8)
    short, long = (short, long) if draw() < 0.7 else (long, short)
    rate = [(time, long + (short - long) * float(np.exp(-time / pace))) for time in (0.25, 0.5, 1, 2, 5, 10)]
    contract = _contract(draw, life, draw.log(0.06, 0.5), rate, 0.7, dividend_yield=draw(-0.015, 0.015))
    return contract | {"dividends": [(life * draw(0.02, 1), draw.log(0.1, 3))] * (draw() < 0.6)}


def sloping_curves(draw: Draw) -> Contract:
    life, vol = draw.log(0.1, 4), draw(0.12, 0.6)
    times = 1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0

    def curve(short: float, long: float) -> list[tuple[float, float]]:
        return [(time, long + (short - long) * float(np.exp(-time))) for time in times]

    short = draw(0.01, 0.07)
    contract = _contract(draw, life, vol, curve(short, short * (1 + draw(-0.9, 0.9) ** 3)), 0.7)
    contract["dividend_yield"] = curve(draw.often_zero(0.06), draw.often_zero(0.03))
    contract["vol"] = curve(vol, vol * (1 + tilt)) if (tilt := draw(-0.3, 0.9)) < 0.3 else vol
    return contract | {"dividends": _quarterly(draw(DAY, 0.25), life, draw.log(0.05, 1.2)) * (draw() < 0.4)}


def yield_like_the_rate(draw: Draw) -> Contract:
    """The two nearly cancel, so a mild slope of either changes the gain from exercise many times over."""
    life, vol, rate = draw.log(0.05, 2), draw(0.12, 0.6), draw(0.01, 0.07)
    point, lower = life * draw(0.05, 0.95), rate * (1 - draw.log(0.001, 0.5))
    contract = _contract(draw, life, vol, None)
    curves = [
        [(point, own), (life, own * (1 + draw(-0.3, 0.3) * (1 - point / life)))] for own in (rate, lower)
    ]
    interest, payout = curves if contract["option_type"] == "put" else curves[::-1]
    return contract | {"rate": interest, "dividend_yield": payout}


def bermudan(draw: Draw) -> Contract:
    life, count, offset = draw.log(0.1, 6), int(draw.log(1, 40)), draw(0.02, 0.99)
    contract = _contract(draw, life, draw.log(0.08, 0.8), draw(-0.01, 0.1), dividend_yield=draw(-0.01, 0.08))
    dates = ((np.arange(count) + offset) * life / count).tolist()
    dividends = [(life * draw(0.01, 1), draw.log(0.1, 4))] * (draw() < 0.5)
    return contract | {"exercise": "bermudan", "exercise_times": dates, "dividends": dividends}


def special_dividend(draw: Draw) -> Contract:
    life = draw.log(0.05, 3)
    contract = _contract(draw, life, draw.log(0.08, 0.9), draw.log(0.001, 0.12))
    return contract | {"dividends": [(life * draw(0.01, 1), draw(20, 70))]}


def dividends_beyond_the_spot(draw: Draw) -> Contract:
    """A put so deep that it would wait for all its dividends, if the spot were sure to cover them."""
    life = draw.log(0.3, 3)
    terms = {"option_type": "put", "spot": 100.0, "strike": draw.log(120, 600), "maturity": life}
    terms |= {"vol": draw.log(0.2, 1), "rate": draw(0.01, 0.12), "dividend_yield": draw.often_zero(0.02)}
    dividends = [(life * draw(0.01, 1), draw.log(2, 45)) for _ in range(3)]
    if (first := draw(-1, 0.25)) > 0.01:
        terms |= {"exercise": "bermudan", "exercise_times": (life * np.arange(first, 1, 0.13)).tolist()}
    return terms | {"dividends": sorted(dict(dividends).items())}


def dividends_days_apart(draw: Draw) -> Contract:
    """Large dividends come so close together, or to an exercise date, that their kinks are still sharp."""
    life = draw.log(0.2, 2.5)
    kind = "put" if draw() < 0.8 else "call"
    terms: Contract = {"option_type": kind, "spot": 100.0, "strike": draw.log(30, 400)}
    terms |= {"maturity": life, "vol": draw.log(0.15, 1), "rate": draw.log(0.002, 0.12)}
    first = life * draw(0.03, 0.85)
    times = first + life * np.cumsum([0.0, draw.log(1e-4, 0.07), draw.log(1e-4, 0.07)])
    if (before := draw(-2, 1)) > 0.0:
        dates = [first * (1 - 0.3 * 1e-4**before), (life + float(times[-1])) / 2]
        terms |= {"exercise": "bermudan", "exercise_times": dates}
    dividends = [(float(time), draw.log(2, 40)) for time in times]
    return terms | {"dividend_yield": draw.often_zero(0.02), "dividends": dividends}


def absorbed(draw: Draw) -> Contract:
    """A dividend carries some spots across the level, or away from it."""
    life, vol = draw.log(0.05, 2), draw.log(0.08, 0.7)
    contract = _contract(draw, life, vol, draw(0, 0.1), dividend_yield=draw.often_zero(0.06))
    away, amount = draw(-2, 1.2), draw.log(0.03, 6)
    level = 100 * np.exp((away + np.copysign(0.05, away)) * vol * life**0.5)
    first, count = life * draw(0.01, 1), int(draw(1, 4))
    times = np.linspace(first, life, count, endpoint=False).tolist()
    paid = amount if draw() < 0.8 else f"{amount}%"
    contract |= {"absorb_at": float(level), "dividends": [(time, paid) for time in times]}
    return contract | ({"exercise": "european"} if draw() < 0.3 else {})


def all_at_once(draw: Draw) -> Contract:
    """Any life, borrow cost, curves, dividends and exercise. The other families each vary a few of these."""
    life, vol, rate = draw.log(0.05, 30), draw.log(0.06, 1.2), draw(-0.01, 0.12)
    borrow = draw.log(0.001, 0.65) - 0.01

    def curve(short: float, long: float, is_flat: bool) -> Any:
        times = (life * share for share in (0.02, 0.08, 0.2, 0.45, 0.8, 1.3))
        points = [(time, long + (short - long) * float(np.exp(-4 * time / life))) for time in times]
        return long if is_flat else points

    short, slope, tilt = draw(-0.05, 0.09), draw.log(0.05, 3), draw(-0.4, 1.2)
    contract = _contract(draw, life, vol, curve(short, rate, short < -0.01))
    contract["dividend_yield"] = curve(slope * borrow, borrow, slope < 0.4)
    contract["vol"] = curve(vol * (1 + tilt), vol, tilt > 0.3)
    count, first, amount, style = int(draw.log(0.3, 16)), draw(0.01, 1), draw.log(0.02, 40), draw()
    paid = amount if amount < 8 else f"{amount / 8 - 1}%"
    contract["dividends"] = [((first + own) * life / count, paid) for own in range(count)]
    dates = np.linspace(0, life, 2 + int(200 * style), endpoint=False)[1:].tolist()
    return contract | ({"exercise": "bermudan", "exercise_times": dates} if style < 0.1 else {})


def squeezed_stock(draw: Draw) -> Contract:
    life = draw.log(0.02, 1)
    contract = _contract(draw, life, draw(1, 3), draw(0, 0.06), dividend_yield=draw.log(0.01, 1))
    return contract | {"dividends": [(life * draw(0.02, 1), draw.log(0.1, 5))] * (draw() < 0.5)}


def negative_rates(draw: Draw) -> Contract:
    life = draw.log(0.05, 3)
    contract = _contract(draw, life, draw.log(0.05, 0.6), draw(-0.05, 0.01), dividend_yield=draw(-0.06, 0.02))
    return contract | {"dividends": [(life * draw(0.02, 1), draw.log(0.05, 3))] * (draw() < 0.6)}


def high_rates(draw: Draw) -> Contract:
    life = draw.log(0.05, 3)
    contract = _contract(draw, life, draw.log(0.1, 0.7), draw(0.12, 0.5), dividend_yield=draw(0, 0.1))
    return contract | {"dividends": _quarterly(draw(DAY, 0.5), life, draw.log(0.1, 6))}


def monthly_dividends(draw: Draw) -> Contract:
    life, cash = draw.log(0.1, 2), draw.log(0.1, 1)
    contract = _contract(draw, life, draw.log(0.05, 0.4), draw(0.01, 0.06))
    return contract | {
        "dividends": [(float(time), cash) for time in np.arange(draw(DAY, 0.08), life, 1 / 12)]
    }


def intraday(draw: Draw) -> Contract:
    life = draw.log(0.04, 3) * DAY
    contract = _contract(draw, life, draw.log(0.1, 1.5), draw(0, 0.08), dividend_yield=draw(0, 0.05))
    return contract | {"dividends": [(life * draw(0.02, 1), draw.log(0.01, 1))] * (draw() < 0.5)}


def jagged_rates(draw: Draw) -> Contract:
    life, level = draw.log(0.1, 3), draw(0, 0.06)
    ends = life * np.array([0.07, 0.2, 0.45, 0.7, 0.93, 1.0])
    forwards = level + draw.log(0.001, 0.04) * np.array([draw(-1, 1) for _ in ends])
    zeros = np.cumsum(forwards * np.diff(ends, prepend=0.0)) / ends
    rate = list(zip(ends.tolist(), zeros.tolist(), strict=True))
    return _contract(draw, life, draw.log(0.1, 0.6), rate, dividend_yield=draw.often_zero(0.05))


FAMILIES: dict[str, Callable[[Draw], Contract]] = {
    family.__name__: family
    for family in (
        *(flat, long_life, high_borrow, low_vol, deep_in_the_money, small_late_dividend),
        *(dividend_like_interest, large_dividends, years_of_dividends, quiet_weekends, earnings_day),
        *(rates_through_zero, sloping_curves, yield_like_the_rate, bermudan, tiny_share),
        *(special_dividend, dividends_beyond_the_spot, swept_boundary, absorbed),
        *(dividends_until_ruin, dividends_days_apart, borrow_on_a_curve, all_at_once, decades_of_anything),
        *(squeezed_stock, negative_rates, high_rates, monthly_dividends, intraday, jagged_rates),
    )
}
# These have up to 240 periods, which the NumPy engine takes seconds over.
LONGEST = "years_of_dividends", "dividends_until_ruin", "decades_of_anything"
