"""The CUDA kernels and their launch code against NumPy: simulated, and with `pytest -m gpu` on a real GPU."""

import numpy as np
import pytest

import gpuprice
from books import reference_book, scale, take
from gpuprice._pde.backends import cpu, host
from gpuprice._pde.backends.cuda import fused, stepwise
from gpuprice._pde.backends.cuda.backend import open_solver
from gpuprice._pde.backends.cuda.orders import fill
from gpuprice._pde.core.order import Wanted
from gpuprice._pde.lcp import psor
from support import orders, samples, steps
from support.samples import assert_same_bits

AROUND_WARP_AND_BLOCK_EDGES = (1, 31, 33, 257)


def on_device(cupy, step):
    return step._replace(
        **{name: cupy.asarray(getattr(step, name)) for name in ("down", "up", "rhs", "obstacle")}
    )


@pytest.mark.parametrize("solver", ["sweep", "psor"])
def test_the_same_bits_as_numpy(every_device, solver):
    solve = open_solver(every_device, solver)
    for size in AROUND_WARP_AND_BLOCK_EDGES:
        batches = [
            samples.batch(size, nodes=21, steps=5),
            samples.batch(min(size, 33), 18, 5, two_boundaries=True),
        ]
        for actual, expected in zip(solve(batches), host.solve(batches, solver), strict=True):
            assert_same_bits(actual, expected)


@pytest.mark.parametrize("solver", ["sweep", "psor"])
def test_stages_walls_and_varying_coefficients_give_the_same_bits(every_device, solver):
    batches = samples.every_kind_of_batch(33 if solver == "sweep" else 3)
    for actual, expected in zip(
        open_solver(every_device, solver)(batches), host.solve(batches, solver), strict=True
    ):
        assert_same_bits(actual, expected)


@pytest.mark.parametrize(("nodes", "most_threads"), [(22, 256), (100, 256), (100, 32)])
def test_planes_give_the_same_bits(every_device, monkeypatch, nodes, most_threads):
    monkeypatch.setattr(fused, "_MOST_THREADS", most_threads)
    batches = [samples.batch(3), *samples.planar_batches(2, nodes)]
    for actual, expected in zip(fused.solve(every_device, batches), host.solve(batches), strict=True):
        assert_same_bits(actual, expected)


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
def test_planes_with_the_stepwise_solvers(device, solver):
    batches = samples.planar_batches(2)
    np.testing.assert_allclose(
        open_solver(device, solver)(batches),
        host.solve(batches, solver),
        rtol=0,
        atol=1e-10 * (solver == "gtsv"),
    )


@pytest.mark.parametrize(
    ("multiprocessors", "shared_bytes", "in_shared", "in_global"),
    [
        (100, 164 * 1024, True, False),
        (1, 1024 * 1024, True, False),
        (4, 64 * 1024, True, True),
        (1, 16384, False, True),
    ],
    ids=["narrow warps", "full warps in shared memory", "one grid too long for it", "global memory"],
)
def test_every_launch_shape(every_device, monkeypatch, multiprocessors, shared_bytes, in_shared, in_global):
    monkeypatch.setattr(every_device, "multiprocessors", multiprocessors)
    monkeypatch.setattr(every_device, "shared_bytes_each", shared_bytes)
    batches = [
        samples.batch(131),
        samples.batch(3, nodes=500, steps=6),
        samples.batch(37, 20, 9, two_boundaries=True),
    ]
    plan = fused.plan(batches, multiprocessors, shared_bytes)
    assert (plan.shared_bytes > 0, plan.workspace_values > 0) == (in_shared, in_global)
    assert_same_bits(np.hstack(fused.solve(every_device, batches)), np.hstack(host.solve(batches)))


@pytest.mark.parametrize("nodes", [63, 64, 65, 600, 2048, 2049])
def test_psor_around_the_edges_of_a_block_and_of_shared_memory(every_device, monkeypatch, nodes):
    # The longer meshes do not converge in so few iterations, so that outcome is compared too.
    monkeypatch.setattr(psor, "MOST_ITERATIONS", 40)
    step, guess = steps.first_step(samples.batch(3, nodes=nodes, steps=8))
    cupy = every_device.cupy
    values, converged, _ = stepwise.lcp_solver(every_device, "psor")(
        on_device(cupy, step), cupy.asarray(guess)
    )
    expected_values, expected_converged, _ = psor.psor(step, guess)
    assert_same_bits(cupy.asnumpy(values), expected_values)
    assert cupy.asnumpy(converged).tolist() == expected_converged.tolist() == [nodes < 100] * 3


@pytest.mark.slow
def test_gtsv_agrees_with_numpy(device):
    solve = open_solver(device, "gtsv")
    for size in AROUND_WARP_AND_BLOCK_EDGES:
        batches = [samples.batch(size), samples.batch(size, two_boundaries=True)]
        np.testing.assert_allclose(solve(batches), host.solve(batches, "gtsv"), rtol=0, atol=1e-10)
    batches = samples.every_kind_of_batch(3)
    np.testing.assert_allclose(
        np.vstack(solve(batches)), np.vstack(host.solve(batches, "gtsv")), rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
@pytest.mark.parametrize("two_boundaries", [False, True])
def test_complementarity_residual(device, solver, two_boundaries):
    def solve(step, guess):
        solution = stepwise.lcp_solver(device, solver)(
            on_device(device.cupy, step), device.cupy.asarray(guess)
        )
        return *map(device.cupy.asnumpy, solution[:2]), None

    assert steps.largest_residual(samples.batch(5, 100, 16, two_boundaries), solve) < 1e-12


@pytest.mark.parametrize("name", ["american", "american_wide", "awkward", "equity", "asian_published"])
def test_the_reference_books_give_the_same_bits(device, name):
    terms, _ = reference_book(name)
    cuda, cpu = (gpuprice.price(**terms, backend=backend) for backend in ("cuda", "cpu"))
    assert_same_bits([cuda.price, cuda.error], [cpu.price, cpu.error])


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["gtsv", "psor"])
def test_the_stepwise_solvers_meet_tol(device, solver):
    terms, expected = reference_book("american")
    terms = take(terms, slice(12))
    result = gpuprice.price(**terms, backend="cuda", solver=solver)
    assert (result.status == "ok").all()
    assert (np.abs(result.price - expected[:12]) <= 1e-5 * scale(terms)).all()


def test_greeks_a_local_vol_and_a_boundary_give_the_same_bits(device):
    def numbers(backend):
        result = gpuprice.price(
            **samples.mixed_book(12, seed=1), local_vol=samples.skew, greeks=True, backend=backend
        )
        terms = samples.PUT | {"dividends": "0.5:2", "times": [0.0, 0.5]}
        return [
            *result.price,
            *result.gamma,
            *result.vega,
            *gpuprice.exercise_boundary(**terms, backend=backend).boundary,
        ]

    assert_same_bits(numbers("cuda"), numbers("cpu"))


@pytest.mark.parametrize("wanted", [Wanted.PRICE, Wanted.GREEKS, Wanted.IMPLIED_VOL])
def test_the_vanilla_engine_gives_the_same_bits(every_device, wanted):
    order = orders.of_the_hunt(5, wanted, tol=1e-4)
    assert_same_bits(fill(every_device, order), cpu.fill(order, 1))


def test_a_contract_that_needs_more_room_starts_again(every_device, monkeypatch):
    monkeypatch.setattr("gpuprice._pde.backends.cuda.orders._USUAL_ROOM", 30)
    order = orders.of_the_hunt(2, Wanted.PRICE, tol=1e-5)
    assert_same_bits(fill(every_device, order), cpu.fill(order, 1))


def test_cupy_arrays_are_accepted(device):
    spots = np.array([[90.0], [110.0]])
    result = gpuprice.price(**samples.PUT | {"spot": device.cupy.asarray(spots)})
    assert_same_bits(result.price, gpuprice.price(**samples.PUT | {"spot": spots}, backend="cpu").price)
