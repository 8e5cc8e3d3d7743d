"""Books for benchmarks and tests, as keyword arguments for gpuprice.price."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Terms = dict[str, Any]
Floats = NDArray[np.float64]

DATA = Path(__file__).parents[1] / "tests" / "data"
# How far each book's own prices may be wrong, as a fraction of max(spot, strike).
REFERENCE_ERROR = {"american": 2e-8, "american_wide": 5e-7, "awkward": 1e-6, "equity": 1e-6}
REFERENCE_ERROR |= {"american_asian": 3e-5, "asian": 1e-6, "asian_awkward": 1e-6, "asian_published": 5e-7}


def reference_book(name: str) -> tuple[Terms, Floats]:
    """The terms and the expected prices of tests/data/NAME.csv."""
    frame = pl.read_csv(DATA / f"{name}.csv", infer_schema_length=None)
    terms = {
        series.name: series.fill_null("").to_numpy().astype(str)
        if series.dtype == pl.String
        else series.to_numpy().astype(float)
        for series in frame.drop("id", "^expected.*$")
    }
    if np.isnan(terms["strike"]).any():  # A floating strike is a blank, and NaN would be a wrong number.
        terms["strike"] = np.where(np.isnan(terms["strike"]), np.array(None), terms["strike"].astype(object))
    return terms, frame["expected"].to_numpy()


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
