"""Stocks and futures in a portfolio, and what is and is not a position in a broker's export."""

import numpy as np
import polars as pl
import pytest

import gpuprice
from gpuprice._base.settings import GREEKS
from support import forms
from support.command import invoke
from support.forms import VALUE

MARKET = pl.read_csv(forms.FOLDER / "market.csv")
AS_OF = "2026-03-20"


@pytest.fixture
def revalue(tmp_path):
    def revalue(text, *flags):
        return forms.run(
            {"file": "export.csv", "kind": "positions", "flags": ["--market", "market.csv"]},
            tmp_path,
            text,
            str,
            *flags,
        )

    return revalue


@pytest.mark.parametrize("settings", [{}, {"backend": "numpy"}, {"nodes": 50}, {"method": "mol"}], ids=str)
def test_a_stock_is_its_spot_whatever_its_other_terms(settings):
    terms = {
        "strike": 90,
        "maturity": 1,
        "vol": "1:20%|2:30%",
        "rate": 0.05,
        "dividends": "0.5:3",
        "absorb_at": 50,
    }
    for more in {}, terms:
        result = gpuprice.price(
            option_type=["stock", "Future"], spot=[102.5, 7], greeks=True, **more, **settings
        )
        assert result.price.tolist() == [102.5, 7] and (result.status == "ok").all()
        np.testing.assert_array_equal([getattr(result, name) for name in GREEKS], [[1, 1]] + [[0, 0]] * 5)


def test_what_is_no_stock():
    assert gpuprice.price(option_type="future", spot=1, maturity=-0.1, errors="flag").status == "expired"
    assert gpuprice.price(option_type="s", spot=1, errors="flag").status == "invalid"
    table = gpuprice.price_table(
        pl.DataFrame({"type": ["equity"], "spot": 100, "strike": 90}), maturity=1, vol=0.2, rate=0
    )
    assert "has a strike of 90" in table["message"][0]
    for function in gpuprice.surface, gpuprice.exercise_boundary:
        with pytest.raises(gpuprice.InputError, match="give call or put"):
            function(option_type="stock", spot=100, strike=100, maturity=1, vol=0.2, rate=0)


def test_hedges_count_in_the_greeks_the_scenarios_and_the_change(tmp_path):
    book = pl.DataFrame(
        {"underlying": "XYZ", "type": ["put", "stock", "future"], "strike": [100, None, None]}
    )
    book = book.with_columns(
        expiry=pl.Series(["2026-09-18", None, "2026-06-19"]),
        quantity=pl.Series([1, 200, -1]),
        multiplier=pl.Series([100, None, 50]),
    )
    scenarios = pl.DataFrame(
        {"scenario": ["down"], "spot_shock": -0.1, "vol_shock": 0.05, "rate_shock": 0.01, "days": 200}
    )
    hedged, bare = (
        gpuprice.revalue(own, market=MARKET, scenarios=scenarios, as_of=AS_OF, output=tmp_path / name)
        for name, own in (("hedged", book), ("bare", book[:1]))
    )
    added = (hedged.summary.select("value", *GREEKS) - bare.summary.select("value", *GREEKS)).row(-1)
    assert added == pytest.approx([150 * 102.5, 150, 0, 0, 0, 0, 0])
    assert hedged.scenario_pnl["pnl"][-1] - bare.scenario_pnl["pnl"][-1] == pytest.approx(-150 * 10.25)
    assert "XYZ stock" in (tmp_path / "hedged" / "report.html").read_text()

    market = MARKET.with_columns(pl.col("spot") + 1.0)
    change = gpuprice.revalue(
        book[1:], market=market, as_of="2026-03-23", output=tmp_path / "next", previous=tmp_path / "hedged"
    ).change
    assert change.select("spot", "new", "unexplained").row(-1) == pytest.approx([150, 0, 0])
    assert (
        gpuprice.revalue(
            book[1:].drop("strike"), market=MARKET[:, :2], as_of=AS_OF, output=tmp_path / "only"
        ).failures
        == 0
    )


PLAIN = "underlying,type,strike,expiry,quantity\nXYZ,put,100,2026-09-18,2\n"
EXPORT = "Symbol,Type,Call/Put,Strike,Exp Date,Quantity,Currency\nXYZ,Option,Put,100,2026-09-18,2,USD\n"


@pytest.mark.parametrize(
    ("text", "multiplier", "said"),
    [
        (PLAIN, 1, ""),
        (PLAIN.replace("quantity", "quantity,cost").replace(",2\n", ",2,7\n"), 1, "have a multiplier of 1"),
        (PLAIN.replace("quantity", "quantity,name").replace(",2\n", ",2,XYZ 18SEP26 100 P\n"), 1, ""),
        (EXPORT, 100, "get 100"),
        (EXPORT.replace("Currency", "Mult").replace("USD", "10"), 10, ""),
        (EXPORT.replace("USD", "EUR"), None, "not on a US stock"),
        (EXPORT.replace("Option", "Future Option"), None, "not on a US stock"),
    ],
)
def test_the_multiplier(revalue, text, multiplier, said):
    done, table = revalue(text, "--as-of", AS_OF)
    assert (table["value"] / table["price"] / 2).to_list() == [
        pytest.approx(multiplier) if multiplier else None
    ]
    assert said in done.stderr and ("column multiplier" in done.stderr) == bool(said)


def test_an_exports_date_only_stands_in(revalue):
    text = forms.text_of("ibkr-flex-positions.csv")
    done, table = revalue(text, "--as-of", "2026-03-23")
    assert table["used_maturity"][1] == 46 / 365 and "other dates than 2026-03-23" in done.stderr
    done, _ = revalue(text.replace("20260320", "20260319", 1))
    assert done.exit_code == 2 and "has both 2026-03-19 and 2026-03-20" in done.stderr
    assert revalue(forms.text_of("tastytrade-positions.csv"), "--as-of", "2026-04-20")[0].exit_code == 0
    assert "as_of is missing: give --as-of" in revalue(PLAIN)[0].stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("XYZ May 08 '26 $105 Call,3.63,0,0,,3.63,0,0,0,-726", "quantity is missing"),
        ("XYZ May 08 '26 $105 Call,3.63,0,0,--,3.63,0,0,0,-726", "quantity is '--'"),
        ("XYZ,102.5,0,0,,102.5,0,0,0,20500", "quantity is missing"),
        ("XYZ May '26 $105 Call,3.63,0,0,2,3.63,0,0,0,726", "give an OSI symbol"),
        ("912828ZT0,99.5,0,0,1000,99,0,0,0,995", "symbol is '912828ZT0'"),
        ("**XYZ**,102.5,0,0,5,102.5,0,0,0,512", "symbol is '**XYZ**'"),
        ("XYZ 8MAY 105C,3.63,Cash Account,0,2,3.63,0,0,0,726", "give an OSI symbol"),
        ("CASH,71.2,0,0,10,70,0,0,0,712", "'CASH' is not in"),
        ("XYZ May 08 '26 $105 Ca", "has 1 cells"),
        ("XYZ May 08 '26 $105 Call,3.63,0.0", "has 3 cells"),
    ],
)
def test_a_row_that_may_be_a_position_is_never_passed_over(revalue, line, message):
    done, table = revalue(forms.text_of("etrade-portfolio-download.csv").replace("CASH,", f"{line}\nCASH,"))
    assert done.exit_code == 3 and message in table["message"][-1] and table["source_line"][-1] == 20
    assert table["value"].sum() == pytest.approx(VALUE, abs=0.1) and "passed over 9 rows" in done.stderr


def test_a_plain_book_loses_only_its_totals_and_notes(revalue):
    done, table = revalue(
        PLAIN + "XYZ,,,,\nTotal,,,,2\nPrepared by the night run\n" + PLAIN + "XYZ,pu\nTotal,,200,,4",
        "--as-of",
        AS_OF,
    )
    assert table["status"].to_list() == ["ok", "invalid", "ok", "invalid"]
    assert "passed over 4 rows with no contract: 2 totals, 1 text line, 1 repeated header" in done.stderr


def test_a_second_table_is_not_taken_for_positions(revalue):
    held = 'Account,Symbol,Shares,Market Value\n1,XYZ,"1,200",$123000.00\n1,XYZ 260508 C 105.00,-2,-$726.00\n'
    done, table = revalue(
        held + "\nAccount,Symbol,Trade Date,Shares\n1,XYZ,20260105,200\n" + held, "--as-of", AS_OF
    )
    assert table["used_quantity"].gather([0, 1, 3, 4]).to_list() == [1200, -2] * 2
    assert done.exit_code == 3 and table["message"].str.starts_with(
        "line 5 starts another table"
    ).arg_true().to_list() == [2]


def test_an_export_with_sides_in_place_of_signs(revalue):
    rows = "XYZ,Long,200", "XYZ260508C105,Short,2", "XYZ260508C105,Short,-2", "XYZ,Long,-200"
    _, table = revalue("Symbol,Side,Quantity\n" + "\n".join(rows), "--as-of", AS_OF)
    assert (
        table["used_quantity"][:3].to_list() == [200, -2, -2]
        and "but 'Side' is 'Long'" in table["message"][3]
    )


def test_lots_count_only_where_nothing_sums_them(revalue):
    text = forms.text_of("ibkr-flex-positions.csv")
    lots = text.replace("SUMMARY", "LOT")
    for content in text + lots.partition("\n")[2], lots:
        assert revalue(content)[1]["value"].sum() == pytest.approx(VALUE, abs=0.1)


def test_a_statement_with_other_sections_and_other_headers(revalue):
    text = forms.text_of("ibkr-activity-statement.csv").replace('"March 20', '"March 2, 2026 - March 20')
    trades = (
        "Trades,Header,Asset Category,Symbol,Quantity,Mult,Strike\n" + "Trades,Data,Stocks,XYZ,5,1,\n" * 30
    )
    text = text.replace(
        "Account Information,Header",
        'Statement,Data,WhenGenerated,"2026-03-23, 09:00 EDT"\n' + trades + "Account Information,Header",
    )
    head, _, tail = text.rpartition("Open Positions,Header")
    tail = forms.rewritten("Open Positions,Header" + tail, lambda cells: [*cells[:2], *cells[:1:-1]])
    done, table = revalue(head + tail + trades)
    assert done.exit_code == 0 and table["value"].sum() == pytest.approx(VALUE, abs=0.1)
    assert "no one section of positions" in revalue(text.partition("Open Positions")[0])[0].stderr


def test_an_export_in_a_workbook(revalue, tmp_path):
    import openpyxl

    workbook = openpyxl.Workbook()
    forms.rewritten(forms.text_of("schwab-positions.csv"), lambda cells: workbook.active.append(cells) or [])
    workbook.save(tmp_path / "saved.xlsx")
    assert revalue((tmp_path / "saved.xlsx").read_bytes())[1]["value"].sum() == pytest.approx(VALUE, abs=0.1)


def test_vols_of_several_days_or_of_no_named_underlying(tmp_path):
    def revalue(as_of, market):
        book = pl.DataFrame(
            {"underlying": ["XYZ", "ABC"], "type": "put", "strike": 100, "expiry": "2026-09-18"}
        )
        gpuprice.revalue(
            book, market=market, vols=tmp_path / "vols.csv", as_of=as_of, output=tmp_path / "run"
        )
        return pl.read_parquet(tmp_path / "run" / "positions.parquet")["used_vol"].to_list()

    terms = {"option_type": "put", "spot": 102.5, "strike": 100, "expiry": "2026-09-18", "rate": 0.04}
    days = {"2026-03-19": 0.2, "2026-03-20": 0.25, "2026-03-23": 0.4}
    prices = [gpuprice.price(**terms, vol=vol, as_of=day).price for day, vol in days.items()]
    pl.DataFrame({"date": list(days), "price": prices} | terms).write_csv(tmp_path / "quotes.csv")
    invoke("implied-vol", tmp_path / "quotes.csv", "-o", tmp_path / "vols.csv")
    for as_of, vol in ("2026-03-21", 0.25), ("2026-03-01", 0.2):
        with pytest.warns(UserWarning, match="taken for those of 'XYZ'|several days' quotes"):
            assert revalue(as_of, MARKET) == pytest.approx([vol, 0.3], abs=1e-4)
    with pytest.raises(gpuprice.InputError, match="run implied-vol with --underlying"):
        revalue(AS_OF, MARKET.with_columns(spot=102.5))
