"""Which device and which backend do the work, on a simulated GPU host."""

import logging
import sys

import pytest

import gpuprice
from books import random_book
from gpuprice._pde.backends import automatic
from gpuprice._pde.backends.cuda import kernels
from support.command import EXAMPLE, invoke
from support.samples import PUT, assert_same_bits

ONE_PUT = "option_type,spot,strike,maturity,vol,rate\nput,100,100,1,0.3,0.1\n"


@pytest.mark.parametrize("solver", ["sweep", "gtsv", "psor"])
def test_the_device_flag_touches_no_other_gpu(machine, solver):
    done = invoke("price", "-", "--device", 1, "--solver", solver, "--tol", 1e-3, stdin=ONE_PUT)
    assert done.exit_code == 0 and f"backend cuda (device 1, Simulated GPU); solver {solver}" in done.stderr
    assert machine.contexts == {1} and machine.device == 0


def test_with_no_device_named_it_is_the_current_one(machine):
    machine.cupy.cuda.Device(1).use()
    assert gpuprice.price(**PUT, backend="cuda").status == "ok"
    assert machine.contexts == {1} and machine.device == 1


def test_auto_leaves_the_gpu_alone_for_a_small_book_and_says_so(machine):
    done = invoke("price", EXAMPLE)
    assert "backend cpu (" in done.stderr and "too little work for the GPU" in done.stderr
    assert not machine.contexts
    assert "uses cpu, and cuda where the work repays its start-up" in invoke("info").stdout


def test_auto_starts_the_gpu_once_the_cpu_has_spent_as_long_and_then_keeps_to_it(
    machine, monkeypatch, caplog
):
    book = random_book(4000, seed=0)
    monkeypatch.setattr(automatic, "START_SECONDS", 0.05)
    with caplog.at_level(logging.INFO, "gpuprice"):
        on_cpu = gpuprice.price(**book, threads=1)
        assert not machine.contexts and automatic.LEDGER.seconds > 0.0
        automatic.LEDGER.seconds = 0.049
        assert_same_bits(gpuprice.price(**book, threads=1).price, on_cpu.price)
    assert "auto chose the cpu backend" in caplog.text and "auto chose the cuda backend" in caplog.text
    machine.events.clear()
    gpuprice.price(**PUT)
    assert not machine.events
    gpuprice.price(**book, threads=1)
    assert machine.names("launch") == ["fill_order"]


def test_a_run_on_both_names_both(machine, monkeypatch):
    monkeypatch.setattr(automatic, "START_SECONDS", 0.0)
    monkeypatch.setattr(automatic, "CALL_SECONDS", 2e-4)
    # The Asian's first grids are too little work, and the puts are not.
    book = ONE_PUT.replace("rate", "rate,average").replace("0.1\n", "0.1,arithmetic\n")
    done = invoke("price", "-", "--threads", 1, stdin=book + "put,100,100,1,0.3,0.1,\n" * 200)
    assert "backend cuda (device 0, Simulated GPU) and cpu (" in done.stderr


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ("no CuPy", "CuPy is not installed: on a GPU host, install gpuprice's cuda12 or cuda13 extra"),
        ("no driver", "no usable NVIDIA driver (cudaErrorInsufficientDriver): install one"),
        ("no device", "shows no GPU: check nvidia-smi and CUDA_VISIBLE_DEVICES"),
        ("one device", "there is no device 1: choose a device from 0 to 0"),
        ("no NVRTC", "(libnvrtc.so is missing): check that the device is free"),
        ("no cuSPARSE", "solver gtsv failed a trial"),
    ],
)
def test_by_name_it_exits_2_and_auto_falls_back_and_both_say_why(machine, monkeypatch, caplog, fault, cure):
    def fail(**_):
        raise OSError("libnvrtc.so is missing")

    machine.driver_status = {"no driver": 35, "no device": 100}.get(fault, 0)
    machine.device_count -= fault == "one device"
    if fault == "no NVRTC":
        monkeypatch.setattr(machine.cupy, "RawModule", fail)
    if module := {"no CuPy": "cupy", "no cuSPARSE": "cupy_backends.cuda.libs"}.get(fault):
        monkeypatch.setitem(sys.modules, module, None)

    arguments = "price", EXAMPLE, "--device", 1, "--solver", "gtsv", "--tol", 1e-2
    named, auto = invoke(*arguments, "--backend", "cuda"), invoke(*arguments)
    assert (named.exit_code, named.stdout) == (2, "") and cure in named.stderr
    assert auto.exit_code == 0 and auto.stderr.count(cure) == 1 and "backend cpu" in auto.stderr
    with caplog.at_level(logging.WARNING):
        assert gpuprice.price(**PUT, device=1, solver="gtsv").status == "ok"
    assert cure in caplog.text


def test_a_device_that_computes_wrongly_is_never_used(machine, monkeypatch):
    right = kernels._read
    monkeypatch.setattr(kernels, "_read", lambda name: right(name).replace("sqrt(a);", "sqrt(a) * 1.001;"))
    assert_same_bits(gpuprice.price(**PUT, device=0).price, gpuprice.price(**PUT, backend="cpu").price)
    with pytest.raises(gpuprice.BackendMismatchError, match="disagrees with NumPy"):
        gpuprice.price(**PUT, backend="cuda")
    checked = invoke("check", "-", "--tol", 1e-2, stdin=ONE_PUT)
    assert checked.exit_code == 3 and "Not run (cuda sweep)" in checked.stdout
