"""The three solvers on the host. tests/cuda has them on a device."""

import numpy as np
import pytest

import gpuprice
from books import reference_book, scale, take
from gpuprice._pde.backends.host import SOLVERS
from gpuprice._pde.core.lapack import thomas
from gpuprice._pde.lcp import psor
from support import samples, steps
from support.samples import PUT, PUT_PRICE, assert_same_bits, hard_book


@pytest.mark.parametrize(("solver", "allowed"), [("sweep", 1e-14), ("gtsv", 1e-14), ("psor", 1e-12)])
@pytest.mark.parametrize("size", [3, 16])
@pytest.mark.parametrize("two_boundaries", [False, True])
@pytest.mark.parametrize("grid", [(100, 16), (40, 120)], ids=["long steps", "very short steps"])
def test_complementarity_residual(solver, allowed, size, two_boundaries, grid):
    assert steps.largest_residual(samples.batch(size, *grid, two_boundaries), SOLVERS[solver]) < allowed


@pytest.mark.parametrize(("solver", "allowed"), [("sweep", 1e-14), ("gtsv", 1e-14), ("psor", 1e-12)])
@pytest.mark.parametrize("size", [3, 16])
def test_complementarity_residual_with_varying_coefficients(solver, allowed, size):
    batch = samples.batch(size, 60, 8, two_boundaries=True, varying=True)
    assert steps.largest_residual(batch, SOLVERS[solver]) < allowed


def test_all_agree_on_contracts_whose_market_changes():
    terms = samples.mixed_book(10, seed=1)
    prices = [
        gpuprice.price(**terms, local_vol=samples.skew, solver=solver, nodes=60, steps=8).price
        for solver in SOLVERS
    ]
    assert (np.ptp(prices, axis=0) <= 1e-8 * scale(terms)).all()


def test_those_samples_are_m_matrices_with_two_boundaries():
    free_below_contact = []
    for step, _, values in steps.marching(samples.batch(16, 40, 120, two_boundaries=True), SOLVERS["sweep"]):
        assert ((step.down >= 0) & (step.down < 1) & (step.up >= 0) & (step.up < 1)).all()
        contact = values == step.obstacle
        free_below_contact.append((contact.any(axis=0) & ~contact[0]).any())
    assert any(free_below_contact)


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
def test_the_iterative_solvers_take_any_obstacle_and_any_guess(solver):
    step, guess = steps.first_step(samples.batch(8, 60, 4))
    random = np.random.default_rng(0)
    step = step._replace(obstacle=guess + random.normal(0, 0.01, guess.shape))
    values, converged, _ = SOLVERS[solver](step, random.uniform(-1, 1, guess.shape))
    assert converged.all()
    for problem in range(8):
        equation = (
            steps.dense(step.down[problem], step.up[problem], 60) @ values[:, problem] - step.rhs[:, problem]
        )
        assert np.abs(np.minimum(equation, (values - step.obstacle)[:, problem])).max() < 1e-12


def test_thomas_against_a_dense_solve():
    lower, diagonal, upper, rhs = np.random.default_rng(0).uniform(-1, 1, (4, 9, 5))
    diagonal += 4
    lower[0] = upper[-1] = 0
    expected = [
        np.linalg.solve(
            np.diag(diagonal[:, s]) + np.diag(lower[1:, s], -1) + np.diag(upper[:-1, s], 1), rhs[:, s]
        )
        for s in range(5)
    ]
    np.testing.assert_allclose(thomas(lower, diagonal, upper, rhs).T, expected, atol=1e-15)


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
@pytest.mark.parametrize("rows", [256, pytest.param(2048, marks=pytest.mark.slow)])
def test_each_meets_tol_on_the_reference_book(solver, rows):
    terms, expected = reference_book("american")
    terms = take(terms, slice(rows))
    result = gpuprice.price(**terms, solver=solver)
    assert (result.status == "ok").all()
    assert (np.abs(result.price - expected[:rows]) <= 1e-5 * scale(terms)).all()


@pytest.mark.parametrize(("nodes", "steps"), [(100, 32), (64, 32), (16, 8)])
def test_all_agree_on_a_fixed_grid(nodes, steps):
    for terms in take(reference_book("american")[0], slice(200)), hard_book(60, seed=6):
        prices = [
            gpuprice.price(**terms, solver=solver, nodes=nodes, steps=steps).price for solver in SOLVERS
        ]
        assert (np.ptp(prices, axis=0) <= 1e-8 * scale(terms)).all()


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
def test_bits_do_not_depend_on_the_backend_or_the_batch(solver):
    terms, settings = hard_book(30, seed=7), {"solver": solver, "nodes": 40, "steps": 12}
    whole = gpuprice.price(**terms, backend="numpy", **settings).price
    for rows in [4], [29, 3, 17], slice(None):
        assert_same_bits(gpuprice.price(**take(terms, rows), backend="cpu", **settings).price, whole[rows])


@pytest.mark.parametrize(
    "settings",
    [
        {"tol": 0.1, "backend": "numpy"},
        {"tol": 0.1, "backend": "numpy", "nodes": 100, "steps": 32},
        # The compiled kernel keeps its own limit, which this grid is past.
        {"tol": 0.1, "backend": "cpu", "nodes": 20_000, "steps": 12},
    ],
    ids=str,
)
def test_psor_that_does_not_converge_is_never_ok(monkeypatch, settings):
    monkeypatch.setattr(psor, "MOST_ITERATIONS", 3)
    result = gpuprice.price(**PUT | {"exercise": ["american", "european"]}, solver="psor", **settings)
    assert result.status.tolist() == ["inaccurate", "ok"]
    assert "solver psor did not converge" in result.message[0]
    assert abs(result.price[0] - PUT_PRICE) <= result.error[0]
