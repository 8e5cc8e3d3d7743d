"""gpuprice implied-vol, on chains as they are downloaded."""

import numpy as np
import polars as pl
import pytest

import gpuprice
from support.command import invoke
from support.portfolio import AS_OF, FOLDER, MARKET, revalue

CHAIN = (FOLDER / "chain.csv").read_text()
RATES = "--rate", "4.2%", "--dividend-yield", "1.5%"


@pytest.fixture
def imply(tmp_path):
    def imply(content, *flags):
        (tmp_path / "quotes.csv").write_text(content if isinstance(content, str) else content.write_csv())
        done = invoke("implied-vol", tmp_path / "quotes.csv", "-o", tmp_path / "vols.csv", *flags)
        return done, pl.read_csv(tmp_path / "vols.csv") if done.exit_code != 2 else None

    return imply


def test_a_cboe_table_goes_on_to_a_revaluation(imply, tmp_path):
    done, out = imply(CHAIN, *RATES)
    assert (
        done.exit_code == 3
        and "Warning" not in done.stderr
        and "row 2 (line 5): there is no bid" in done.stderr
    )
    assert out.height == 2 * (len(CHAIN.splitlines()) - 4)
    assert out.columns[:5] == ["option_type", "strike", "expiry", "bid", "ask"]
    assert out.select("option_type", "strike", "expiry", "bid", "spot").row(1) == (
        "put",
        27.5,
        "2026-04-17",
        None,
        41.75,
    )
    # The table's own vols made its quotes, but for the stale one.
    missed = out.filter(~pl.col("iv").is_between("bid_vol", "ask_vol"))
    assert missed["symbol"].to_list() == ["BIRCH260918C00050000"]
    assert out.drop_nulls("arbitrage")["strike"].to_list() == [47.5, 50, 52.5]

    out = out.filter(pl.col("status") == "ok", (pl.col("option_type") == "put") == (pl.col("strike") < 41.75))
    _, positions = revalue(out.select("symbol"), tmp_path / "run", MARKET, vols=tmp_path / "vols.csv")
    assert positions["price"].to_numpy() == pytest.approx((out["bid"] + out["ask"]).to_numpy() / 2, abs=5e-4)


def test_a_cboe_table_with_a_separator_after_each_line(imply):
    assert imply(CHAIN.replace("\n", ",\n"), *RATES)[1]["implied_vol"].equals(
        imply(CHAIN, *RATES)[1]["implied_vol"]
    )


def test_a_yfinance_chain_gives_the_same(imply):
    cboe = imply(CHAIN, *RATES)[1]
    chain = cboe.select(
        contractSymbol="symbol",
        strike="strike",
        lastPrice=1.0,
        bid=pl.col("bid").fill_null(0.0),
        ask="ask",
        impliedVolatility=1e-5,
        contractSize=pl.lit("REGULAR"),
    )
    assert "there is no column for spot" in imply(chain, *RATES)[0].stderr
    assert "give --as-of" in imply(chain, *RATES, "--spot", 41.75)[0].stderr
    out = imply(chain, *RATES, "--spot", 41.75, "--as-of", AS_OF)[1]
    same = (
        "underlying",
        "option_type",
        "strike",
        "expiry",
        "implied_vol",
        "bid_vol",
        "ask_vol",
        "arbitrage",
        "status",
    )
    assert out.select(same).equals(cboe.select(same))


def test_flags_override_a_cboe_tables_titles(imply):
    bare = "\n".join(CHAIN.splitlines()[3:20])
    assert "no column for spot" in imply(bare, *RATES)[0].stderr
    flags = *RATES, "--spot", 42, "--as-of", "2026-03-23"
    assert imply(bare, *flags)[1].equals(imply(CHAIN, *flags)[1].head(32))


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_arbitrage_is_marked_only_beyond_the_spreads(imply, exercise):
    strike, maturity = np.meshgrid(np.arange(70.0, 131.0, 5.0), [0.5, 0.52])
    terms = {"option_type": "put", "exercise": exercise, "spot": 100, "rate": 0.08}
    terms |= {"strike": strike.ravel(), "maturity": maturity.ravel()}
    # Here the deepest European puts fall with their life, and that is no arbitrage.
    fair = gpuprice.price(**terms, vol=0.2).price

    def marks(prices, spread=0.0, **columns):
        quotes = (
            {"bid": (prices - spread).clip(0), "ask": prices + spread} if spread else {"market_price": prices}
        )
        out = imply(pl.DataFrame(terms | quotes | columns))[1]
        return dict(out.with_row_index().drop_nulls("arbitrage").select("index", "arbitrage").rows())

    assert marks(fair) == {}
    high = fair + 0.5 * (np.arange(26) == 19)
    assert marks(high, 0.01) == dict.fromkeys([18, 19, 20], "butterfly") and marks(high, 0.3) == {}
    inverted = gpuprice.price(**terms, vol=np.repeat([0.23, 0.2], 13)).price
    assert marks(inverted, 0.01)[6] == marks(inverted, 0.01)[19] == "calendar" and marks(inverted, 0.5) == {}
    assert marks(inverted, 0.01, underlying=np.repeat(["A", "B"], 13)) == {}


@pytest.mark.parametrize("rows", [0, 1, 2, 15])
def test_few_quotes_still_make_a_picture(imply, tmp_path, rows):
    done, out = imply("\n".join(CHAIN.splitlines()[: 4 + rows]), *RATES, "--plot", tmp_path / "smiles.svg")
    assert done.exit_code in (0, 3) and out.height == 2 * rows
    assert "<svg" in (tmp_path / "smiles.svg").read_text()


def test_bad_rows_and_a_table_with_no_quotes(imply):
    book = "type,spot,strike,maturity,rate,price,vol\n"
    book += "P,100,100,1,0.05,10,x\nP,100,100,1,0.05,,x\nX,100,100,1,0.05,10,x\n"
    _, out = imply(book)
    assert (
        out["status"].to_list() == ["ok", "invalid", "invalid"]
        and "market_price is missing" in out["message"][1]
    )
    assert "--column market_price=HEADER" in imply(book.replace("price", "bid"))[0].stderr
