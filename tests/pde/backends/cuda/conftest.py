import gc
from importlib.util import find_spec

import pytest

from gpuprice._api.keywords import _log_once
from gpuprice._base.errors import BackendUnavailableError
from gpuprice._pde.backends import automatic
from gpuprice._pde.backends.cuda import backend, driver
from gpuprice._pde.backends.cuda.device import Device
from simulation.machine import the_machine
from simulation.sanitised import SanitisedKernel

_NO_DRIVER = 35


def pytest_itemcollected(item):
    if "machine" in item.fixturenames:
        item.add_marker(pytest.mark.toolkit)


def pytest_collection_finish(session):
    """Before any other test can import CuPy. To those, the machine has no driver."""
    if find_spec("cupy") and any(item.get_closest_marker("toolkit") for item in session.items):
        the_machine().driver_status = _NO_DRIVER


@pytest.fixture
def machine(monkeypatch):
    """A simulated GPU host, which the product finds through the real CuPy."""
    if not find_spec("cupy"):
        pytest.skip("the CUDA simulation needs the toolkit extra")
    machine = the_machine()
    machine.reset()
    monkeypatch.setattr(driver, "has_driver", lambda: True)
    monkeypatch.setattr(automatic, "LEDGER", automatic.Ledger())
    yield machine
    machine.reset()
    for remembered in backend._opened, _log_once:
        remembered.cache_clear()
    gc.collect()
    machine.cupy.get_default_memory_pool().free_all_blocks()
    machine.driver_status = _NO_DRIVER


@pytest.fixture
def sanitise(machine, monkeypatch):
    """After a call, kernels are compiled by g++ under that sanitizer, from the source that `edit` gives."""
    kernels = {}

    def use(sanitizer, edit=str):
        def function(_, kernel):
            if kernel not in kernels:
                kernels[kernel] = SanitisedKernel(machine, kernel.name, edit(kernel.source()), sanitizer)
            return kernels[kernel]

        monkeypatch.setattr(Device, "function", function)

    yield use
    for kernel in kernels.values():
        kernel.close()


def _open(request):
    if request.param == "real":
        try:
            return backend.open_device(None)
        except BackendUnavailableError as reason:
            pytest.skip(str(reason))
    order, _, sanitizer = request.param.partition(" with ")
    request.getfixturevalue("machine").reverse = order == "reverse"
    if sanitizer:
        request.getfixturevalue("sanitise")(sanitizer.removesuffix(" sanitizer"))
    return backend.open_device(None)


def _devices(*simulated):
    return [
        *(pytest.param(own, marks=pytest.mark.toolkit) for own in simulated),
        pytest.param("real", marks=pytest.mark.gpu),
    ]


@pytest.fixture(params=_devices("forward"))
def device(request):
    """A simulated device, and under `pytest -m gpu` a real one."""
    return _open(request)


@pytest.fixture(params=_devices("forward", "reverse with address sanitizer", "forward with thread sanitizer"))
def every_device(request):
    """The same, with each order of threads and each sanitizer."""
    return _open(request)
