import sys

import pytest

from gpuprice._api.keywords import _log_once
from gpuprice._base.errors import BackendUnavailableError
from gpuprice._pde.backends import choice
from gpuprice._pde.backends.cuda.backend import open_device
from simulation.processor import COMPILER
from simulation.stand_in import Machine


def forget_backends():
    for remembered in choice._open, open_device, _log_once:
        remembered.cache_clear()


@pytest.fixture
def machine(monkeypatch):
    """A simulated GPU host, which the product finds when it imports CuPy."""
    if not COMPILER:
        pytest.skip("the CUDA simulation needs g++")
    machine = Machine()
    for name, module in machine.modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    forget_backends()
    yield machine
    forget_backends()
    machine.close()


@pytest.fixture
def real_device():
    try:
        return open_device(0)
    except BackendUnavailableError as reason:
        pytest.skip(str(reason))


def _open(request):
    if request.param == "real":
        return request.getfixturevalue("real_device")
    machine = request.getfixturevalue("machine")
    order, _, sanitizer = request.param.partition(" with ")
    machine.reverse, machine.sanitizer = order == "reverse", sanitizer.removesuffix(" sanitizer") or None
    return open_device(0)


REAL = pytest.param("real", marks=pytest.mark.gpu)


@pytest.fixture(params=["forward", REAL])
def device(request):
    """A simulated device, and under `pytest -m gpu` a real one."""
    return _open(request)


SANITIZED = [
    pytest.param(name, marks=pytest.mark.slow)
    for name in ("reverse with address sanitizer", "forward with thread sanitizer")
]


@pytest.fixture(params=["forward", "reverse", *SANITIZED, REAL])
def every_device(request):
    """The same, with each order of threads and each sanitizer."""
    return _open(request)
