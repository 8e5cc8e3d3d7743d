"""Signatures, flags, `info`, checks and scenarios are held to the columns' one declaration."""

import inspect
from dataclasses import fields

import numpy as np
import polars as pl
import pytest

import gpuprice
from gpuprice._api.terms import read_terms
from gpuprice._base.settings import Settings
from gpuprice._book.columns import (
    BASKET_TERMS,
    COLUMNS,
    CONTRACT,
    MARKET,
    QUOTES,
    SHOCKS,
    Ageing,
    Curve,
    Number,
    Schedule,
    Time,
)
from gpuprice._book.shocks import Shock, shocked
from gpuprice._cli.main import main
from gpuprice._io.options import Reading
from support.command import invoke
from support.samples import PUT

NOT_TERMS = {own.name for kind in (Settings, Reading) for own in fields(kind)}
NOT_TERMS |= {"as_of", "local_vol", "errors", "on_device", "times", "table"}
BOUNDARY_COLUMNS = {name for name, column in COLUMNS.items() if column.group in (CONTRACT, MARKET)}


@pytest.mark.parametrize(
    ("function", "columns"),
    [("price", set(COLUMNS)), ("price_table", set(COLUMNS)), ("exercise_boundary", BOUNDARY_COLUMNS)],
)
def test_a_signature_has_each_column_with_a_type_and_no_other_term(function, columns):
    parameters = inspect.signature(getattr(gpuprice, function)).parameters
    assert parameters.keys() - NOT_TERMS == columns
    for name in columns:
        parameter, column = parameters[name], COLUMNS[name]
        assert parameter.annotation is not parameter.empty and parameter.kind is parameter.KEYWORD_ONLY
        if parameter.default is parameter.empty:
            assert column.default is None
        elif isinstance(parameter.default, float):
            assert parameter.default == column.default


def test_the_docstring_of_price_explains_each_keyword():
    for name in inspect.signature(gpuprice.price).parameters:
        assert f"\n        {name}: " in gpuprice.price.__doc__, name


def test_the_other_functions_take_every_column():
    blank = dict.fromkeys(COLUMNS) | PUT
    assert gpuprice.surface(**blank).status.item() == "ok"
    quote = {name: term for name, term in blank.items() if name != "vol"}
    assert gpuprice.implied_vol(**quote, **dict.fromkeys(QUOTES, gpuprice.price(**PUT).price)).status == "ok"


@pytest.mark.parametrize("command", ["price", "revalue", "implied-vol", "surface", "boundary", "check"])
def test_a_command_has_a_flag_for_each_column(command):
    expected = {"boundary": BOUNDARY_COLUMNS, "implied-vol": COLUMNS.keys() - {"vol"}}.get(
        command, set(COLUMNS)
    )
    flags = {own.name: own for own in main.commands[command].params if own.name in COLUMNS}
    assert flags.keys() == expected and all(own.help == COLUMNS[name].help for name, own in flags.items())


def test_info_gives_every_limit():
    lines = [line.split(maxsplit=1) for line in invoke("info").stdout.splitlines()]
    assert all([name, column.wanted] in lines for name, column in COLUMNS.items())


@pytest.mark.parametrize(
    "column", [own for own in COLUMNS.values() if isinstance(own, Number)], ids=lambda own: own.name
)
def test_a_number_past_its_limits_is_refused_under_every_alias(column):
    others = {name: term for name, term in PUT.items() if name != column.name}
    if column.name == "forward":  # It is read only where there is no spot.
        others = {name: term for name, term in others.items() if name not in ("spot", "dividend_yield")}
    if column.name in BASKET_TERMS:
        basket = {"basket_type": "sum", "spot_2": 100.0, "vol_2": 0.2, "correlation": 0.0}
        others |= {name: term for name, term in basket.items() if name != column.name}
    for header in column.name, *column.aliases.split():
        book = pl.DataFrame({header: [column.least - 1.0, 2.0 * column.most]})
        messages = gpuprice.price_table(book, **others, percent="none")["message"]
        assert all(text.startswith(f"{column.name} is") and column.wanted in text for text in messages)


def test_no_two_columns_share_a_header():
    headers = [
        word for own in (*COLUMNS.values(), *QUOTES.values()) for word in (own.name, *own.aliases.split())
    ]
    assert len(set(headers)) == len(headers)


def test_shocks_are_named_as_in_a_scenario_file():
    assert [own.name for own in SHOCKS[:-1]] == list(Shock._fields[:-1])
    assert {own.shock for own in COLUMNS.values()} == {None, *Shock._fields[:-1]}


@pytest.mark.parametrize(
    ("column", "cell", "expected"),
    [
        (Number("new", ""), 80.0, 80.0),
        (Number("new", "", shock="spot_shock"), 80.0, 72.0),
        (Time("new", ""), 0.75, 0.5),
        (Time("new", "", ageing=Ageing.STAYS), 0.75, 0.75),
        (Curve("new", "", shock="rate_shock"), 0.02, 0.03),
        (Curve("new", ""), "0.25:0.08|1:0.05", 0.04),
        (Schedule("new", ""), "0.75", 0.5),
    ],
)
def test_a_new_column_is_shocked_and_ages_as_it_is_declared_to(monkeypatch, column, cell, expected):
    monkeypatch.setitem(COLUMNS, "new", column)
    book = read_terms(PUT | {"maturity": 1.0, "new": cell}, None, None)[1].book
    ((_, later),) = shocked(book, Shock(*np.array([[-0.1], [0.0], [0.01], [0.25]])))
    found = later.lists["new"].entries[-1] if "new" in later.lists else later.optional["new"]
    assert found[0] == pytest.approx(expected)
