"""The CUDA source, as NVRTC is given it."""

from pathlib import Path

# Contraction would round differently from NumPy.
OPTIONS = ("--std=c++17", "--fmad=false")
# One text, because CuPy's kernel cache does not notice a change to an included file.
_FILES = (
    "cuda_lane.h",
    "scalar_lane.h",
    "problem.h",
    "elementary.h",
    "mesh.h",
    "far_field.h",
    "start.h",
    "step.h",
    "sweep.h",
    "free_boundary.h",
    "take_step.h",
    "march.h",
    "plane.h",
    "cuda_march.cu",
    "cuda_plane.cu",
    "cuda_psor.cu",
    "cuda_running_product.cu",
)


def source() -> str:
    package = Path(__file__).parents[2]
    # A wheel holds the kernels inside the package; a source tree, beside it.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    return "\n".join(f'#line 1 "{name}"\n{(folder / name).read_text(encoding="utf-8")}' for name in _FILES)
