import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import gpuprice
from support.samples import PUT, PUT_PRICE


def test_scalars_give_scalars():
    result = gpuprice.price(**PUT)
    assert isinstance(result.price, float) and result.price.shape == ()
    assert abs(result.price - PUT_PRICE) <= result.error <= 1e-3
    assert (result.status, result.message) == ("ok", "")


def test_arguments_broadcast():
    strikes, vols = np.array([90, 100, 110]), np.array([0.2, 0.3])
    result = gpuprice.price(**PUT | {"strike": strikes[:, None], "vol": vols, "option_type": ["call", "put"]})
    assert result.price.shape == result.error.shape == result.status.shape == result.message.shape == (3, 2)
    assert result.price[1, 1] == gpuprice.price(**PUT).price


def test_an_empty_book():
    assert gpuprice.price(**PUT | {"spot": np.empty((0, 3))}).price.shape == (0, 3)


@pytest.mark.parametrize(
    "change",
    [
        {"vol": "30%", "rate": " 10 % "},
        {"spot": "1e2", "strike": Decimal(100), "maturity": np.int8(1)},
        {"option_type": " PUT ", "exercise": "American"},
        {"option_type": "P", "dividend_yield": None},
        {"option_type": pd.Series(["put"]), "spot": pd.Series([100])},
    ],
    ids=str,
)
def test_other_spellings_give_the_same_bits(change):
    assert gpuprice.price(**PUT | change).price == gpuprice.price(**PUT).price


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("spot", -1.0, "spot is -1.0: give a price from 0"),
        ("spot", np.nan, "spot is nan"),
        ("spot", "12%", "spot is '12%'"),
        ("strike", np.inf, "strike is inf"),
        ("strike", 10**400, "strike is inf"),
        ("strike", "abc", "strike is 'abc'"),
        ("strike", "1,000", "decimal point"),
        ("strike", True, "strike is True"),
        ("rate", None, "rate is missing"),
        ("rate", 5, "such as 0.05 or 5%"),
        ("vol", -0.1, "vol is -0.1"),
        ("vol", 25, "such as 0.25 or 25%"),
        ("maturity", 365, "at most 100"),
        ("dividend_yield", np.nan, "dividend_yield is nan"),
        ("option_type", "straddle", "option_type is 'straddle': give put or call"),
        ("option_type", pd.NA, "option_type is '<NA>'"),
        ("exercise", "asian", "give european or bermudan or american"),
    ],
)
def test_a_bad_cell_is_flagged_or_raised(name, cell, message):
    good = (PUT | {"dividend_yield": 0, "exercise": "american"})[name]
    terms = PUT | {name: np.array([good, cell, good], dtype=object)}
    result = gpuprice.price(**terms, errors="flag")
    assert result.status.tolist() == ["ok", "invalid", "ok"]
    assert message in result.message[1]
    assert np.isnan(result.price[1]) and np.isnan(result.error[1])
    assert result.price[2] == gpuprice.price(**PUT).price
    with pytest.raises(ValueError, match=f"at index 1, {name} is"):
        gpuprice.price(**terms)


def test_the_first_bad_index_is_that_of_the_result():
    with pytest.raises(ValueError, match=r"at index \(0, 2\), vol is -1.0"):
        gpuprice.price(**PUT | {"spot": [[100], [-1]], "vol": [0.2, 0.3, -1]})


def test_masked_cells_and_time_spans_are_not_read_as_numbers():
    masked = gpuprice.price(**PUT | {"spot": np.ma.array([100, 100], mask=[False, True])}, errors="flag")
    assert masked.status.tolist() == ["ok", "invalid"]
    assert gpuprice.price(**PUT | {"maturity": np.timedelta64(1, "ns")}, errors="flag").status == "invalid"


def test_a_negative_maturity_is_expired():
    result = gpuprice.price(**PUT | {"maturity": -0.1}, errors="flag")
    assert result.status == "expired" and np.isnan(result.price)


def test_a_hugely_negative_rate_times_maturity_is_refused():
    with pytest.raises(ValueError, match="keep their product above -10"):
        gpuprice.price(**PUT | {"rate": -0.5, "maturity": 30})


@pytest.mark.parametrize(
    "setting",
    [
        *({"tol": tol} for tol in (0, -1e-5, 1e-15, 1, np.nan, "tight")),
        *({"nodes": nodes} for nodes in (3, 10**9, 100.5)),
        *({"steps": steps} for steps in (0, 10**9, True)),
        {"threads": 0},
        {"backend": "tpu"},
        {"solver": "lu"},
        {"device": -1},
        {"errors": "ignore"},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(ValueError, match=f"^{next(iter(setting))} is"):
        gpuprice.price(**PUT, **setting)


def test_shapes_that_do_not_broadcast_are_named():
    with pytest.raises(ValueError, match=r"spot \(2,\), strike \(3,\)"):
        gpuprice.price(**PUT | {"spot": [1, 2], "strike": [1, 2, 3]})


@pytest.mark.parametrize("grid", [{"nodes": 20, "steps": 8}, {"nodes": 20}, {"steps": 8}], ids=str)
def test_a_coarse_fixed_grid_is_priced_but_inaccurate(grid):
    result = gpuprice.price(**PUT, **grid)
    assert result.status == "inaccurate" and "raise nodes and steps" in result.message
    assert abs(result.price - PUT_PRICE) <= result.error


def test_a_fine_fixed_grid_is_ok():
    result = gpuprice.price(**PUT, nodes=600, steps=150)
    assert result.status == "ok" and result.price == pytest.approx(PUT_PRICE, abs=2e-5)


def test_a_tol_out_of_reach_is_inaccurate():
    result = gpuprice.price(**PUT, tol=1e-10)
    assert result.status == "inaccurate" and "no finer grid is left" in result.message
    assert result.price == pytest.approx(PUT_PRICE, abs=1e-6)


def test_the_public_surface():
    names = """BackendMismatchError BackendUnavailableError BoundaryResult FitResult ImpliedVolResult
    InputError OutputError PriceResult RevalueResult SurfaceResult __version__ exercise_boundary fit_market
    implied_vol price price_table revalue surface"""
    assert dir(gpuprice) == names.split()
    assert all(getattr(gpuprice, name) for name in dir(gpuprice))


def test_results_and_errors_have_their_public_types_and_are_pickled_by_those_names():
    result = gpuprice.price(**PUT)
    assert isinstance(result, gpuprice.PriceResult) and b"_api" not in pickle.dumps(result)
    assert pickle.loads(pickle.dumps(result)).price == result.price
    assert isinstance(gpuprice.surface(**PUT), gpuprice.SurfaceResult)
    assert isinstance(gpuprice.exercise_boundary(**PUT, times=0), gpuprice.BoundaryResult)
    with pytest.raises(gpuprice.InputError, match="spot"):
        gpuprice.price(**PUT | {"spot": -1})
    assert issubclass(gpuprice.InputError, ValueError) and issubclass(gpuprice.OutputError, OSError)
    assert issubclass(gpuprice.BackendUnavailableError, RuntimeError)


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, gpuprice._cli.main; print({'numpy', 'polars', 'scipy', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("dtype", ["U3", "U4", "U5", ">U6", "U11"])
def test_words_are_read_alike_in_an_array_of_any_width(dtype):
    words = np.array(["put", "x", "call", "x", "pu", "x", "puts", "x", "P", "x"], dtype)[::2]
    terms = {"spot": 100, "strike": 105, "maturity": 1, "vol": 0.2, "rate": 0.05, "errors": "flag"}
    found = gpuprice.price(option_type=words, **terms)
    expected = gpuprice.price(option_type=words.astype(object), **terms)
    np.testing.assert_array_equal(found.price, expected.price)
    assert found.status[0] == found.status[4] == "ok" and found.status[2] == "invalid"
