"""The change since an earlier run."""

import json

import polars as pl
import pytest

from gpuprice._risk import change
from support.portfolio import POSITIONS, revalue

BOOK = POSITIONS[:4].with_columns(pl.col("quantity").cast(pl.Int64).abs(), option_type=pl.lit("put"))
MARKET = pl.DataFrame(
    {"underlying": ["ALDER"], "spot": 148.0, "vol": 0.28, "rate": 0.04, "dividend_yield": 0.0}
)


@pytest.fixture
def explain(tmp_path):
    def explain(book=BOOK, before=BOOK, as_of="2026-03-20", **moves):
        """The causes that are not zero, and the positions of both runs."""
        old = revalue(before, tmp_path / "old", MARKET)[1]
        result, new = revalue(
            book, tmp_path / "new", MARKET.with_columns(**moves), as_of, previous=tmp_path / "old"
        )
        total = result.change.row(-1, named=True)
        assert total["change"] == pytest.approx(new["value"].sum() - old["value"].sum(), abs=1e-6)
        assert total["change"] == pytest.approx(sum(total[name] for name in change.CAUSES), abs=1e-6)
        return {name: total[name] for name in change.CAUSES if total[name]}, old, new

    return explain


@pytest.mark.parametrize(
    ("cause", "move"),
    [
        ("spot", {"spot": 151.0}),
        ("vol", {"vol": 0.285}),
        ("rate", {"rate": 0.041}),
        ("time", {"as_of": "2026-03-23"}),
    ],
)
def test_one_move_is_put_down_to_its_cause(explain, cause, move):
    causes, *_ = explain(**move)
    assert set(causes) == {cause, "unexplained"} and abs(causes["unexplained"]) < 0.01 * abs(causes[cause])


def test_a_move_with_no_greek_is_unexplained(explain):
    assert set(explain(dividend_yield=0.01)[0]) == {"unexplained"}


@pytest.mark.parametrize("has_ids", [True, False])
def test_trades_whatever_the_order_and_the_parts(explain, monkeypatch, has_ids):
    monkeypatch.setattr(change, "_PART_ROWS", 2)
    before = BOOK[:3] if has_ids else BOOK[:3].drop("id")
    after = BOOK[1:].with_columns(quantity=pl.Series([-100, 200, 120])).reverse()
    causes, old, new = explain(after, before)
    price = 100 * pl.concat([old["price"], new["price"][:1]])
    assert causes == pytest.approx(
        {"closed": -price.dot([250, 400, 0, 0]), "new": price.dot([0, -100, 50, 120])}
    )


def test_expiry_closes_and_a_failure_is_left_out(explain):
    book = BOOK[1:3].with_columns(spot=pl.Series([None, -1.0]))
    causes, old, _ = explain(book, BOOK[1:3], as_of="2026-06-22")
    assert causes == pytest.approx({"closed": -old["value"][0], "left_out": -old["value"][1]})


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("days", [0, 3])
def test_lives_in_years_match_whether_or_not_they_were_shortened(explain, has_ids, days):
    before = BOOK.drop("expiry", *["id"] * (not has_ids)).with_columns(
        maturity=pl.Series([0.5, 1, 1.5, 2], dtype=float, strict=False)
    )
    causes, *_ = explain(before.with_columns(pl.col("maturity") - days / 365), before, "2026-03-23")
    assert set(causes) == ({"time", "unexplained"} if days else set())


def test_an_earlier_run_that_cannot_be_used(tmp_path):
    old = tmp_path / "old"
    revalue(BOOK, old, MARKET)

    def refused(message, output=tmp_path / "new", **options):
        with pytest.raises(ValueError, match=message):
            revalue(BOOK, output, MARKET, previous=old, **options)

    refused("give --previous an earlier run", as_of="2026-03-19")
    refused("a folder of its own", output=old)
    BOOK.write_parquet(old / "positions.parquet")
    refused("has changed since its run")
    (old / "manifest.json").write_text(json.dumps({"format_version": 2}))
    refused("a later gpuprice")
