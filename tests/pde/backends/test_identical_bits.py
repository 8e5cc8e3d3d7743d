"""A price depends on its contract and nothing else."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import gpuprice
from books import reference_book, take
from gpuprice._base.settings import GREEKS
from gpuprice._pde.backends import _native, cpu, host
from gpuprice._pde.core.order import Wanted
from gpuprice._pricing.vanilla.engine import fill_stepwise
from hunting.families import LONGEST
from support import orders, samples
from support.samples import assert_same_bits, hard_book

BOOK = hard_book(200, seed=5)


def results(terms, **settings):
    result = gpuprice.price(**terms, **settings)
    return np.stack([result.price, result.error], axis=-1)


@pytest.mark.parametrize("solver", cpu.SOLVERS)
@pytest.mark.parametrize("instruction_set", _native.instruction_sets())
def test_every_instruction_set_matches_numpy(instruction_set, solver):
    batches = [
        samples.batch(size, two_boundaries=two_boundaries)
        for size in (1, 11, 17, 49)
        for two_boundaries in (False, True)
    ]
    batches += samples.every_kind_of_batch(5) + samples.every_kind_of_batch(19)
    batches += samples.planar_batches(2, nodes=50) + samples.planar_batches(1, local_vol=samples.SKEW_TABLE)
    solved = cpu.solve(batches, 2, instruction_set, solver=solver)
    for fused, stepwise in zip(solved, host.solve(batches, solver), strict=True):
        assert_same_bits(fused, stepwise)


@pytest.mark.parametrize(
    ("wanted", "tol"),
    [(Wanted.PRICE, 1e-5), (Wanted.GREEKS, 1e-4), (Wanted.IMPLIED_VOL, 1e-4), (Wanted.PROBES, 1e-4)],
)
def test_the_vanilla_engine_matches_its_twin_on_every_instruction_set(wanted, tol):
    order = orders.of_the_hunt(2, wanted, tol, without=LONGEST)
    twin = fill_stepwise(order, host.solve)
    assert np.isfinite(twin).mean() > 0.6
    for instruction_set in _native.instruction_sets():
        assert_same_bits(cpu.fill(order, 2, instruction_set), twin)


def test_so_does_its_psor():
    order = orders.of_the_hunt(1, Wanted.PRICE, 1e-3, without=LONGEST)
    twin = fill_stepwise(order, partial(host.solve, solver="psor"))
    for instruction_set in _native.instruction_sets():
        assert_same_bits(cpu.fill(order, 2, instruction_set, "psor"), twin)


def test_a_local_vol_table_read_by_the_kernel_gives_what_it_gives_as_a_function():
    def interpolated(spot, time):
        spots, _, vols = (column.reshape(2, -1) for column in samples.SKEW_TABLE.values())
        early, late = (np.interp(spot, *smile) for smile in zip(spots, vols, strict=True))
        return early + (late - early) * np.clip((time - 0.2) / 0.4, 0.0, 1.0)

    book = take(BOOK, np.flatnonzero(BOOK["maturity"] < 1.0)[:20]) | {"vol": None, "greeks": True}
    table, function = (gpuprice.price(**book, local_vol=own) for own in (samples.SKEW_TABLE, interpolated))
    assert (np.abs(table.price - function.price) <= table.error + function.error).all()
    np.testing.assert_allclose(table.vega, function.vega, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("wanted", [Wanted.GREEKS, Wanted.IMPLIED_VOL, Wanted.PROBES])
def test_the_twins_take_the_same_decisions_on_many_more_contracts(wanted):
    """The twin's links are marched by the kernel here, which is far quicker."""
    order = orders.of_the_hunt(60, wanted, 1e-5)
    assert_same_bits(cpu.fill(order, 2), fill_stepwise(order, orders.march_by_kernel))


@pytest.mark.parametrize("name", ["american", "american_wide", "awkward", "asian_awkward"])
def test_numpy_and_cpu_on_the_reference_books(name):
    terms, _ = reference_book(name)
    assert_same_bits(results(terms, backend="numpy"), results(terms, backend="cpu"))


@pytest.mark.parametrize("settings", [{"tol": 1e-4}, {"nodes": 30, "steps": 50}, {"nodes": 150}], ids=str)
def test_numpy_and_cpu_on_hard_contracts(settings):
    assert_same_bits(results(BOOK, backend="numpy", **settings), results(BOOK, backend="cpu", **settings))


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_shuffled_and_split(backend):
    order = np.random.default_rng(0).permutation(200)
    parts = [results(take(BOOK, rows), backend=backend, tol=1e-4) for rows in np.split(order, [1, 8, 75])]
    assert_same_bits(np.concatenate(parts), results(BOOK, backend="cpu", tol=1e-4)[order])


def test_changing_markets_with_greeks_on_numpy_and_cpu_in_any_company():
    def numbers(terms, **settings):
        result = gpuprice.price(**terms, local_vol=samples.skew, greeks=True, tol=1e-4, **settings)
        return np.stack([getattr(result, name) for name in ("price", "error", *GREEKS)], axis=-1)

    book = samples.mixed_book(80, seed=2)
    whole, local = numbers(book, backend="cpu"), np.flatnonzero(~book["vol"].astype(bool))
    assert_same_bits(numbers(take(book, slice(None, None, -1)), threads=1), whole[::-1])
    for row in range(0, 80, 4):
        assert_same_bits(numbers(take(book, [row, local[0]])), whole[[row, local[0]]])
    rows = [*range(8), local[0]]
    assert_same_bits(numbers(take(book, rows), backend="numpy"), whole[rows])


@pytest.mark.slow
def test_numpy_and_cpu_on_the_equity_book():
    terms, _ = reference_book("equity")
    assert_same_bits(results(terms, backend="numpy"), results(terms, backend="cpu"))


def test_scalars_and_strided_views():
    whole = results(BOOK)
    assert_same_bits([results(take(BOOK, row)) for row in range(30)], whole[:30])
    assert_same_bits(results(take(BOOK, slice(None, None, -3))), whole[::-3])


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-6])
def test_one_contract_alone_which_takes_a_path_of_its_own(tol):
    edges = {
        "spot": [0, 1e-9, 1e15],
        "strike": [0, 1e15],
        "vol": [0, 1e-9],
        "maturity": [0],
        "rate": [0, -0.0],
    }
    contracts = [{name: column[row].item() for name, column in BOOK.items()} for row in range(200)]
    contracts += [one | {name: value} for one in contracts[:4] for name in edges for value in edges[name]]
    contracts = [
        one | {"exercise": "american" if row % 7 else "european"} for row, one in enumerate(contracts)
    ]
    book = {name: np.array([one[name] for one in contracts]) for name in contracts[0]}
    assert_same_bits([results(one, tol=tol) for one in contracts], results(book, tol=tol))
    one = gpuprice.price(**take(book, np.array([[1]])), tol=tol)
    assert one.price.shape == one.status.shape == one.message.shape == (1, 1)


@pytest.mark.parametrize("threads", [1, 2])
def test_across_chunks(threads):
    repeats = np.tile(np.arange(200), 300)
    assert_same_bits(
        results(take(BOOK, repeats), tol=1e-3, threads=threads), results(BOOK, tol=1e-3)[repeats]
    )


def test_thread_counts_and_concurrent_callers():
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(
            lambda threads: results(BOOK, backend="cpu", threads=threads), [1, 2, 3, 64]
        )
    for other in others:
        assert_same_bits(other, first)
