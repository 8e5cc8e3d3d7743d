"""Every CuPy and cuSPARSE name that the product uses, against the real package. No GPU is needed.

The product runs on a stand-in that has no other names, so checking the stand-in checks the product.
"""

import ast
import inspect
import re
import subprocess
from types import SimpleNamespace

import pytest

from simulation.stand_in import Machine
from support.command import COMMAND, EXAMPLE

pytestmark = pytest.mark.toolkit


def entries(stand_in, path):
    """The dotted name and the value of everything public in a part of the stand-in."""
    for name in dir(stand_in):
        is_own_operator = name.startswith("__") and inspect.isfunction(vars(stand_in).get(name))
        if not name.startswith("_") or is_own_operator:
            value = getattr(stand_in, name)
            is_exception = inspect.isclass(value) and issubclass(value, Exception)
            yield f"{path}.{name}", value
            if isinstance(value, SimpleNamespace) or (inspect.isclass(value) and not is_exception):
                yield from entries(value, f"{path}.{name}")


MODULES = Machine().modules
ENTRIES = dict(entries(MODULES["cupy"], "cupy")) | dict(
    entries(MODULES["cupy_backends.cuda.libs"].cusparse, "cusparse")
)
# The product gets arrays and kernels from CuPy's functions, and never constructs them.
del ENTRIES["cupy.ndarray.__init__"], ENTRIES["cupy.RawKernel.__init__"]


def real(path):
    import cupy
    from cupy_backends.cuda.libs import cusparse

    first, *names = path.split(".")
    value = {"cupy": cupy, "cusparse": cusparse}[first]
    for name in names:
        value = getattr(value, name)
    return value


def real_signature(function):
    """Compiled functions give theirs in the docstring, with C types. Of two, the last is documented."""
    if inspect.isfunction(function):
        return inspect.signature(function)
    text = re.findall(
        r"^\s*[\w.]+\((.*)\)(?: -> .*)?$", "\n".join(function.__doc__.splitlines()[:3]), re.MULTILINE
    )[-1]
    text = re.sub(r"\b\w+ (?=\w+(?:[,=]|$))", "", text.replace("\\*", "*"))
    text = re.sub(r" ?\[, [^]]*\]", "", text)  # Optional arguments in brackets, which the product leaves out.
    (definition,) = ast.parse(f"def f({text}): pass").body
    arguments, Parameter = definition.args, inspect.Parameter
    positional = [*arguments.posonlyargs, *arguments.args]
    required = len(positional) - len(arguments.defaults)
    return inspect.Signature(
        [
            Parameter(
                argument.arg,
                Parameter.POSITIONAL_ONLY
                if argument in arguments.posonlyargs
                else Parameter.POSITIONAL_OR_KEYWORD,
                default=Parameter.empty if index < required else None,
            )
            for index, argument in enumerate(positional)
        ]
        + [Parameter(argument.arg, Parameter.VAR_POSITIONAL) for argument in [arguments.vararg] if argument]
        + [Parameter(argument.arg, Parameter.KEYWORD_ONLY, default=None) for argument in arguments.kwonlyargs]
    )


@pytest.mark.parametrize("path", ENTRIES)
def test_the_name_exists_and_takes_the_same_arguments(path):
    ours, theirs = ENTRIES[path], real(path)
    if inspect.isclass(ours):
        assert inspect.isclass(theirs)
        assert all(issubclass(theirs, base) for base in ours.__bases__)
    if not inspect.isroutine(ours):
        return
    owner, _, name = path.rpartition(".")
    if name.startswith("__") and name not in ("__init__", "__call__"):
        assert theirs is not getattr(object, name, None)
        return

    parameters = list(inspect.signature(ours).parameters.values())
    if name == "__init__":
        theirs, parameters = real(owner), parameters[1:]
    positional = [parameter for parameter in parameters if parameter.kind != parameter.KEYWORD_ONLY]
    keywords = {parameter.name: None for parameter in parameters if parameter not in positional}
    bound = real_signature(theirs).bind(*positional, **keywords)
    for their_name, parameter in zip(bound.arguments, positional, strict=False):
        assert parameter.kind == parameter.POSITIONAL_ONLY or parameter.name == their_name


def test_the_attributes_and_error_codes_that_the_product_reads():
    from cuda.bindings.runtime import cudaError_t

    for name in Machine().attributes:
        assert isinstance(real(f"cupy.cuda.runtime.cudaDevAttr{name}"), int)
    assert hasattr(real("cupy.cuda.MemoryPointer"), "ptr")
    error = real("cupy.cuda.runtime.CUDARuntimeError")(int(cudaError_t.cudaErrorNoDevice))
    assert error.status == 100 and str(error).startswith("cudaErrorNoDevice:")


def test_the_real_cupy_with_no_device_exits_2_and_names_the_cure(monkeypatch):
    real("cupy")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    done = subprocess.run([*COMMAND, "price", EXAMPLE, "--backend", "cuda"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: the cuda backend cannot run") and "nvidia-smi" in done.stderr
