"""The Asians with early exercise that need the finest grids. Their work is counted, and not timed."""

import pytest

import gpuprice
from gpuprice._pde.backends import cpu

FLOATING_PUT = {"option_type": "put", "spot": 100, "strike_type": "floating", "average": "arithmetic"}


@pytest.mark.parametrize(
    ("terms", "first", "cash"),
    [
        (
            {"maturity": 4.9964, "vol": 1.4014, "rate": 0.0025, "dividend_yield": 0.0787}
            | {"average_start": 1.6924},
            0.1931,
            0.75,
        ),
        (
            {"maturity": 4.3204, "vol": 1.4774, "rate": 0.0051, "dividend_yield": 0.0419}
            | {"average_start": -0.6867, "average_so_far": 184.65},
            0.0402,
            0.52,
        ),
    ],
    ids=["late", "seasoned"],
)
def test_a_floating_strike_gets_more_steps_without_more_lines_for_its_cash(terms, first, cash, monkeypatch):
    terms = FLOATING_PUT | terms | {"dividends": [(first + 0.25 * own, cash) for own in range(20)]}
    work, run_task = [], cpu.run_task
    monkeypatch.setattr(cpu, "run_task", lambda *given: work.extend(given[3]) or run_task(*given))
    result = gpuprice.price(**terms, exercise="american", backend="cpu")
    assert result.status == "ok" and 0 < sum(work) < 1.5e8
    fine = gpuprice.price(**terms, exercise="american", tol=4e-5)
    assert fine.status == "ok" and abs(result.price - fine.price) < result.error
