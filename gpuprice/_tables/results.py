"""Results as columns, after a table's own."""

from collections.abc import Mapping, Sequence

import polars as pl

from gpuprice._arrays import Codes, Floats
from gpuprice._book.rows import STATUS_NAMES


def result_frame(numbers: Mapping[str, Floats], status: Codes, messages: Mapping[int, str]) -> pl.DataFrame:
    texts = pl.Series(["", *messages.values()], dtype=pl.String)
    places = pl.zeros(status.size, pl.UInt32, eager=True)
    if messages:
        places.scatter(list(messages), range(1, len(texts)))
    columns = {name: pl.Series(column, nan_to_null=True) for name, column in numbers.items()}
    names = pl.Series(STATUS_NAMES.tolist())
    return pl.DataFrame(columns | {"status": names.gather(status), "message": texts.gather(places)})


def with_results(frame: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    return frame.rename(make_room(frame.columns, results.columns)).hstack(results)


def make_room(headers: Sequence[str], results: Sequence[str]) -> dict[str, str]:
    """New names for the input columns that clash with a result."""
    renamed = {}
    for name in results:
        if name in headers:
            renamed[name] = f"input_{name}"
            while renamed[name] in headers:
                renamed[name] = f"input_{renamed[name]}"
    return renamed
