"""The simulation is worth something only if it objects to what a GPU would get wrong."""

import re

import numpy as np
import pytest

from gpuprice._pde.backends.cuda import device as device_module
from gpuprice._pde.backends.cuda import fused, stepwise
from gpuprice._pde.backends.cuda.backend import open_device
from gpuprice._pde.backends.cuda.device import source
from gpuprice._pde.backends.cuda.gtsv import gtsv
from simulation.processor import KernelFault
from support import samples


@pytest.mark.slow
@pytest.mark.parametrize(
    "which",
    range(4),
    ids=["after a grid's set-up", "after its lines", "after loading", "between red and black"],
)
def test_a_missing_barrier_is_a_data_race(machine, monkeypatch, which):
    start, end = list(re.finditer(r"__syncthreads\(\);", source()))[which].span()
    monkeypatch.setattr(device_module, "source", lambda: source()[:start] + source()[end:])
    machine.sanitizer = "thread"
    with pytest.raises(KernelFault, match="data race"):
        if which < 2:
            fused.solve(open_device(0), samples.planar_batches(1))
        else:
            stepwise.solve(open_device(0), [samples.batch(1)], "psor")


@pytest.mark.parametrize(
    ("sanitizer", "change", "fault"),
    [
        ("address", {"shared_bytes": 8}, "heap-buffer-overflow"),
        ("address", {"workspace_values": 8}, "heap-buffer-overflow"),
        (
            "thread",
            {"tiles": np.array([[n, n, 2, 1, 28, 8, 1, 1, 0, 0, 1, 0, 0] for n in (0, 1)])},
            "data race",
        ),
    ],
    ids=["too little shared memory", "too little workspace", "two blocks share a workspace"],
)
@pytest.mark.slow
def test_a_wrong_plan_is_caught(machine, monkeypatch, sanitizer, change, fault):
    batches = [samples.batch(2), samples.batch(1, nodes=500)]
    wrong = fused.plan(batches, 2, 65536)._replace(**change)
    monkeypatch.setattr(fused, "plan", lambda *_: wrong)
    machine.sanitizer = sanitizer
    with pytest.raises(KernelFault, match=fault):
        fused.solve(open_device(0), batches)


def test_kernel_arguments_are_checked(machine):
    device = open_device(0)
    table, two = device.cupy.ones((2, 2)), np.int32(2)
    for arguments, message in [
        ((table, two), "takes 3 arguments"),
        ((table, 2, two), "nodes must be a NumPy int32"),
        ((np.ones((2, 2)), two, two), "must be a device array"),
        ((table.astype(np.float32), two, two), "array of float64"),
        ((table[::-1], two, two), "C-ordered"),
    ]:
        with pytest.raises(TypeError, match=message):
            device.kernel("running_product")((1,), (32,), arguments)


def test_host_and_device_arrays_do_not_mix(machine):
    cupy = machine.modules["cupy"]
    here, there = np.ones(2), cupy.ones(2)
    for mix in (
        lambda: there + here,
        lambda: here * there,
        lambda: np.sqrt(there),
        lambda: cupy.maximum(there, here),
    ):
        with pytest.raises(TypeError):
            mix()
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="of device 0"):
        cupy.sqrt(there)


def test_gtsv_solves_enforces_its_rules_and_destroys_its_inputs(machine):
    cupy = machine.modules["cupy"]
    system = [[[0.0], [1.0]], [[2.0], [3.0]], [[1.0], [0.0]], [[4.0], [7.0]]]
    arrays = [cupy.asarray(part) for part in system]
    np.testing.assert_allclose(cupy.asnumpy(gtsv(cupy, *arrays)), [[1], [2]])
    assert all(np.isnan(cupy.asnumpy(array)).all() for array in arrays[:3])
    with pytest.raises(AssertionError, match="must be zero"):
        gtsv(cupy, cupy.ones((2, 1)), *map(cupy.asarray, system[1:]))
