"""A GPU that is full, that fails, or that belongs to another process."""

import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpuprice
from books import random_book
from gpuprice._pde.backends.cuda.backend import open_device
from support.command import EXAMPLE, in_new_process, invoke, run
from support.samples import PUT, assert_same_bits


@pytest.mark.parametrize("is_open", [False, True], ids=["at the start", "later"])
def test_a_full_gpu_is_tried_again(machine, caplog, is_open):
    book = random_book(100, seed=0)
    if is_open:
        open_device(0)
    machine.capacity = machine.reported_capacity = 0
    with pytest.raises(gpuprice.BackendUnavailableError, match="memory"):
        gpuprice.price(**book, backend="cuda")
    with caplog.at_level(logging.WARNING):
        on_cpu = gpuprice.price(**book, device=0)
    assert "using the cpu backend" in caplog.text and "memory" in caplog.text
    machine.capacity = machine.reported_capacity = 2**34
    for settings in {"backend": "cuda"}, {"device": 0}:
        machine.events.clear()
        assert_same_bits(gpuprice.price(**book, **settings).price, on_cpu.price)
        assert "fill_order" in machine.names("launch")


def test_a_device_that_fails_mid_run_exits_2_and_writes_nothing(machine, tmp_path):
    gpuprice.price(**PUT, backend="cuda")
    machine.launch_error = "CUDA_ERROR_LAUNCH_FAILED: unspecified launch failure"
    done = invoke("price", EXAMPLE, "--backend", "cuda", "-o", tmp_path / "out.csv")
    assert done.exit_code == 2 and "device 0 failed (CUDA_ERROR_LAUNCH_FAILED" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("status", "reason"), [(6, "CUSPARSE_STATUS_EXECUTION_FAILED"), (2, "too little free memory")]
)
def test_an_error_of_cusparse_exits_2(machine, status, reason):
    gpuprice.price(**PUT, backend="cuda", solver="gtsv", tol=1e-2)
    machine.cusparse_status = status
    done = invoke("price", EXAMPLE, "--backend", "cuda", "--solver", "gtsv", "--tol", 1e-2)
    assert done.exit_code == 2 and reason in done.stderr


def test_another_allocator_is_used_and_its_memory_error_exits_2(machine):
    def refuse(size):
        raise MemoryError("std::bad_alloc")

    gpuprice.price(**PUT, backend="cuda")
    with machine.cupy.cuda.using_allocator(refuse):
        done = invoke("price", EXAMPLE, "--backend", "cuda")
    assert done.exit_code == 2 and "device 0 has too little free memory" in done.stderr


def test_the_hosts_own_memory_error_exits_2(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr("gpuprice._cli.price.price_rows", refuse)
    done = invoke("price", EXAMPLE)
    assert done.exit_code == 2 and "the host ran out of memory" in done.stderr


def test_memory_goes_back_to_the_device_and_the_callers_pool_is_left_alone(machine):
    open_device(0).multiprocessors, pool = 108, machine.cupy.get_default_memory_pool()
    machine.cupy.empty(1000)
    theirs, before = pool.total_bytes(), machine.used
    gpuprice.price(**random_book(8000, seed=0), backend="cuda")
    assert machine.peak > before + 50e6 and machine.used < before + 1e6 and pool.total_bytes() == theirs > 0


def test_callers_on_several_threads(device):
    books = [random_book(50, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda book: gpuprice.price(**book, backend="cuda"), books))
    for book, result in zip(books, results, strict=True):
        assert_same_bits(result.price, gpuprice.price(**book, backend="cpu").price)


def test_a_forked_process_is_told_what_to_do(machine):
    script = """
import multiprocessing
from simulation.machine import the_machine
the_machine()
import gpuprice
from support.samples import PUT

def child():
    print(gpuprice.price(**PUT, device=0).status)
    try:
        gpuprice.price(**PUT, backend="cuda")
    except gpuprice.BackendUnavailableError as reason:
        print(reason)

gpuprice.price(**PUT, backend="cuda")
process = multiprocessing.get_context("fork").Process(target=child)
process.start()
process.join(60)
process.kill()
"""
    status, reason = in_new_process(script).splitlines()
    assert status == "ok" and "forked after CUDA had started: start it with multiprocessing's spawn" in reason


def test_so_is_one_in_whose_parent_other_code_started_cuda(machine):
    machine.driver_status = 3
    with pytest.raises(gpuprice.BackendUnavailableError, match="most likely as this process was forked"):
        gpuprice.price(**PUT, backend="cuda")


@pytest.mark.toolkit
def test_the_real_runtime_with_no_device_exits_2_and_names_the_cure(monkeypatch):
    pytest.importorskip("cupy")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    done = run("price", EXAMPLE, "--backend", "cuda")
    assert (done.returncode, done.stdout) == (2, b"")
    assert done.stderr.startswith(b"Error: the cuda backend cannot run") and b"nvidia-smi" in done.stderr
