"""The CUDA kernels and their launch code against NumPy: simulated, and with `pytest -m gpu` on a real GPU."""

import numpy as np
import pytest

import gpuprice
from books import reference_book, scale, take
from gpuprice._pde.backends import cpu, host
from gpuprice._pde.backends.cuda import gtsv, tiles
from gpuprice._pde.backends.cuda.backend import fill, solve
from gpuprice._pde.core.order import Wanted
from gpuprice._pde.core.problem import FIELDS, Batch, Grid
from hunting.families import LONGEST
from support import orders, samples
from support.samples import assert_same_bits

AROUND_WARP_AND_BLOCK_EDGES = (1, 31, 33, 257)
A100 = 108, 164 * 1024


def assert_as_numpy(device, solver, batches):
    for actual, expected in zip(solve(device, solver, batches), host.solve(batches, solver), strict=True):
        if solver == "gtsv":
            np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)
        else:
            assert_same_bits(actual, expected)


@pytest.mark.parametrize("solver", ["sweep", "psor", "gtsv"])
def test_plain_problems_around_the_edges_of_a_warp(every_device, solver):
    for size in AROUND_WARP_AND_BLOCK_EDGES:
        batches = [samples.batch(size, 21, 5), samples.batch(min(size, 33), 18, 5, two_boundaries=True)]
        assert_as_numpy(every_device, solver, batches)


@pytest.mark.parametrize("solver", ["sweep", "psor", "gtsv"])
def test_stages_walls_and_varying_coefficients(every_device, solver):
    assert_as_numpy(every_device, solver, samples.every_kind_of_batch(33 if solver == "sweep" else 3))


@pytest.mark.parametrize("solver", ["sweep", "psor", "gtsv"])
@pytest.mark.parametrize(("nodes", "most_threads"), [(22, 128), (100, 128), (100, 32)])
def test_planes(every_device, monkeypatch, solver, nodes, most_threads):
    monkeypatch.setattr(tiles, "_MOST_THREADS", most_threads)
    batches = [*samples.planar_batches(1, nodes), *samples.planar_batches(2, 18, samples.SKEW_TABLE)]
    assert_as_numpy(every_device, solver, [samples.batch(3), *batches])


def test_the_interleaved_solve(device, monkeypatch):
    monkeypatch.setattr(gtsv, "FEWEST_INTERLEAVED", 1)
    assert_as_numpy(device, "gtsv", [*samples.every_kind_of_batch(3), *samples.planar_batches(2)])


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
    batches = [samples.batch(131), samples.batch(3, nodes=500, steps=6), samples.batch(37, 20, 9)]
    plan = tiles.plan(batches, "sweep", multiprocessors, shared_bytes)
    assert (plan.shared_bytes > 0, plan.workspace_values > 0) == (in_shared, in_global)
    assert_as_numpy(every_device, "sweep", batches)


@pytest.mark.parametrize("contracts", [500, 3000, 20_000, 1_000_000])
def test_any_batch_gives_each_scheduler_of_an_a100_a_warp(contracts):
    grids = [Grid(3 * steps + 4, steps) for steps in (12, 16, 24, 32)]
    plan = tiles.plan([Batch(np.empty((FIELDS, contracts)), grid, 1) for grid in grids], "sweep", *A100)
    first, count = plan.tiles[np.argsort(plan.tiles[:, 1])][:, [1, 3]].T
    assert (first == np.cumsum(count) - count).all() and count.sum() == 4 * contracts
    assert len(plan.tiles) >= 4 * A100[0]
    assert 4 * plan.shared_bytes < A100[1]
    if contracts >= 20_000:
        assert count.mean() > 31.9 and (plan.tiles[:, -2] % 32 == 0).all()


def test_psor_fails_on_the_same_problems_as_numpy(device):
    batches = [samples.batch(2, nodes=60, steps=4), samples.batch(2, nodes=20_000, steps=3)]
    actual, expected = solve(device, "psor", batches), host.solve(batches, "psor")
    assert np.isfinite(expected[0]).all() and np.isnan(expected[1]).all()
    np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize("name", ["american", "american_wide", "awkward", "equity", "asian_published"])
def test_the_reference_books_give_the_same_bits(device, name):
    terms, _ = reference_book(name)
    cuda, cpu = (gpuprice.price(**terms, backend=backend) for backend in ("cuda", "cpu"))
    assert_same_bits([cuda.price, cuda.error], [cpu.price, cpu.error])


def test_psor_gives_the_same_bits_on_all_three_backends(device):
    terms, expected = reference_book("american")
    cuda, *others = (gpuprice.price(**terms, backend=own, solver="psor") for own in ("cuda", "cpu", "numpy"))
    for other in others:
        assert_same_bits([cuda.price, cuda.error], [other.price, other.error])
    assert (cuda.status == "ok").all() and (np.abs(cuda.price - expected) <= 1e-5 * scale(terms)).all()


def test_gtsv_meets_tol(device):
    terms, expected = reference_book("american")
    terms = take(terms, slice(300))
    result = gpuprice.price(**terms, backend="cuda", solver="gtsv")
    assert (result.status == "ok").all()
    assert (np.abs(result.price - expected[:300]) <= 1e-5 * scale(terms)).all()


@pytest.mark.parametrize("local_vol", [samples.skew, samples.SKEW_TABLE], ids=["function", "table"])
def test_greeks_a_local_vol_and_a_boundary_give_the_same_bits(device, local_vol):
    def numbers(backend):
        book = samples.mixed_book(12, seed=1)
        result = gpuprice.price(**book, local_vol=local_vol, greeks=True, backend=backend)
        terms = samples.PUT | {"dividends": "0.5:2", "times": [0.0, 0.5]}
        boundary = gpuprice.exercise_boundary(**terms, backend=backend).boundary
        return [*result.price, *result.gamma, *result.vega, *boundary]

    assert_same_bits(numbers("cuda"), numbers("cpu"))


@pytest.mark.parametrize("solver", ["sweep", "psor"])
@pytest.mark.parametrize("wanted", [Wanted.PRICE, Wanted.GREEKS, Wanted.IMPLIED_VOL, Wanted.PROBES])
def test_the_vanilla_engine_gives_the_same_bits(every_device, solver, wanted):
    order = orders.of_the_hunt(5 if solver == "sweep" else 1, wanted, tol=1e-4)
    assert_same_bits(fill(every_device, solver, order), cpu.fill(order, 1, solver=solver))


def test_the_vanilla_engine_with_gtsv(every_device):
    order = orders.of_the_hunt(1, Wanted.PRICE, tol=1e-3, without=LONGEST)
    # PSOR, like gtsv, is exact on a grid so coarse that a kink touches the obstacle. The sweep is not.
    expected = cpu.fill(order, 1, solver="psor")
    np.testing.assert_allclose(fill(every_device, "gtsv", order), expected, rtol=1e-8, atol=1e-9)


def test_a_worker_takes_one_contract_after_another(every_device, monkeypatch):
    monkeypatch.setattr(every_device, "multiprocessors", 1)
    monkeypatch.setattr("gpuprice._pde.backends.cuda.orders._WARPS_PER_MULTIPROCESSOR", 2)
    order = orders.of_the_hunt(12, Wanted.PRICE, tol=1e-3)
    assert order.terms.shape[1] > 2 * 64
    assert_same_bits(fill(every_device, "sweep", order), cpu.fill(order, 1))


@pytest.mark.parametrize("spare_workers", [0, 10_000], ids=["starts again", "moves"])
def test_a_contract_that_needs_more_room(every_device, monkeypatch, spare_workers):
    monkeypatch.setattr("gpuprice._pde.backends.cuda.orders._SPARE_WORKERS", spare_workers)
    monkeypatch.setattr("gpuprice._pde.backends.cuda.orders._USUAL_ROOM", 30)
    order = orders.of_the_hunt(2, Wanted.GREEKS, tol=1e-5)
    assert_same_bits(fill(every_device, "sweep", order), cpu.fill(order, 1))
