import re

import pytest

from gpuprice._pde.backends.cuda.device import source
from nvrtc_report import ARCHITECTURES, compile_for

pytestmark = pytest.mark.toolkit


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_with_no_spills_and_no_fused_multiply_add(architecture):
    usage, ptx, log = compile_for(architecture)
    assert set(usage) == set(re.findall(r"__global__ void (\w+)", source()))
    # This one keeps a contract's plan on its stack, and reads it only between links.
    planner = usage.pop("fill_order")
    assert planner.stack_bytes <= 2048 and planner.spill_bytes <= 256
    assert all(kernel.spill_bytes == kernel.stack_bytes == 0 for kernel in usage.values())
    assert "warning" not in log
    # An operation with an explicit rounding mode is one that the assembler may not contract either.
    arithmetic = set(re.findall(r"\b(?:add|sub|mul|div|sqrt|rcp|fma|mad)\.[\w.]*f64", ptx))
    assert "mul.rn.f64" in arithmetic
    assert arithmetic <= {f"{operation}.rn.f64" for operation in ("add", "sub", "mul", "div", "sqrt", "rcp")}
