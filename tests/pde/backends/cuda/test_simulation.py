"""The simulation is worth something only if it objects to what a GPU would get wrong."""

import numpy as np
import pytest

from gpuprice._pde.backends.cuda import batches, orders, tiles
from gpuprice._pde.backends.cuda.backend import open_device
from gpuprice._pde.backends.cuda.channel import Channel
from gpuprice._pde.backends.cuda.kernels import UPDATE_POLICIES
from gpuprice._pde.core.lapack import thomas
from gpuprice._pde.core.order import Wanted
from simulation.building import KernelFault
from support import samples
from support.orders import of_the_hunt


def test_a_missing_barrier_is_a_data_race(sanitise):
    device = open_device(0)
    sanitise("thread", lambda source: source.replace("__syncthreads();", ""))
    with pytest.raises(KernelFault, match="data race"):
        device.run(lambda: batches.solve(device, "sweep", samples.planar_batches(1)))


def test_so_is_a_counter_that_is_not_atomic(machine, sanitise):
    device = open_device(0)
    sanitise("thread", lambda source: source.replace("atomicAdd(counters, 1)", "(*counters)++"))
    with pytest.raises(KernelFault, match="data race"):
        device.run(lambda: orders.fill(device, "sweep", of_the_hunt(1, Wanted.PRICE, 1e-3)))


@pytest.mark.parametrize(
    ("sanitizer", "mistake", "fault"),
    [
        ("address", lambda plan: plan._replace(shared_bytes=8), "heap-buffer-overflow"),
        ("address", lambda plan: plan._replace(workspace_values=8), "heap-buffer-overflow"),
        ("thread", lambda plan: plan._replace(tiles=plan.tiles[[0, 0]]), "data race"),
    ],
    ids=["too little shared memory", "too little workspace", "two blocks share a workspace"],
)
def test_a_wrong_plan_is_caught(sanitise, monkeypatch, sanitizer, mistake, fault):
    device, right = open_device(0), tiles.plan
    sanitise(sanitizer)
    monkeypatch.setattr(tiles, "plan", lambda *arguments: mistake(right(*arguments)))
    with pytest.raises(KernelFault, match=fault):
        device.run(lambda: batches.solve(device, "sweep", [samples.batch(2), samples.batch(1, nodes=500)]))


def test_a_kernels_arguments_are_checked(machine, sanitise):
    device, cupy, one = open_device(0), machine.cupy, np.int32(1)
    sanitise("address")
    doubles, integers = cupy.empty(4), cupy.empty(4, np.int32)
    right = [doubles, integers, one, one, doubles, one, one, one, integers, one]
    for place, wrong in (2, 1), (2, np.int64(1)), (0, np.ones(4)), (0, integers), (0, doubles[::2]):
        with pytest.raises(KernelFault, match=f"argument {place} of update_policies must be"):
            device.launcher(UPDATE_POLICIES, 1, 1)((*right[:place], wrong, *right[place + 1 :]))


def test_results_are_not_there_until_their_stream_is_waited_for(machine):
    channel = Channel(machine.cupy)
    with channel.stream:
        copy = channel.download(channel.upload(np.ones(3))[0] * 2.0)
    assert np.isnan(copy).all()
    channel.stream.synchronize()
    assert (copy == 2.0).all()


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("*(double*)((char*)values + 4) = 1.0;", "misaligned"),
        ("if (threadIdx.x) __syncthreads();", "different barriers"),
    ],
)
def test_a_kernel_that_breaks_a_rule(machine, body, fault):
    kernel = machine.cupy.RawKernel(f'extern "C" __global__ void wrong(double* values) {{ {body} }}', "wrong")
    kernel((1,), (2,), (machine.cupy.empty(2),))
    with pytest.raises(KernelFault, match=fault):
        machine.finish()


@pytest.mark.parametrize("layout", ["interleaved", "strided"])
def test_gtsv_solves_enforces_its_rules_and_destroys_its_inputs(machine, layout):
    from cupy_backends.cuda.libs import cusparse

    cupy, system = machine.cupy, np.random.default_rng(0).uniform(-1, 1, (4, 7, 1))
    system[1] += 3.0

    def solve():
        arrays, buffer = [cupy.asarray(own) for own in system], cupy.empty(7)
        handle, pointers = cupy.cuda.device.get_cusparse_handle(), [own.data.ptr for own in arrays]
        if layout == "strided":
            cusparse.dgtsv2StridedBatch(handle, 7, *pointers, 1, 7, buffer.data.ptr)
        else:
            cusparse.dgtsvInterleavedBatch(handle, 0, 7, *pointers, 1, buffer.data.ptr)
        return [own.get() for own in arrays]

    with pytest.raises(KernelFault, match="against its rules"):
        solve()
    machine.reset()
    system[0, 0] = system[2, -1] = 0.0
    *spoilt, solution = solve()
    np.testing.assert_allclose(solution, thomas(*system), rtol=1e-13)
    assert np.isnan(spoilt).all()
