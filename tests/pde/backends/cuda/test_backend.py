"""Choosing, launching and failing, on a simulated GPU host."""

import logging
import sys

import numpy as np
import pytest

import gpuprice
from books import LISTED_AS_OF, listed_book, random_book
from gpuprice._pde.backends import host
from gpuprice._pde.backends.cuda import device, fused, stepwise
from gpuprice._pde.backends.cuda.backend import open_device, open_solver
from gpuprice._pde.backends.cuda.device import source
from gpuprice._pde.core.problem import FIELDS, Batch, Grid
from simulation.stand_in import CUDADriverError
from support import samples
from support.command import EXAMPLE, invoke
from support.samples import PUT, assert_same_bits

A100 = 108, 164 * 1024


def test_auto_picks_the_gpu_and_a_listed_book_with_its_greeks_is_one_launch(machine):
    gpuprice.price(**PUT)
    machine.launches.clear()
    machine.memory.reads_by_host = 0
    gpuprice.price_table(listed_book(200), as_of=LISTED_AS_OF, greeks=True)
    assert [launch.kernel for launch in machine.launches] == ["fill_order"]
    # It reads whether any contract needs more room, and then the results.
    assert (machine.memory.reads_by_host, machine.memory.used) == (2, 0)


@pytest.mark.parametrize("is_reported", [True, False], ids=["sized to free memory", "retried smaller"])
def test_a_listed_book_in_a_small_memory(machine, is_reported):
    book = listed_book(200)
    gpuprice.price(**PUT)
    machine.launches.clear()
    machine.memory.capacity = 2_000_000
    if is_reported:
        machine.memory.reported_capacity = machine.memory.capacity
    cuda, cpu = (gpuprice.price_table(book, as_of=LISTED_AS_OF, backend=own) for own in ("cuda", "cpu"))
    assert cuda.equals(cpu) and len(machine.launches) > 2
    assert (machine.memory.refusals == 0) == is_reported and machine.memory.used == 0


def test_a_round_of_the_general_engines_is_one_launch_and_one_read(machine):
    gpuprice.price(**PUT)
    machine.launches.clear()
    machine.memory.reads_by_host = 0
    gpuprice.price(**random_book(200, seed=0), nodes=40, steps=12)
    assert [launch.kernel for launch in machine.launches] == ["march_tiles"]
    assert (machine.memory.reads_by_host, machine.memory.used) == (1, 0)


@pytest.mark.parametrize("solver", ["sweep", "gtsv", "psor"])
def test_the_device_flag(machine, solver):
    done = invoke(
        "price",
        "-",
        "--device",
        1,
        "--solver",
        solver,
        "--tol",
        1e-2,
        "--nodes",
        40,
        "--steps",
        12,
        stdin="option_type,spot,strike,maturity,vol,rate\nput,100,100,1,0.3,0.1\n",
    )
    assert done.exit_code == 0 and f"backend cuda (device 1, Simulated GPU); solver {solver}" in done.stderr
    assert {launch.device for launch in machine.launches} == {1}
    assert machine.memory.current_device == 0


@pytest.mark.parametrize("contracts", [500, 3000, 20_000, 1_000_000])
def test_any_batch_gives_each_scheduler_of_an_a100_a_warp(contracts):
    batches = [
        Batch(np.empty((FIELDS, contracts)), Grid(3 * steps + 4, steps), 1) for steps in (12, 16, 24, 32)
    ]
    plan = fused.plan(batches, *A100)
    first, count = plan.tiles[np.argsort(plan.tiles[:, 1])][:, [1, 3]].T
    assert (first == np.cumsum(count) - count).all() and count.sum() == 4 * contracts
    assert len(plan.tiles) >= 4 * A100[0]
    assert 4 * plan.shared_bytes < A100[1]
    if contracts >= 20_000:
        assert count.mean() > 31.9 and (plan.tiles[:, -1] % 32 == 0).all()


@pytest.mark.parametrize(("solver", "capacity"), [("sweep", 100_000), ("gtsv", 500_000), ("psor", 500_000)])
@pytest.mark.parametrize("is_reported", [True, False], ids=["sized to free memory", "retried smaller"])
def test_a_small_memory(machine, solver, capacity, is_reported):
    machine.attributes["MaxSharedMemoryPerMultiprocessor"] = 16384
    solve = open_solver(open_device(0), solver)
    machine.memory.capacity = capacity
    if is_reported:
        machine.memory.reported_capacity = capacity
    batches = [
        samples.batch(200, steps=5),
        samples.batch(1, steps=5),
        samples.batch(70, 20, 4, two_boundaries=True),
    ]
    for actual, expected in zip(solve(batches), host.solve(batches, solver), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10 * (solver == "gtsv"))
    assert (machine.memory.refusals == 0) == is_reported
    assert machine.memory.used == 0


@pytest.mark.parametrize("solver", ["gtsv", "psor"])
def test_the_stepwise_estimate_of_memory_is_close(machine, solver):
    batch = samples.batch(20, nodes=100, steps=12, two_boundaries=True)
    stepwise.solve(open_device(0), [batch], solver)
    assert 0.5 < machine.memory.peak / (batch.size * stepwise.workspace_bytes(solver, batch)) <= 1


def test_no_memory_at_all(machine):
    gpuprice.price(**PUT)
    machine.memory.capacity = 100
    with pytest.raises(RuntimeError, match="no free memory for even one contract"):
        gpuprice.price(**PUT)


def test_a_device_that_fails_mid_run_exits_2_and_writes_nothing(machine, monkeypatch, tmp_path):
    def fail(*_):
        raise CUDADriverError("CUDA_ERROR_LAUNCH_FAILED")

    gpuprice.price(**PUT)
    monkeypatch.setattr(machine.processors[0], "launch", fail)
    done = invoke("price", EXAMPLE, "-o", tmp_path / "out.csv")
    assert done.exit_code == 2 and "device 0 failed (CUDA_ERROR_LAUNCH_FAILED)" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ("no CuPy", "CuPy is not installed: on a GPU host, install gpuprice's cuda12 or cuda13 extra"),
        ("no driver", "no usable NVIDIA driver (cudaErrorInsufficientDriver): install one"),
        ("no device", "shows no GPU: check nvidia-smi and CUDA_VISIBLE_DEVICES"),
        ("one device", "there is no device 1: choose a device from 0 to 0"),
        ("no NVRTC", "(libnvrtc.so is missing): check that the device is free, and install the CUDA toolkit"),
        ("no cuSPARSE", "solver gtsv failed a trial"),
    ],
)
def test_by_name_it_exits_2_and_auto_falls_back_and_both_say_why(machine, monkeypatch, caplog, fault, cure):
    def fail(_):
        raise OSError("libnvrtc.so is missing")

    machine.driver_status = {"no driver": 35, "no device": 100}.get(fault, 0)
    machine.device_count -= fault == "one device"
    if fault == "no NVRTC":
        monkeypatch.setattr(machine.modules["cupy"].RawModule, "compile", fail)
    if module := {"no CuPy": "cupy", "no cuSPARSE": "cupy_backends.cuda.libs"}.get(fault):
        monkeypatch.setitem(sys.modules, module, None)

    arguments = "price", EXAMPLE, "--device", 1, "--solver", "gtsv", "--tol", 1e-2
    named, auto = invoke(*arguments, "--backend", "cuda"), invoke(*arguments)
    assert (named.exit_code, named.stdout) == (2, "") and cure in named.stderr
    assert auto.exit_code == 0 and cure in auto.stderr and "backend cpu" in auto.stderr
    with caplog.at_level(logging.WARNING):
        assert gpuprice.price(**PUT, device=1, solver="gtsv").status == "ok"
    assert cure in caplog.text


def test_a_device_that_computes_wrongly_is_never_used(machine, monkeypatch):
    monkeypatch.setattr(
        device, "source", lambda: source().replace("return sqrt(a);", "return sqrt(a) * 1.001;")
    )
    assert_same_bits(gpuprice.price(**PUT).price, gpuprice.price(**PUT, backend="cpu").price)
    with pytest.raises(RuntimeError, match="disagrees with NumPy"):
        gpuprice.price(**PUT, backend="cuda")
    checked = invoke(
        "check", "-", "--tol", 1e-2, stdin="option_type,spot,strike,maturity,vol,rate\nput,1,1,0,0,0"
    )
    assert checked.exit_code == 3 and "Not run (cuda sweep)" in checked.stdout
