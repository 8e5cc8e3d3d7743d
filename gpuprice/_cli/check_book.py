"""The contracts that `gpuprice check` prices when it is given no book. Every contract kind belongs here."""

from itertools import product

import polars as pl

from gpuprice._files.source import Block, Source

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
    ("put", "american", 100.0, 10.0, 0.3, 0.08, 0.0),  # Refined.
    ("put", "american", 80.0, 1.0, 0.2, -0.005, -0.05),  # Two boundaries.
    ("call", "american", 300.0, 2.0, 0.15, -0.03, -0.01),  # Near the second of two boundaries.
]
_BOOK = pl.DataFrame([*_EVERYDAY, *_SPECIAL], schema=_COLUMNS, orient="row").with_columns(strike=100.0)


def built_in_book() -> Source:
    return Source(_BOOK.clear(), iter([Block(_BOOK, {}, None, 1.0)]))
