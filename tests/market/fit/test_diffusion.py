import numpy as np
import pytest
from scipy.stats import norm

from gpuprice._market.black import unit_deviation, unit_time_value
from gpuprice._market.fit.diffusion import Diffusion, Period, Step, StrikeMesh


def diffusion_of(mesh, ends, all_vols, steps):
    periods, start, first = [], 0.0, np.zeros(mesh.strikes.size)
    for end, vols in zip(ends, all_vols, strict=True):
        last = Step(mesh, vols, (end - start) / steps).march(first, steps)[-1]
        periods.append(Period(start, end, steps, vols, first, last))
        start, first = end, last
    return Diffusion(mesh, periods)


def test_blacks_formula_and_its_inverse():
    deviation, places = np.meshgrid(np.geomspace(1e-3, 3.0, 30), np.linspace(-6.0, 6.0, 25))
    strike = np.exp(places * deviation)
    upper, sign = 0.5 * deviation - places, np.where(strike < 1.0, -1.0, 1.0)
    value = sign * (norm.cdf(sign * upper) - strike * norm.cdf(sign * (upper - deviation)))
    np.testing.assert_allclose(unit_time_value(strike, deviation), value, rtol=1e-8)
    np.testing.assert_allclose(unit_deviation(strike, value), deviation, rtol=1e-8)


@pytest.mark.parametrize("time", [0.02, 0.3, 0.5, 1.0])
def test_a_flat_local_vol_gives_blacks_prices(time):
    mesh = StrikeMesh.of(0.04, 12.0)
    diffusion = diffusion_of(mesh, [0.5, 1.0], [np.full(mesh.strikes.size, 0.3)] * 2, 200)
    strikes = np.exp(0.3 * np.sqrt(time) * np.linspace(-1.5, 1.5, 41))
    vols = unit_deviation(strikes, mesh.reading(strikes).of(diffusion.values_at(time))) / np.sqrt(time)
    assert np.abs(vols - 0.3).max() < 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_no_local_vol_however_rough_makes_an_arbitrage(seed):
    mesh, random = StrikeMesh.of(0.05, 8.0), np.random.default_rng(seed)
    vols = 0.3 * np.exp(random.normal(0.0, 1.5, (3, mesh.strikes.size)))
    diffusion, strikes = diffusion_of(mesh, [0.1, 0.11, 2.0], vols, 2), np.linspace(0.01, 5.0, 4001)
    values = [mesh.reading(strikes).of(diffusion.values_at(time)) for time in np.geomspace(1e-3, 2.0, 150)]
    calls = np.array(values) + np.maximum(1.0 - strikes, 0.0)
    assert np.diff(calls, 2, axis=1).min() > -1e-14
    assert np.diff(calls, axis=1).max() < 1e-14
    assert np.diff(calls, axis=0).min() > -1e-14


def test_the_changes_are_the_derivatives_of_a_march():
    mesh, random = StrikeMesh.of(0.1, 3.0), np.random.default_rng(0)
    causes, start = random.normal(size=(mesh.strikes.size, 3)), np.zeros(mesh.strikes.size)
    step = Step(mesh, start + 0.3, 0.05)
    for cause, change in zip(causes.T, step.changes(step.march(start, 6), causes).T, strict=True):
        up, down = (Step(mesh, 0.3 * np.exp(own * cause), 0.05).march(start, 6)[-1] for own in (1e-5, -1e-5))
        np.testing.assert_allclose(change, (up - down) / 2e-5, atol=1e-9)
