"""Books for benchmarks and tests, as keyword arguments for gpuprice.price."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Terms = dict[str, Any]
Floats = NDArray[np.float64]

DATA = Path(__file__).parents[1] / "tests" / "data"
# How far each book's own prices may be wrong, as a fraction of max(spot, strike).
REFERENCE_ERROR = {"american": 2e-8, "american_wide": 5e-7, "awkward": 1e-6, "equity": 1e-6, "listed": 3e-7}
REFERENCE_ERROR |= {"american_asian": 3e-5, "asian": 1e-6, "asian_awkward": 1e-6, "asian_published": 5e-7}

# The listed book's valuation date; its zero rates, in per cent, and its expiries' shares, each by days ahead.
LISTED_AS_OF = date(2026, 3, 20)
_LISTED_RATES = {7: 4.33, 14: 4.33, 31: 4.32, 61: 4.29, 92: 4.25, 122: 4.21}
_LISTED_RATES |= {184: 4.12, 275: 4.01, 365: 3.93, 549: 3.81, 731: 3.76, 1096: 3.74}
_LISTED_EXPIRIES = {
    7: 10,
    14: 7,
    21: 6,
    28: 14,
    56: 12,
    91: 12,
    119: 7,
    182: 9,
    273: 6,
    301: 8,
    455: 4,
    672: 5,
}
_UNDERLYINGS = 500


def reference_book(name: str) -> tuple[Terms, Floats]:
    """The terms and the expected prices of tests/data/NAME.csv."""
    frame = pl.read_csv(DATA / f"{name}.csv", infer_schema_length=None)
    terms = {
        series.name: series.fill_null("").to_numpy().astype(str)
        if series.dtype == pl.String
        else series.to_numpy().astype(float)
        for series in frame.drop("id", "^underlying$", "^expected.*$")
    }
    if np.isnan(terms["strike"]).any():  # A floating strike is a blank, and NaN would be a wrong number.
        terms["strike"] = np.where(np.isnan(terms["strike"]), np.array(None), terms["strike"].astype(object))
    return terms, frame["expected"].to_numpy()


def listed_book(size: int, seed: int = 0) -> pl.DataFrame:
    """Made-up listed Americans, as a desk's file has them, with dates. Value them as of LISTED_AS_OF.

    They share a rate curve. Each underlying has a borrow cost and a skew, and 70% pay cash each quarter.
    """
    random = np.random.default_rng(seed)

    def dated(days: int) -> str:
        return str(LISTED_AS_OF + timedelta(int(days)))

    spots = np.exp(random.normal(4.4, 0.9, _UNDERLYINGS)).round(2)
    levels = np.exp(random.normal(-1.15, 0.35, _UNDERLYINGS)).clip(0.12, 1.2)
    amounts = (spots * random.uniform(0.004, 0.045, _UNDERLYINGS) / 4).round(3)
    amounts *= random.random(_UNDERLYINGS) < 0.7
    dividends = [
        "|".join(f"{dated(first + 91 * quarter)}:{cash}" for quarter in range(9)) if cash else None
        for first, cash in zip(random.integers(1, 91, _UNDERLYINGS), amounts, strict=True)
    ]
    borrows, owner = random.exponential(0.004, _UNDERLYINGS).round(4), random.integers(0, _UNDERLYINGS, size)
    days = random.choice(list(_LISTED_EXPIRIES), size, p=np.divide(list(_LISTED_EXPIRIES.values()), 100))
    moneyness = random.normal(0, 1.1, size)
    return pl.DataFrame(
        {
            "id": np.arange(size),
            "option_type": random.choice(["call", "put"], size),
            "underlying": [f"U{number:03d}" for number in owner],
            "expiry": [dated(own) for own in days],
            "strike": (spots[owner] * np.exp(moneyness * levels[owner] * np.sqrt(days / 365))).round(3),
            "vol": (levels[owner] * (1 - 0.06 * moneyness + 0.012 * moneyness**2)).round(5),
            "spot": spots[owner],
            "rate": ["|".join(f"{dated(own)}:{rate}%" for own, rate in _LISTED_RATES.items())] * size,
            "dividend_yield": borrows[owner],
            "dividends": pl.Series([dividends[number] for number in owner], dtype=pl.String),
        }
    )


def cash_dividend_book(size: int, seed: int) -> tuple[Terms, Floats]:
    """The cash-dividend rows of equity.csv and their prices, followed by distinct variations of them."""
    terms, expected = reference_book("equity")
    rows = [row for row, cell in enumerate(terms["dividends"]) if cell and "%" not in cell]
    terms = take(terms, np.resize(rows, size))
    random = np.random.default_rng(seed)

    def factors(spread: float) -> Floats:
        return np.where(np.arange(size) < len(rows), 1.0, random.uniform(1 - spread, 1 + spread, size))

    for name in "spot", "vol", "rate":
        terms[name] = (terms[name].astype(float) * factors(0.1)).round(6)
    stretches = factors(0.1)
    terms["maturity"] = terms["maturity"] * stretches
    terms["dividends"] = np.array(
        [
            "|".join(f"{time * stretch:.6f}:{cash * factor:.4f}" for time, cash in cash_dividends(cell))
            for cell, stretch, factor in zip(terms["dividends"], stretches, factors(0.2), strict=True)
        ]
    )
    return terms, expected[rows]


def twelve_fixing_book(size: int, seed: int) -> tuple[Terms, Floats]:
    """asian.csv's fixed-strike rows with 12 even fixings and their prices, followed by variations of them."""
    terms, expected = reference_book("asian")
    rows = np.flatnonzero((terms["fixing_count"] == 12) & (terms["strike_type"] == ""))
    terms = take(terms, np.resize(rows, size))
    terms["strike"] = terms["strike"].astype(float)
    for name, factors in zip(
        ("spot", "vol", "rate", "maturity"),
        np.random.default_rng(seed).uniform(0.9, 1.1, (4, size)),
        strict=True,
    ):
        terms[name][rows.size :] *= factors[rows.size :]
    return terms, expected[rows]


def american_asian_book(size: int, half_way: bool = False) -> Terms:
    """Distinct variations of the rows of american_asian.csv."""
    terms = take(reference_book("american_asian")[0], np.arange(size) % 4)
    factors = np.random.default_rng(0).uniform(0.97, 1.03, (3, size))
    terms |= {name: terms[name] * own for name, own in zip(("spot", "vol", "maturity"), factors, strict=True)}
    return terms | {"average_start": -terms["maturity"], "average_so_far": 100} if half_way else terms


def cash_dividends(cell: str) -> list[tuple[float, float]]:
    return [
        (float(time), float(cash)) for time, cash in (pair.split(":") for pair in cell.split("|") if pair)
    ]


def random_book(size: int, seed: int) -> Terms:
    """Distinct American contracts, spread as those of american.csv are."""
    random = np.random.default_rng(seed)
    return {
        "option_type": random.choice(["put", "call"], size),
        "spot": random.uniform(75, 140, size).round(4),
        "strike": np.full(size, 100.0),
        "maturity": np.exp(random.uniform(np.log(7 / 365), np.log(3), size)).round(6),
        "vol": random.uniform(0.1, 0.8, size).round(4),
        "rate": random.uniform(0, 0.08, size).round(4),
        "dividend_yield": random.uniform(0, 0.06, size).round(4),
    }


def take(terms: Terms, rows: Any) -> Terms:
    return {name: column[rows] for name, column in terms.items()}


def scale(terms: Terms) -> Floats:
    """What `tol` is a fraction of."""
    return np.asarray(np.fmax(terms["spot"], np.asarray(terms["strike"], dtype=float)), dtype=np.float64)
