"""Compiles the simulation's parts, and keeps them from run to run."""

import hashlib
import os
import subprocess
import threading
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "simulation"
LIBRARY = "-shared", "-fPIC"


class KernelFault(BaseException):
    """A launch broke a rule of CUDA's, or a sanitizer objected to it. The product does not catch it."""


def built(source, suffix, *flags):
    """The program or library. `source` may include the files of this folder."""
    included = [path.read_text() for path in sorted(HERE.iterdir()) if path.suffix in (".h", ".cpp")]
    path = CACHE / hashlib.sha256(repr([source, flags, included]).encode()).hexdigest()[:24]
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}-{os.getpid()}-{threading.get_ident()}")
        draft.with_suffix(suffix).write_text(source)
        compiler = "gcc" if suffix == ".c" else "g++"
        # The fibers' jumps would upset the checked longjmp.
        common = "-ffp-contract=off", "-U_FORTIFY_SOURCE", f"-I{HERE}"
        subprocess.run([compiler, draft.with_suffix(suffix), *common, *flags, "-o", draft], check=True)
        draft.with_suffix(suffix).unlink()
        draft.replace(path)
    return path
