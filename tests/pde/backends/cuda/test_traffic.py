"""What the cuda backend asks of a device through the real CuPy: launches, copies, waits and memory."""

from collections import Counter
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest

import gpuprice
from books import LISTED_AS_OF, american_asian_book, listed_book, random_book
from gpuprice._pde.backends import host
from gpuprice._pde.backends.cuda import gtsv, orders
from gpuprice._pde.backends.cuda.backend import open_device, solve
from support import samples
from support.command import in_new_process
from support.samples import PUT


def traffic(machine, call):
    """Of a second call, when its kernels have had their trials and its constants are up."""
    call()
    machine.events.clear()
    call()
    return Counter(event[:2] for event in machine.events if event.kind != "wait")


def pricing(book, **settings):
    return lambda: gpuprice.price_table(book, as_of=LISTED_AS_OF, backend="cuda", **settings)


@pytest.mark.parametrize("solver", ["sweep", "psor"])
@pytest.mark.parametrize(("rows", "tol"), [(30, 1e-3), (30, 1e-5), (30, 1e-6), (1500, 1e-5)])
def test_a_listed_book_with_greeks_is_one_launch_at_any_number_of_rows_and_steps(machine, solver, rows, tol):
    # The lists' entries go up, and then the terms.
    assert traffic(machine, pricing(listed_book(rows), greeks=True, tol=tol, solver=solver)) == {
        ("up", "pinned"): 2,
        ("launch", "fill_order"): 1,
        ("down", "pinned"): 1,
    }


@pytest.mark.parametrize("solver", ["sweep", "psor"])
@pytest.mark.parametrize(("rows", "steps"), [(20, 12), (20, 96), (400, 12)])
def test_a_round_of_the_general_engines_is_one_for_each_kind_of_step(machine, solver, rows, steps):
    """Here there are steps with a free boundary, and steps with none."""
    settings = {"nodes": 40, "steps": steps, "solver": solver, "backend": "cuda"}
    assert traffic(machine, lambda: gpuprice.price(**random_book(rows, seed=0), **settings)) == {
        ("up", "pinned"): 2,
        ("launch", "march_tiles"): 2,
        ("down", "pinned"): 2,
    }


def test_one_chunk_is_sent_while_another_is_under_way(machine, monkeypatch):
    monkeypatch.setattr(orders, "CHUNK_ROWS", 50)
    traffic(machine, lambda: gpuprice.price(**random_book(200, seed=0), backend="cuda"))
    launches = [place for place, event in enumerate(machine.events) if event.kind == "launch"]
    assert len(launches) == 4
    for earlier, later in pairwise(launches):
        busy = machine.events[earlier].stream
        assert machine.events[later].stream != busy
        assert ("wait", busy) not in [(own.kind, own.stream) for own in machine.events[earlier:later]]


@pytest.mark.parametrize("kind", ["listed", "fixed grid", "planes"])
def test_an_iteration_of_gtsv_is_three_launches_and_one_solve(machine, kind):
    device = open_device(0)
    counts = traffic(
        machine,
        {
            "listed": pricing(listed_book(10), greeks=True, solver="gtsv", tol=1e-4),
            "fixed grid": lambda: solve(device, "gtsv", [samples.batch(5, steps=40)]),
            "planes": lambda: solve(device, "gtsv", samples.planar_batches(2)),
        }[kind],
    )
    iterations = len(machine.names("gtsv"))
    assert iterations > 16 and len(machine.names("launch")) == 3 * iterations
    # With the copies and the clearing of memory, it is still fewer than five calls.
    assert counts.total() < 5 * iterations


@pytest.mark.parametrize(("systems", "layout"), [(3, "strided"), (gtsv.FEWEST_INTERLEAVED, "interleaved")])
def test_gtsv_picks_its_solve_by_the_shape(machine, systems, layout):
    device = open_device(0)
    traffic(machine, lambda: solve(device, "gtsv", [samples.batch(systems, 14, 3)]))
    assert set(machine.names("gtsv")) == {layout}


def test_planes_share_launches(machine, monkeypatch):
    monkeypatch.setattr("gpuprice._pricing.asian.native.value", lambda *_: ())  # Left to the general engine.
    book = american_asian_book(16) | {"vol": np.linspace(0.1, 0.5, 16)}
    counts = traffic(machine, lambda: gpuprice.price(**book, tol=1e-3, backend="cuda"))
    planes = sum(own.size for own in machine.events if own.name == "march_blocks")
    assert counts["launch", "march_blocks"] <= 4 and planes >= 3 * 16 * 32


def test_a_local_vol_goes_up_once_as_a_table(machine):
    book = random_book(40, seed=0) | {"vol": None, "local_vol": samples.SKEW_TABLE}
    traffic(machine, lambda: gpuprice.price(**book, backend="cuda"))
    copies = [own for own in machine.events if own.kind == "up"]
    assert [own.name for own in copies].count("pageable") == 1
    assert sum(own.size for own in copies) < 40 * 4096


@pytest.mark.parametrize("is_reported", [True, False], ids=["sized to free memory", "retried smaller"])
def test_a_listed_book_in_a_small_memory(machine, is_reported):
    book = listed_book(200)
    gpuprice.price(**PUT, backend="cuda")
    machine.capacity = machine.used + 1_000_000
    machine.reported_capacity = machine.capacity + 20_000_000 * (not is_reported)
    assert pricing(book)().equals(gpuprice.price_table(book, as_of=LISTED_AS_OF, backend="cpu"))
    assert (machine.refusals == 0) == is_reported


@pytest.mark.parametrize("solver", ["sweep", "gtsv", "psor"])
@pytest.mark.parametrize("is_reported", [True, False], ids=["sized to free memory", "retried smaller"])
def test_batches_in_a_small_memory(machine, solver, is_reported):
    device = open_device(0, solver)
    device.shared_bytes_each = 16384
    batches = [samples.batch(400, steps=5), samples.batch(1, steps=5), samples.batch(70, 20, 4)]
    device.run(device.release)
    machine.capacity = machine.used + 200_000
    machine.reported_capacity = machine.capacity + 4_000_000 * (not is_reported)
    with patch.object(device, "release", wraps=device.release) as released:
        solved = solve(device, solver, batches)
    for actual, expected in zip(solved, host.solve(batches, solver), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10 * (solver == "gtsv"))
    assert (released.call_count == 1) == is_reported


def test_compiled_kernels_are_kept_on_disk(machine, tmp_path):
    script = """
import pathlib, sys
from unittest.mock import patch
from simulation import machine
machine.CACHE = pathlib.Path(sys.argv[1])
cupy = machine.the_machine().cupy
import gpuprice
from support.samples import PUT
nvrtc = cupy.cuda.compiler.nvrtc
with patch.object(nvrtc, "getPTX", wraps=nvrtc.getPTX) as compiled:
    gpuprice.price(**PUT, backend="cuda")
print(compiled.call_count)
"""
    # CuPy always compiles an empty source, to see which compiler it has.
    assert [in_new_process(script, tmp_path) for _ in range(2)] == ["3", "1"]
