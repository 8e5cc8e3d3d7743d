"""A seeded part of bench/hunt.py, and the independent solver that it relies on."""

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import gpuprice
import hunt
from books import DATA, cash_dividends
from hunting import independent
from hunting.families import FAMILIES


@pytest.mark.parametrize(("name", "rows"), [("american_wide", 12), ("faults", 4)])
def test_the_independent_solver_meets_reference_prices_within_its_own_error(name, rows):
    for row in pl.read_csv(DATA / f"{name}.csv").head(rows).iter_rows(named=True):
        terms = {
            key: float(row[key]) for key in ("spot", "strike", "maturity", "vol", "rate", "dividend_yield")
        }
        terms |= {"option_type": row["option_type"], "dividends": cash_dividends(row.get("dividends") or "")}
        price, error = independent.price(terms)
        scale = max(row["spot"], row["strike"])
        assert abs(price - row["expected"]) <= error + 3e-7 * scale and error < 3e-6 * scale


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("count", "rounds"), [(4, 0), pytest.param(60, 3, marks=pytest.mark.slow)])
def test_no_price_misses_its_error(family, count, rounds):
    catch = hunt.hunt(family, count, range(1000, 1001), 1e-5, rounds)
    assert catch.drawn.is_ok.all() and catch.drawn.of_error.max() <= 1
    assert catch.drawn.of_error.max() <= catch.climbed.of_error.max() <= 1


def test_a_spot_beside_a_boundary_that_a_falling_rate_sweeps_is_within_its_error():
    rate = [(0.2226, 0.02573), (0.4726, 0.0236), (0.9726, 0.01995), (1.9726, 0.01407), (4.9726, 0.00378)]
    put = {"option_type": "put", "strike": 101.8479, "maturity": 4.0488, "vol": 0.04485, "rate": rate}
    for spot in 77.9, 78.0, 78.15:
        terms = put | {"spot": spot, "dividend_yield": 0.00698}
        (price, error), result = independent.price(terms, 4), gpuprice.price(**terms)
        assert abs(result.price - price) <= result.error + error and error < 0.5 * result.error


def test_the_hunt_finds_a_hole_in_the_error_model():
    zeroed = "early_curve_error", "curve_fit_error", "curve_error", "seen_errors", "known_errors"
    catch = hunt.hunt("sloping_curves", 20, range(1), 1e-5, rounds=4, zeroed=zeroed)
    assert catch.climbed.of_error.max() > max(catch.drawn.of_error.max(), 2)


@pytest.mark.slow
def test_the_command_prints_the_worst_and_keeps_its_prices(tmp_path):
    done = CliRunner().invoke(hunt.main, ["flat", "--count", "5", "--rounds", "1", "--store", str(tmp_path)])
    assert done.exit_code == 0 and "The worst: {'option_type'" in done.output
    assert np.load(tmp_path / "flat-1-5.npy").shape == (5, 3)
