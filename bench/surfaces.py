"""The cost of an implied vol, and of a surface, beside the prices of a book. Run: python bench/surfaces.py"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gpuprice
from books import cash_dividend_book, random_book, reference_book, twelve_fixing_book

ROUNDS = 5
ONE_THREAD: dict[str, Any] = {"backend": "cpu", "threads": 1}


def best_times(*calls: Callable[[], object]) -> list[float]:
    """The calls take turns, so that a busy moment slows them alike."""
    times = np.empty((ROUNDS, len(calls)))
    for place in np.ndindex(times.shape):
        started = time.perf_counter()
        calls[place[1]]()
        times[place] = time.perf_counter() - started
    return list(times.min(axis=0))


def implied_vols() -> None:
    books = {
        "american.csv": reference_book("american")[0],
        "20,000 Americans": random_book(20_000, seed=0),
        "2,000 with cash dividends": cash_dividend_book(2000, seed=0)[0],
        "500 Asians, 12 fixings": twelve_fixing_book(500, seed=0)[0],
    }
    print("An implied vol, in prices of the same book:")
    for name, terms in books.items():
        vol = terms.pop("vol")
        price = partial(gpuprice.price, **terms, vol=vol, **ONE_THREAD)
        imply = partial(gpuprice.implied_vol, **terms, market_price=price().price, **ONE_THREAD)
        (pricing, implying), result = best_times(price, imply), imply()
        print(
            f"  {name:27}{implying / pricing:5.1f}  ({implying / vol.size * 1e6:,.0f} µs each; "
            f"{np.sum(result.status == 'ok'):,} ok, "
            f"{np.sum(np.abs(result.implied_vol - vol) <= result.vol_error):,} within vol_error)"
        )


def surfaces() -> None:
    strike, maturity, vol = np.linspace(50, 150, 200), np.linspace(0.04, 2, 50), np.linspace(0.1, 0.6, 20)
    print("A 200 x 50 x 20 American surface:")
    for option_type, dividend_yield in ("put", 0.0), ("call", 0.03):
        terms: dict[str, Any] = {
            "option_type": option_type,
            "spot": 100,
            "rate": 0.04,
            "dividend_yield": dividend_yield,
        }
        surface = partial(gpuprice.surface, **terms, strike=strike, maturity=maturity, vol=vol)
        book = partial(
            gpuprice.price, **terms, strike=strike[:, None, None], maturity=maturity[:, None], vol=vol
        )
        fast, slow = best_times(partial(surface, **ONE_THREAD), partial(book, **ONE_THREAD))
        prices, scale = surface().price, np.maximum(strike, 100)[:, None, None]
        worst = np.max(np.abs(prices - book(tol=3e-7).price) / scale)
        rise = np.diff(prices, axis=0) * (1 if option_type == "put" else -1)
        print(
            f"  {option_type:5}{fast * 1e3:4.0f} ms, {slow / fast:.1f} times as fast as the book; "
            f"worst error {worst:.1e}; "
            f"least step {rise.min() / 100:.0e} and bend {np.diff(prices, 2, axis=0).min() / 100:.0e}"
        )


if __name__ == "__main__":
    implied_vols()
    surfaces()
