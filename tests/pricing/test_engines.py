"""A term that no engine reads must never be dropped."""

import numpy as np
import polars as pl
import pytest

import gpuprice
from gpuprice._api.terms import read_terms
from gpuprice._base.settings import Settings
from gpuprice._book.columns import COLUMNS, Curve, Number, Schedule
from gpuprice._pde.backends.choice import choose
from gpuprice._pricing import engines
from gpuprice._pricing.boundaries import find_boundaries
from gpuprice._pricing.pricer import price_rows
from support.samples import PUT

KINDS = [{}, {"dividends": "0.2:1"}, {"average": "geometric"}, {"vol": 0.0}]


@pytest.fixture
def cap(monkeypatch):
    """A column that has been declared, and forgotten."""
    monkeypatch.setitem(COLUMNS, "cap", Number("cap", "The most that the contract pays."))


def priced(terms, **settings):
    settings = Settings(**settings)
    return price_rows(read_terms(terms, None, None)[1], settings, choose(settings))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize(
    ("column", "cell"),
    [(Number, 20.0), (Schedule, "0.1|0.2"), (Curve, "0.1:0.01|1:0.02")],
    ids=["number", "list", "curve"],
)
def test_only_the_row_with_the_term_is_refused(monkeypatch, kind, column, cell):
    monkeypatch.setitem(COLUMNS, "cap", column("cap", ""))
    result = priced(PUT | kind | {"cap": np.array([None, cell], dtype=object)}, greeks=True)
    assert result.price[0] == gpuprice.price(**PUT | kind).price and list(result.messages) == [1]
    assert result.messages[1].startswith("cap") and "cannot have it" in result.messages[1]
    assert np.isnan([result.price[1], result.error[1], *result.greeks[:, 1]]).all()


@pytest.mark.parametrize("settings", [{"method": "mol"}, {"method": "fem"}, {"scheme": "implicit"}], ids=str)
def test_the_independent_methods_refuse_it(cap, settings):
    assert "does not cover cap" in priced(PUT | {"cap": 20.0}, **settings).messages[0]


def test_so_do_surfaces_implied_vols_boundaries_and_revaluations(cap, tmp_path):
    with pytest.raises(gpuprice.InputError, match="cap is given"):
        gpuprice.surface(**PUT | {"strike": "80:120:41"}, cap=20.0)
    with pytest.raises(gpuprice.InputError, match="cap is given"):
        gpuprice.implied_vol(**{name: PUT[name] for name in PUT.keys() - {"vol"}}, market_price=9.0, cap=20.0)
    with pytest.raises(gpuprice.InputError, match="cap is given"):
        find_boundaries(
            read_terms(PUT | {"cap": 20.0}, None, None)[1].book, None, Settings(), choose(Settings())
        )
    run = gpuprice.revalue(pl.DataFrame([PUT]), as_of="2026-03-20", output=tmp_path, cap=20.0)
    assert run.failures == 1 and run.summary["value"].to_list() == [None, None]


def test_a_term_that_one_engine_reads_is_refused_beside_those_of_another(cap, monkeypatch):
    plain, *others = engines.ENGINES
    monkeypatch.setattr(engines, "ENGINES", (plain._replace(accepts=frozenset({"cap"})), *others))
    assert list(priced(PUT | {"cap": 20.0, "dividends": ["none", "0.2:1"]}).messages) == [1]


def test_a_column_at_its_default_is_no_term(monkeypatch):
    monkeypatch.setitem(COLUMNS, "weight", Number("weight", "", default=1.0))
    assert list(priced(PUT | {"weight": [1.0, 2.0]}).messages) == [1]
