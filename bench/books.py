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
REFERENCE_ERROR = {"american": 2e-8, "american_wide": 5e-7, "awkward": 1e-6}


def reference_book(name: str) -> tuple[Terms, Floats]:
    """The terms and the expected prices of tests/data/NAME.csv."""
    frame = pl.read_csv(DATA / f"{name}.csv")
    terms = {
        series.name: series.to_numpy().astype(str if series.dtype == pl.String else float)
        for series in frame.drop("id", "expected")
    }
    return terms, frame["expected"].to_numpy()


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
    return np.asarray(np.maximum(terms["spot"], terms["strike"]), dtype=np.float64)
