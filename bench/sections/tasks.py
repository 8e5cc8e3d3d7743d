"""Greeks, implied vols and surfaces, beside plain prices."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuprice
from books import (
    LISTED_AS_OF,
    Terms,
    cash_dividend_book,
    listed_book,
    random_book,
    reference_book,
    twelve_fixing_book,
)
from pages import rounded, small, table
from timing import ONE_THREAD, Timed, best_times, in_turns, pricing, pricing_table, timed

ROUNDS = 5


def multiples(*runs: Timed) -> list[str]:
    """The others' times over the first one's."""
    times = in_turns({"": runs}, 3 * ROUNDS)[""]
    return [f"{own:.2f}" for own in np.median(times[:, 1:] / times[:, :1], axis=0)]


def listed_greeks_and_vols() -> list[str]:
    book = listed_book(30_000)
    quotes = book.drop("vol").with_columns(
        market_price=gpuprice.price_table(book, as_of=LISTED_AS_OF)["price"]
    )
    terms: Terms = {name: quotes[name].to_numpy() for name in quotes.drop("id", "underlying").columns}
    imply = partial(gpuprice.implied_vol, **terms, as_of=LISTED_AS_OF, **ONE_THREAD)
    return multiples(pricing_table(book), pricing_table(book, greeks=True), timed(imply))


def greeks_and_vols(terms: Terms) -> list[str]:
    quotes = {name: column for name, column in terms.items() if name != "vol"}
    imply = partial(gpuprice.implied_vol, **quotes, market_price=gpuprice.price(**terms).price, **ONE_THREAD)
    return multiples(pricing(terms), pricing(terms, greeks=True), timed(imply))


def surface(option_type: str, dividend_yield: float) -> list[str]:
    strike, maturity, vol = np.linspace(50, 150, 200), np.linspace(0.04, 2, 50), np.linspace(0.1, 0.6, 20)
    terms: dict[str, Any] = {
        "option_type": option_type,
        "spot": 100,
        "rate": 0.04,
        "dividend_yield": dividend_yield,
    }
    whole = partial(gpuprice.surface, **terms, strike=strike, maturity=maturity, vol=vol, **ONE_THREAD)
    book: Terms = terms | {"strike": strike[:, None, None], "maturity": maturity[:, None], "vol": vol}
    seconds = best_times({"surface": timed(whole), "book": pricing(book)}, ROUNDS)
    errors = (whole().price - gpuprice.price(**book, tol=3e-7).price) / np.maximum(book["strike"], 100)
    return [
        rounded(1e3 * seconds["surface"]),
        f"{seconds['book'] / seconds['surface']:.1f}",
        small(np.abs(errors).max()),
    ]


def write(folder: Path) -> str:
    books = {
        "`american.csv`": reference_book("american")[0],
        "20,000 plain Americans": random_book(20_000, seed=0),
        "2,000 with cash dividends": cash_dividend_book(2000, seed=0)[0],
        "500 Asians with 12 fixings": twelve_fixing_book(500, seed=0)[0],
    }
    costs = [["30,000 of the listed book", *listed_greeks_and_vols()]]
    costs += [[name, *greeks_and_vols(terms)] for name, terms in books.items()]
    surfaces = [["puts", *surface("put", 0.0)], ["calls, with a yield", *surface("call", 0.03)]]
    return f"""## Other work

The first table gives the cost of Greeks and of implied vols, on one thread, as a multiple of the time that
the same book's prices take right before, by the median of many turns. The second compares a surface with the
same points priced as a book.

{table(["book", "a price with six Greeks", "an implied vol"], costs)}

{table(["a 200 x 50 x 20 American surface of", "ms", "times as fast as the book", "worst error"], surfaces)}

That error is against the book at a `tol` of 3e-7. Greeks, curves, dividends and Asians leave a set-up cost
for each point, so their surfaces gain less."""
