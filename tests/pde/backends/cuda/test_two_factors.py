"""The kernels of two factors: simulated, and with `pytest -m gpu` on a real GPU."""

import numpy as np
import pytest

import gpuprice
from gpuprice._pde.backends.cuda import gtsv, tasks
from hunting.two_factors import FAMILIES
from support.samples import assert_same_bits


def on_both(family, size=3, **more):
    terms = FAMILIES[family](np.random.default_rng(4), size) | {"nodes": 18, "steps": 8} | more
    return [gpuprice.price(**terms, backend=backend) for backend in ("cuda", "cpu")]


@pytest.mark.parametrize("solver", ["sweep", "psor", "gtsv"])
@pytest.mark.parametrize("family", ["heston_events", "baskets"])
def test_prices_are_the_cpus(every_device, family, solver):
    cuda, cpu = on_both(family, 2, solver=solver)
    if solver == "gtsv":
        np.testing.assert_allclose(cuda.price, cpu.price, rtol=0.0, atol=1e-9)
    else:
        assert_same_bits([cuda.price, cuda.error], [cpu.price, cpu.error])


def test_so_are_greeks_and_grids_with_more_lines_than_threads(device):
    cuda, cpu = on_both("basket_events", greeks=True)
    for name in "delta", "gamma", "theta", "vega", "rho", "delta_2", "vega_2":
        assert_same_bits(getattr(cuda, name), getattr(cpu, name))
    cuda, cpu = on_both("heston", 1, nodes=140)
    assert_same_bits(cuda.price, cpu.price)


def test_cusparses_interleaved_solve_takes_many_lines(device, monkeypatch):
    monkeypatch.setattr(gtsv, "FEWEST_INTERLEAVED", 1)
    cuda, cpu = on_both("heston_events", solver="gtsv")
    np.testing.assert_allclose(cuda.price, cpu.price, rtol=0.0, atol=1e-9)


def test_results_can_stay_on_the_device(device):
    terms = {
        "option_type": "put",
        "strike": 100.0,
        "maturity": 0.2,
        "rate": 0.03,
        "vol": 0.2,
        "tol": 1e-2,
        "greeks": True,
    }
    terms |= {"basket_type": [None, "min"], "spot_2": 101.0, "vol_2": 0.3, "correlation": 0.2}
    own = gpuprice.price(**terms, spot=device.cupy.asarray([99.0, 100.0]), on_device=True)
    expected = gpuprice.price(**terms, spot=[99.0, 100.0], backend="cpu")
    assert_same_bits([own.price.get(), own.delta_2.get()], [expected.price, expected.delta_2])


def test_a_grid_is_one_launch_unless_memory_is_short(machine, monkeypatch):
    def launches():
        machine.events.clear()
        cuda, cpu = on_both("heston")
        assert_same_bits(cuda.price, cpu.price)
        return [event[1] for event in machine.events if event.kind == "launch"]

    launches()
    assert launches() == ["adi_blocks"] * 3
    monkeypatch.setattr(tasks, "within_memory", lambda _, work: work(1.0))
    assert len(launches()) == 9
