"""Groups equal rows."""

import numpy as np
import polars as pl

from gpuprice._base.arrays import Indices


def groups_of(*columns: pl.Series) -> tuple[Indices, Indices]:
    """The first row of each distinct value, in order, and each row's place among those."""
    frame = pl.DataFrame({str(number): column for number, column in enumerate(columns)})
    firsts = frame.with_row_index().select(pl.col("index").first().over(frame.columns))["index"].to_numpy()
    is_first = firsts == np.arange(firsts.size)
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[firsts]
