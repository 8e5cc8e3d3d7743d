"""Terms and results that are CuPy arrays."""

import re

import numpy as np
import pytest

import gpuprice
from books import random_book
from gpuprice._base.settings import GREEKS
from support import samples
from support.command import ROOT
from support.samples import PUT, assert_same_bits

LISTED = {"rate": "0.25:0.04|1:0.05", "dividends": "0.2:1|0.7:1"}


def uploaded(cupy, terms):
    """Its arrays of numbers."""
    arrays = {
        name: own for name, own in terms.items() if isinstance(own, np.ndarray) and own.dtype.kind in "fi"
    }
    return terms | {name: cupy.asarray(own) for name, own in arrays.items()}


def assert_as_on_the_host(cupy, terms, there=None, **settings):
    actual = gpuprice.price(**uploaded(cupy, terms) | (there or {}), on_device=True, **settings)
    expected = gpuprice.price(**terms, **settings)
    for name in "price", "error", *GREEKS * settings.get("greeks", False):
        assert isinstance(getattr(actual, name), cupy.ndarray)
        np.testing.assert_array_equal(getattr(actual, name).get(), getattr(expected, name), strict=True)
    np.testing.assert_array_equal([actual.status, actual.message], [expected.status, expected.message])
    return actual


def test_by_default_results_are_numpy_arrays(device):
    terms = PUT | {"spot": np.array([[90.0], [110.0]])}
    assert_same_bits(gpuprice.price(**uploaded(device.cupy, terms)).price, gpuprice.price(**terms).price)


def test_a_boundarys_times(device):
    terms = PUT | {"times": np.array([0.0, 0.5])}
    actual, expected = (gpuprice.exercise_boundary(**own) for own in (uploaded(device.cupy, terms), terms))
    assert_same_bits([actual.time, actual.boundary], [expected.time, expected.boundary])


@pytest.mark.parametrize("lists", [{}, LISTED], ids=["flat", "listed"])
def test_a_book_with_greeks(device, lists):
    assert_as_on_the_host(device.cupy, random_book(70, seed=0) | lists, greeks=True)


def test_terms_of_any_type_and_layout_broadcast_against_those_on_the_host(device):
    terms = PUT | {"spot": np.arange(90, 110, 5)[:, None, None], "vol": np.array([0.5, 0.25], np.float32)}
    terms |= {"option_type": [["put"], ["call"], ["put"]], "dividends": [["0.5:2"], ["0.5:3"], [None]]}
    backwards = device.cupy.asarray(terms["vol"][::-1].copy())[::-1]
    assert assert_as_on_the_host(device.cupy, terms, {"vol": backwards}).price.shape == (4, 3, 2)


@pytest.mark.parametrize("spot", [100.0, np.array(100.0), np.empty(0)], ids=["scalar", "no axes", "empty"])
def test_the_smallest_shapes(device, spot):
    assert_as_on_the_host(device.cupy, PUT | {"spot": spot})


def test_rows_that_are_bad_or_for_other_engines(device):
    terms = random_book(12, seed=1) | {
        "average": [None] * 11 + ["arithmetic"],
        "absorb_at": [60.0] + [None] * 11,
    }
    for row, (name, cell) in enumerate(
        [("spot", -1), ("vol", np.nan), ("maturity", -0.1), ("maturity", 0), ("vol", 0), ("strike", np.inf)],
        1,
    ):
        terms[name][row] = cell
    terms["rate"][7], terms["maturity"][7], terms["option_type"][8] = -0.9, 20.0, "pot"
    result = assert_as_on_the_host(device.cupy, terms, errors="flag", greeks=True)
    assert (result.status == "ok").sum() == 6
    with pytest.raises(gpuprice.InputError, match=r"at index 1, spot is -1"):
        gpuprice.price(**uploaded(device.cupy, terms), on_device=True)


@pytest.mark.parametrize(
    "more",
    [
        {"nodes": 40, "steps": 12},
        {"exercise": "bermudan", "exercise_times": "0.5", "errors": "flag"},
        {"expiry": "2026-03-20", "as_of": "2026-03-20", "errors": "flag"},
        {"vol": None, "local_vol": samples.SKEW_TABLE},
        {"option_type": ["put", "stock", "call", "future"]},
        {"method": "mol", "tol": 1e-3},
    ],
    ids=lambda more: next(iter(more)),
)
def test_what_the_device_cannot_check_or_price_alone(device, more):
    terms = random_book(4, seed=2) | {"maturity": np.array([0.25, 0.5, 0.75, 1.0])}
    settings = {name: more[name] for name in ("nodes", "steps", "errors", "method", "tol") if name in more}
    assert_as_on_the_host(
        device.cupy, terms | {name: more[name] for name in more.keys() - settings}, **settings
    )


def test_only_a_byte_for_each_row_comes_to_the_host(machine):
    terms = uploaded(machine.cupy, random_book(1000, seed=0) | LISTED | {"option_type": "put"})
    gpuprice.price(**terms, on_device=True)
    machine.events.clear()
    gpuprice.price(**terms, on_device=True, greeks=True)
    assert [own.size for own in machine.events if own.kind == "down"] == [1000]
    assert machine.names("launch").count("fill_order") == 1


def test_it_waits_for_the_callers_stream_and_uses_the_arrays_device(machine):
    cupy, spots = machine.cupy, np.array([90.0, 110.0])
    with cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True):
        there = cupy.asarray(spots / 2) * 2
    machine.contexts.clear()
    result = gpuprice.price(**PUT | {"spot": there}, on_device=True)
    assert machine.contexts == {1} and result.price.device.id == 1
    assert_same_bits(result.price.get(), gpuprice.price(**PUT | {"spot": spots}).price)
    with pytest.raises(gpuprice.InputError, match="spot is on device 1, not 0"):
        gpuprice.price(**PUT | {"spot": there}, on_device=True, device=0)


def test_the_example_in_the_docs(device):
    (code,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/how-to/gpu.md").read_text(), re.DOTALL)
    exec(code, names := {})
    assert (names["time_values"].get() > 0.0).all()


def test_it_needs_the_cuda_backend():
    with pytest.raises(gpuprice.InputError, match="on_device needs the cuda backend, not cpu"):
        gpuprice.price(**PUT, on_device=True, backend="cpu")
