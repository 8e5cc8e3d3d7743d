"""Dask workers that have a GPU. They are threads of this process, and so see the simulated machine."""

from importlib import import_module

import pytest
from distributed import Client

from support.command import invoke
from support.portfolio import write_inputs

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def cluster():
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **options) as client:
        yield client


def revalue(cluster, folder, *flags):
    return invoke(
        *write_inputs(folder, 20), "--scheduler", cluster.scheduler.address, "-o", folder / "run", *flags
    )


def test_a_worker_whose_gpu_fails_says_so_once(machine, cluster, tmp_path):
    machine.capacity = machine.reported_capacity = 0
    done = revalue(cluster, tmp_path, "--device", 0, "--chunk-rows", 10)
    (address,) = cluster.nthreads()
    assert done.stderr.count(f"worker {address} is using the cpu backend: ") == 1
    assert done.exit_code != 2 and "too little free memory" in done.stderr and "backend cpu;" in done.stderr


def test_a_task_that_fails_is_tried_again(machine, cluster, tmp_path, monkeypatch):
    def fail_twice():
        machine.driver_status = statuses.pop() if statuses else 0
        return right()

    statuses, right = [100, 100], machine.driver.getDeviceCount
    monkeypatch.setattr(machine.cupy.cuda.runtime, "getDeviceCount", fail_twice)
    done = revalue(cluster, tmp_path, "--backend", "cuda")
    assert done.exit_code != 2 and "backend cuda;" in done.stderr and not statuses


def test_a_fault_that_lasts_names_its_worker(machine, cluster, tmp_path):
    machine.driver_status = 100
    done = revalue(cluster, tmp_path, "--backend", "cuda")
    assert done.exit_code == 2 and f"on worker {min(cluster.nthreads())}, the cuda backend" in done.stderr


def test_a_worker_with_another_gpuprice_is_refused(cluster, tmp_path, monkeypatch):
    import_module("gpuprice._risk.cluster")  # The host keeps the function that it has imported.
    monkeypatch.setattr("gpuprice._base.build.build", lambda: "0.1.0+another")
    done = revalue(cluster, tmp_path)
    assert (
        done.exit_code == 2 and "has gpuprice 0.1.0+another, but this host has gpuprice 0.1.0+" in done.stderr
    )


@pytest.mark.parametrize(
    ("package", "version", "said"),
    [("python", "3.9.1.final.0", "Python 3.9"), ("dask", "2024.1.0", "dask 2024.1.0")],
)
def test_so_is_one_with_another_python_or_dask(cluster, tmp_path, monkeypatch, package, version, said):
    def versions(client):
        found = right(client)
        for worker in found["workers"].values():
            worker["packages"] = worker["packages"] | {package: version}
        return found

    right = Client.get_versions
    monkeypatch.setattr(Client, "get_versions", versions)
    done = revalue(cluster, tmp_path)
    assert done.exit_code == 2 and f"has {said}, but this host has" in done.stderr
    assert not (tmp_path / "run").exists()
