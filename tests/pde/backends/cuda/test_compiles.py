import re

import pytest

from gpuprice._pde.backends.cuda.kernels import every_kernel
from nvrtc_report import ARCHITECTURES, compile_for

pytestmark = pytest.mark.toolkit


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kernel", every_kernel(), ids=lambda kernel: "-".join(map(str, kernel)))
def test_every_kernel_compiles_with_no_spills_and_no_fused_multiply_add(kernel, architecture):
    usage, ptx, log = compile_for(kernel, architecture)
    assert usage.spill_bytes == 0 and usage.stack_bytes <= 2048 and "warning" not in log
    if kernel.name in ("fill_order", "march_tiles") and not kernel.varying:
        assert usage.registers <= 128
    # An operation with an explicit rounding mode is one that the assembler may not contract either.
    arithmetic = set(re.findall(r"\b(?:add|sub|mul|div|sqrt|rcp|fma|mad)\.[\w.]*f64", ptx))
    assert "mul.rn.f64" in arithmetic
    assert arithmetic <= {f"{operation}.rn.f64" for operation in ("add", "sub", "mul", "div", "sqrt", "rcp")}
