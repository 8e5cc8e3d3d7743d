"""The CUDA source, as NVRTC is given it."""

from pathlib import Path

# Contraction would round differently from NumPy.
OPTIONS = ("--std=c++17", "--fmad=false")
# One text, because CuPy's kernel cache does not notice a change to an included file.
_FILES = (
    "cuda/lane.h",
    "core/scalar_lane.h",
    "core/problem.h",
    "core/elementary.h",
    "core/mesh.h",
    "fd1d/boundary_condition.h",
    "fd1d/initial_condition.h",
    "fd1d/operator.h",
    "lcp/sweep.h",
    "fd1d/free_boundary.h",
    "fd1d/take_step.h",
    "fd1d/march.h",
    "fd2d/march.h",
    "cuda/march_1d.cu",
    "cuda/march_2d.cu",
    "lcp/psor.cu",
    "cuda/running_product.cu",
)


def source() -> str:
    package = Path(__file__).parents[3]
    # A wheel holds the kernels inside the package; a source tree, beside it.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return "\n".join(f'#line 1 "{name}"\n{(folder / name).read_text(encoding="utf-8")}' for name in _FILES)
