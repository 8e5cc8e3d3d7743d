"""The contracts that `gpuprice check` prices and times. Every contract kind belongs in the built-in book."""

from itertools import product

import numpy as np
import polars as pl

from gpuprice._api.terms import read_terms
from gpuprice._book.columns import HESTON_TERMS
from gpuprice._book.rows import Rows
from gpuprice._io.options import Reading
from gpuprice._io.tables.defaults import Given

_COLUMNS = ("option_type", "exercise", "spot", "maturity", "vol", "rate", "dividend_yield")
_EVERYDAY = product(
    ("put", "call"),
    ["american"],
    (85.0, 98.0, 120.0),
    (0.05, 0.5, 1.5),
    (0.2, 0.45),
    (0.02, 0.05),
    (0.01, 0.03),
)
_SPECIAL = [
    ("put", "european", 100.0, 1.0, 0.3, 0.05, 0.0),
    ("put", "american", 80.0, 0.5, 0.0, 0.05, 0.02),  # No vol.
    ("put", "american", 95.0, 0.0, 0.2, 0.05, 0.0),  # No time.
    ("put", "american", 100.0, 0.5, 0.001, 0.05, 0.02),  # A thin layer at the boundary.
    ("put", "american", 106.0, 1.0, 0.01, 0.02, 0.08),  # A moving mesh.
    ("put", "american", 100.0, 10.0, 0.3, 0.08, 0.0),  # A fine grid.
    ("put", "american", 80.0, 1.0, 0.2, -0.005, -0.05),  # Two boundaries.
    ("call", "american", 300.0, 2.0, 0.15, -0.03, -0.01),  # Near the second of two boundaries.
]
_PUT = dict(zip(_COLUMNS, ("put", "american", 100.0, 0.5, 0.3, 0.06, 0.0), strict=True))
_CHANGING: list[dict[str, object]] = [
    {"dividends": "0.3:1"},  # The boundary leaves, and returns.
    {"option_type": "call", "dividends": "0.2:2%|0.5:1"},
    {"option_type": "call", "exercise": "european", "dividends": "0.25:3"},
    {"exercise": "bermudan", "exercise_times": "0.25"},
    {"vol": "0.25:0.35|1:0.3", "rate": "0.25:0.04|1:0.05"},
    {"absorb_at": 85.0},
    {"vol": None, "maturity": 0.1},  # The local vol.
    {"exercise": "european", "average": "arithmetic"},
    {
        "exercise": "european",
        "average": "arithmetic",
        "fixing_count": 2,
        "strike_type": "floating",
        "strike": None,
    },
    {"exercise": "european", "average": "arithmetic", "fixing_count": 4},
    {
        "exercise": "european",
        "average": "arithmetic",
        "fixing_count": 60,
        "spot": None,
        "forward": "0.2:100|1:98",
    },
    {"spot": None, "forward": 100.0},
    {"average": "arithmetic", "fixing_count": 3, "strike_type": "floating", "strike": None},
    {
        "exercise": "european",
        "average": "arithmetic",
        "maturity": 0.1,
        "fixing_count": 2,
        "dividends": "0.07:1",
    },  # A plane.
    {"average": "arithmetic", "maturity": 0.1, "fixing_count": 2, "dividends": "0.07:1"},
    {"exercise": "european", "average": "geometric", "average_start": -0.1, "average_so_far": 98.0},
    {
        "average": "arithmetic",
        "vol": 0.1,
        "maturity": 0.1,
        "average_start": -0.5,
        "average_so_far": 100.0,
    },
    {"vol": None, "maturity": 0.1, "dividends": "0.05:0.5"}
    | dict(zip(HESTON_TERMS, (0.04, 2.0, 0.05, 0.3, -0.5), strict=True)),
    {"basket_type": "min", "maturity": 0.1, "spot_2": 102.0, "vol_2": 0.2, "correlation": 0.4},
]
BUILT_IN_BOOK = pl.DataFrame(
    [
        {"strike": "100"} | {name: None if cell is None else str(cell) for name, cell in row.items()}
        for row in [
            *(dict(zip(_COLUMNS, row, strict=True)) for row in [*_EVERYDAY, *_SPECIAL]),
            *(_PUT | row for row in _CHANGING),
        ]
    ],
    infer_schema_length=None,
)
_SPOTS, _TIMES = np.meshgrid(np.linspace(40.0, 200.0, 17), [0.0, 1.0])
_LOCAL_VOL = {"spot": _SPOTS, "time": _TIMES, "vol": 0.2 + 10.0 / (_SPOTS + 50.0) + 0.1 * _TIMES}
BUILT_IN_TERMS = Given({}, None, _LOCAL_VOL, Reading())


def drawn_book(size: int, is_listed: bool) -> Rows:
    """Distinct Americans. Listed ones share a rate curve, and most have quarterly cash dividends."""
    random = np.random.default_rng(size)
    life, vol = np.exp(random.uniform(np.log(7 / 365), np.log(2.0), size)), random.uniform(0.15, 0.6, size)
    terms: dict[str, object] = {
        "option_type": random.choice(["put", "call"], size),
        "spot": 100.0,
        "strike": 100.0 * np.exp(random.normal(size=size) * vol * np.sqrt(life)),
        "maturity": life,
        "vol": vol,
        "rate": "0.25:0.043|1:0.04|2:0.038" if is_listed else random.uniform(0.0, 0.08, size),
        "dividend_yield": random.uniform(0.0, 0.01 if is_listed else 0.06, size),
    }
    if is_listed:
        paying = ["|".join(f"{(day + 91 * n) / 365:.6f}:0.6" for n in range(8)) for day in range(1, 91)]
        terms["dividends"] = random.choice(np.array(paying + [None] * 40, dtype=object), size)
    return read_terms(terms, None, None)[1]
