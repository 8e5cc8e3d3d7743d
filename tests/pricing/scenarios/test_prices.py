"""Prices from shared solves, against full prices that are far finer."""

from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

import gpuprice
from books import DATA, LISTED_AS_OF
from gpuprice._api.terms import read_terms
from gpuprice._base.settings import Settings
from gpuprice._book.shocks import Shock
from gpuprice._pricing.scenarios import prices
from hunting import scenarios
from hunting.families import DAY, DIMENSIONS, FAMILIES, LONGEST, Draw
from hunting.samples import table_of
from hunting.scenarios import SETS, book_of, in_full, misses, shared
from support.samples import assert_same_bits

PUT = {"option_type": "put", "spot": 100.0, "strike": 100.0, "maturity": 1.0, "vol": 0.3, "rate": 0.05}


def listed(count):
    frame = pl.read_csv(DATA / "listed.csv").head(count).drop("id", "^underlying$", "^expected.*$")
    terms = {own.name: own.to_numpy() for own in frame.fill_null("")}
    return read_terms(terms, LISTED_AS_OF, None)[1].book, terms


def share_in_full(book, shock, settings):
    with patch.object(prices, "price_rows", wraps=prices.price_rows) as priced:
        shared(book, shock, settings)
    return sum(call.args[0].status.size for call in priced.call_args_list) / shock.years.size


def hard_positions():
    """At the exercise boundary, with a dividend or an expiry within the days, and with a kink in the rate."""
    contracts = []
    for life in 0.05, 0.5, 2.0:
        edge = gpuprice.exercise_boundary(
            **{k: v for k, v in PUT.items() if k != "spot"} | {"maturity": life}, times=0
        )
        contracts += [
            PUT | {"maturity": life, "spot": edge.boundary.item() * own} for own in (0.99, 1.0, 1.02)
        ]
    for kind, strike in ("put", 115.0), ("call", 90.0):
        for days in 0.5, 1.5, 9, 12:
            terms = PUT | {"option_type": kind, "strike": strike, "maturity": 0.3}
            contracts += [terms | {"dividends": [(days * DAY, 1.5)]}, terms | {"maturity": days * DAY}]
    return book_of(table_of([*contracts, PUT | {"strike": 160.0, "dividends": [(0.25, 2.0)]}]))


@pytest.mark.parametrize("draw", SETS.values(), ids=SETS)
@pytest.mark.parametrize("book", [hard_positions, lambda: listed(16)[0]], ids=["hard", "listed"])
def test_each_price_is_within_tol_of_a_full_one_at_1e_7(book, draw):
    book = book()
    shock = draw(book.vol, np.random.default_rng(1))
    price, error, failures = shared(book, shock, Settings())
    places = tuple(own[::11] for own in np.nonzero(price >= 0.0))
    finer = in_full(book, shock, *places, Settings(tol=1e-7))
    scale = np.maximum(book.spot * (1 + shock.spot_shock), book.strike)
    assert not failures and (price >= 0.0).all() and (error <= 1e-5 * scale).all()
    assert (np.abs(price[places] - finer.price) <= error[places] + finer.error).all()


def test_the_stress_set_shocks_vols_to_zero_and_spots_by_half():
    shock = scenarios.stress(vols := np.array([0.3]), np.random.default_rng(1))
    assert (shock.vol_shock == -vols).any() and np.abs(shock.spot_shock).max() > 0.49


@pytest.mark.parametrize("family", sorted(FAMILIES.keys() - {"absorbed", *LONGEST}))
def test_a_small_hunt(family):
    random = np.random.default_rng(7)
    book = book_of(table_of([FAMILIES[family](Draw(own)) for own in random.random((3, DIMENSIONS))]))
    for draw in scenarios.history, scenarios.month:
        assert misses(book, draw(book.vol, random, 50), Settings()).of_error.max() <= 1.0


@pytest.mark.parametrize("draw", [scenarios.history, scenarios.ladder])
def test_a_listed_book_is_seldom_priced_in_full(draw):
    book = listed(200)[0]
    assert share_in_full(book, draw(book.vol, np.random.default_rng(0)), Settings()) < 0.05


def test_what_would_cost_more_is_priced_in_full():
    book = listed(20)[0]
    assert share_in_full(book, scenarios.history(book.vol, np.random.default_rng(0), 20), Settings()) == 1.0


def test_tiny_bumps_give_the_reported_gamma():
    book, terms = listed(600)
    bumps = Shock(*np.zeros((4, 3, 600)))
    bumps.spot_shock[:] = [[-1e-3], [0.0], [1e-3]]
    today, (down, level, up) = (
        gpuprice.price(**terms, as_of=LISTED_AS_OF, greeks=True),
        shared(book, bumps, Settings()).price,
    )
    assert_same_bits(level, today.price)
    # Away from the boundary, and where there is a gamma to speak of.
    deviation, payoff = (
        book.vol * np.sqrt(book.maturity),
        np.where(book.is_call, 1, -1) * (book.spot - book.strike),
    )
    is_clear = (today.price - payoff > 0.01 * book.spot * deviation) & (
        today.gamma * book.spot * deviation > 0.01
    )
    assert is_clear.mean() > 0.85
    gamma = (down + up - 2 * level) / (1e-3 * book.spot) ** 2
    assert gamma[is_clear] == pytest.approx(today.gamma[is_clear], rel=0.02)


@pytest.mark.parametrize("draw", [scenarios.history, scenarios.ladder])
def test_numpy_gives_the_same_bits_and_a_row_does_not_depend_on_the_others(draw):
    book = listed(40)[0]
    shock = draw(book.vol, np.random.default_rng(0))
    few = shared(book.take(slice(5)), Shock._make(own[:, :5] for own in shock), Settings(backend="numpy"))
    assert_same_bits(np.stack(few[:2]), np.stack(shared(book, shock, Settings(backend="cpu"))[:2])[:, :, :5])


@pytest.mark.parametrize("draw", [scenarios.history, scenarios.ladder])
def test_asians_share_too(draw):
    asian = PUT | {"average": "arithmetic", "exercise": "european"}
    others = [
        {"fixing_count": 4},
        {"option_type": "call", "strike": 110.0},
        {"average_start": -0.5, "average_so_far": 95},
    ]
    book = book_of(table_of([asian | own for own in others]))
    shock = draw(book.vol, np.random.default_rng(0))
    assert misses(book, shock, Settings()).of_error.max() <= 1.0
    assert share_in_full(book, shock, Settings()) < 0.2
