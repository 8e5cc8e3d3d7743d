"""American Asians whose dividends are worth many deviations, or are hours away."""

import numpy as np
import pytest

import gpuprice

FLOATING = {"strike_type": "floating"}
# Maturity, vol, rate and yield; the dividends; and the other terms.
CASES = {
    "a floating strike on a quiet stock": (
        (0.2432, 0.103, 0.0331, 0.0779),
        "0.03976:13.38|0.07128:13.38|0.09298:13.38",
        FLOATING | {"average_start": 0.00536},
    ),
    "a floating strike that is exercised on the drop": (
        (0.102, 0.555, 0.0556, 0.0208),
        "0.000517:14.86|0.03867:0.43|0.0785:0.145",
        FLOATING,
    ),
    "a floating strike with cash between its fixings": (
        (1.5347, 0.2417, 0.0602, 0.0041),
        "0.09769:1.56|0.46884:1.56|1.11638:1.56",
        FLOATING | {"average_start": 0.3499, "fixing_count": 10},
    ),
    "a call that is exercised before the drop, or not for long": (
        (0.63908, 0.15525, 0.05211, 0.0135),
        "0.0001966:11.718|0.059318:0.665",
        {"option_type": "call", "strike": 99.488},
    ),
    "an average that follows its lowest path": (
        (2.16913, 0.018826, 0.18996, 0.17548),
        "0.0002358:12.671|0.0026423:15.303",
        {"strike": 97.565, "average_start": -0.023636, "average_so_far": 106.312},
    ),
    "interest between fixings on what the drop adds": (
        (0.3104, 0.014, 0.073, 0.0112),
        "0.000044:0.55|0.001173:5.14",
        {"strike": 101.51, "fixing_count": 12},
    ),
}


def terms_of(name):
    market, dividends, others = CASES[name]
    terms = dict(zip(["maturity", "vol", "rate", "dividend_yield"], market, strict=True))
    return (
        terms | {"option_type": "put", "spot": 100, "average": "arithmetic", "dividends": dividends} | others
    )


@pytest.mark.parametrize("name", CASES)
def test_the_price_is_within_its_error_of_a_far_finer_one(name):
    own, fine = (gpuprice.price(**terms_of(name), exercise="american", tol=tol) for tol in (None, 1e-5))
    assert own.status == fine.status == "ok" and abs(own.price - fine.price) + fine.error < own.error


def test_a_floating_european_on_a_quiet_stock_agrees_with_monte_carlo():
    terms = terms_of("a floating strike on a quiet stock") | {"fixing_count": 12}
    own, sampled = gpuprice.price(**terms), gpuprice.price(**terms, method="mc", tol=1e-4)
    assert own.status == "ok" and np.abs(own.price - sampled.price) <= own.error + sampled.error
