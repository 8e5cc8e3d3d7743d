"""A spreadsheet that writes decimal commas leaves the points in a list, where 3.023 could be 3023."""

import polars as pl
import pytest

import gpuprice

PUT = {"option_type": "put", "strike": 5000, "maturity": 1, "rate": 0.04}


def priced(*dividends, **reading):
    book = pl.DataFrame({"spot": "5030,5", "vol": "0,3", "dividends": dividends})
    return gpuprice.price_table(book, **PUT, **reading)


@pytest.mark.parametrize("decimal", [None, "comma"])
@pytest.mark.parametrize(("other", "cash"), [("1:0.826", 3.023), ("1:0,826", 3023.0)])
def test_the_other_lists_show_what_a_point_means(other, cash, decimal):
    right = gpuprice.price(**PUT, spot=5030.5, vol=0.3, dividends=[(1.0, cash)])
    assert priced("1:3.023", other, decimal=decimal)["price"][0] == right.price


def test_with_nothing_to_show_it_the_row_is_refused_unless_the_mark_is_stated():
    result = priced("1:3.023", "1:3")
    assert result["status"].to_list() == ["invalid", "ok"]
    assert "write it as 3,023 or 3023" in result["message"][0]
    assert priced("1:3.023", decimal="comma")["price"][0] == priced("1:3023")["price"][0]
