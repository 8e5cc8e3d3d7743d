"""The Asians' own kernels: simulated, and with `pytest -m gpu` on a real GPU."""

import numpy as np
import pytest

import gpuprice
from gpuprice._pde.backends.cuda import tasks
from hunting.asians import FAMILIES
from support.samples import assert_same_bits

STYLES = {"european": (35, None), "american": (2, 3e-3)}


def on_both(family, style, **more):
    size, tol = STYLES[style]
    terms = FAMILIES[family](np.random.default_rng(3), size) | {"exercise": style, "tol": tol} | more
    return [gpuprice.price(**terms, backend=backend) for backend in ("cuda", "cpu")]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("family", ["seasoned", "floating", "rolling"])
def test_prices_have_the_cpus_bits(every_device, family, style):
    cuda, cpu = on_both(family, style)
    assert_same_bits([cuda.price, cuda.error], [cpu.price, cpu.error])


@pytest.mark.parametrize("strike", [{"strike": 100}, {"strike": None, "strike_type": "floating"}])
def test_so_has_an_american_with_cash(every_device, strike):
    terms = {
        "option_type": "put",
        "spot": 100,
        "maturity": 0.5,
        "vol": 0.3,
        "rate": 0.05,
        "tol": 3e-3,
    } | strike
    terms |= {"average": "arithmetic", "exercise": "american", "fixing_count": 2, "dividends": "0.1:1|0.25:2"}
    cuda, cpu = (gpuprice.price(**terms, backend=backend) for backend in ("cuda", "cpu"))
    assert_same_bits([cuda.price, cuda.error], [cpu.price, cpu.error])


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("family", ["curves", "geometric"])
def test_so_have_greeks(device, family, style):
    cuda, cpu = on_both(family, style, greeks=True)
    for name in "price", "delta", "gamma", "theta", "vega", "rho":
        assert_same_bits(getattr(cuda, name), getattr(cpu, name))


@pytest.mark.parametrize("style", STYLES)
def test_a_task_is_one_launch_unless_memory_is_short(machine, monkeypatch, style):
    def launches():
        machine.events.clear()
        cuda, cpu = on_both("everyday", style)
        assert_same_bits(cuda.price, cpu.price)
        return [event[1] for event in machine.events if event.kind == "launch"]

    launches()
    usual = launches()
    assert usual == ["european_asians"] if style == "european" else set(usual) == {"early_asians"}
    monkeypatch.setattr(tasks, "within_memory", lambda _, work: work(1.0))
    assert len(launches()) > len(usual)
