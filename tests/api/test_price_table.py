from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpuprice
from support.samples import PUT

PRICE = gpuprice.price(**PUT).price
KINDS = pytest.mark.parametrize(
    "make", [pl.DataFrame, pd.DataFrame, pa.table], ids=["polars", "pandas", "arrow"]
)


def book(rows, **columns):
    return {name: [value] * rows for name, value in PUT.items()} | columns


def as_lists(table):
    return pl.DataFrame(table).to_dict(as_series=False)


@KINDS
def test_the_same_kind_comes_back_with_every_row_and_column(make):
    columns = book(3, id=["007", "008", "009"], spot=[100.0, None, -5.0])
    table = make(columns)
    result = gpuprice.price_table(table)
    assert type(result) is type(table)
    assert as_lists(table) == columns
    lists = as_lists(result)
    assert list(lists) == [*columns, "price", "error", "status", "message"]
    assert {name: lists[name] for name in columns} == columns
    assert lists["price"] == [PRICE, None, None]
    assert lists["status"] == ["ok", "invalid", "invalid"]
    assert [message[:15] for message in lists["message"]] == ["", "spot is missing", "spot is -5.0: g"]


@KINDS
def test_keywords_fill_absent_columns_and_blank_cells_only(make):
    columns = book(2, vol=[None, 0.2])
    del columns["rate"]
    prices = as_lists(gpuprice.price_table(make(columns), rate="10%", vol=0.3))["price"]
    assert prices == [PRICE, gpuprice.price(**PUT | {"vol": 0.2}).price]
    with pytest.raises(ValueError, match="no column for rate"):
        gpuprice.price_table(make(columns))
    with pytest.raises(ValueError, match=r"rate is 10\.0"):
        gpuprice.price_table(make(columns), rate=10)


@KINDS
def test_clashing_columns_keep_their_values(make):
    lists = as_lists(gpuprice.price_table(make(book(1, price=[1], input_price=[2], status=["open"]))))
    assert (lists["input_input_price"], lists["input_price"], lists["input_status"]) == ([1], [2], ["open"])
    assert lists["price"] == [PRICE]


@KINDS
@pytest.mark.parametrize(
    ("name", "cell"),
    [("average_so_far", 90.0), ("fixing_count", 12), ("exercise_times", "0.5")],
)
def test_a_term_that_cannot_be_priced_is_never_ignored(make, name, cell):
    lists = as_lists(gpuprice.price_table(make(book(2, **{name: [None, cell]}))))
    assert lists["status"] == ["ok", "invalid"]
    assert lists["message"][1].startswith(f"{name} is")


@KINDS
def test_no_rows(make):
    assert as_lists(gpuprice.price_table(make(book(1))[:0]))["price"] == []


def test_typed_polars_columns():
    frame = pl.DataFrame(book(1, vol=[Decimal("0.30")], spot=[100], dividend_yield=[None], tags=[["a"]]))
    assert gpuprice.price_table(frame.cast({"option_type": pl.Categorical}))["price"][0] == PRICE


def test_pandas_keeps_its_index_and_reads_nullable_columns():
    frame = pd.DataFrame(
        book(2, option_type=["put", None], spot=[100, None]), index=["b", "b"]
    ).convert_dtypes()
    result = gpuprice.price_table(frame)
    pd.testing.assert_frame_equal(result[frame.columns], frame)
    assert result["price"].iloc[0] == PRICE
    assert (
        "option_type is missing" in result["message"].iloc[1]
        and "spot is missing" in result["message"].iloc[1]
    )


def test_headers_in_any_case_and_spacing():
    frame = pl.DataFrame(book(1, dividend_yield=[0.03]))
    spelled = frame.rename({"option_type": "optionType", "dividend_yield": " Dividend Yield", "spot": "SPOT"})
    assert gpuprice.price_table(spelled)["price"][0] == gpuprice.price_table(frame)["price"][0]
    with pytest.raises(ValueError, match="'vol' and 'Vol' both mean vol"):
        gpuprice.price_table(frame.with_columns(Vol=0.2))


@pytest.mark.parametrize("header", ["dividend_yeild", "div_rate", "q"])
def test_a_header_that_looks_like_an_optional_column_gets_a_warning(header):
    with pytest.warns(UserWarning, match=f"'{header}' is not used for pricing: if it means dividend_yield"):
        gpuprice.price_table(pl.DataFrame(book(1, **{header: [0.02]})))


def test_anything_else_is_refused():
    with pytest.raises(TypeError, match="not dict"):
        gpuprice.price_table(book(1))
