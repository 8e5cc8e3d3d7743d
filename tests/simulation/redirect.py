"""Sends CuPy's calls of the CUDA runtime and driver to Python functions.

CuPy's compiled modules reach those two through tables of C function pointers, which they read when they are
imported. So this has to be done before CuPy itself is imported, and it lasts for the life of the process.
"""

import atexit
import ctypes
import re
import sysconfig

from simulation.building import LIBRARY, built

_API = ctypes.pythonapi
_signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", _API))
_point = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(("PyCapsule_SetPointer", _API))
_FORMATS = {"int": "i", "unsigned int": "I", "intptr_t": "n", "size_t": "n", "PyObject *": "O"}
# What Cython takes as a sign that an exception may have been raised.
_FAILURES = {"int": -1, "intptr_t": 0, "PyObject *": 0}
# A ctypes callback could not raise, and would crash when CuPy frees its memory after Python has ended.
_PRELUDE = """
#include <Python.h>
PyObject* handlers;
static long long number(PyObject* result, long long failure) {
  const long long value = result ? PyLong_AsLongLong(result) : failure;
  Py_XDECREF(result);
  return value;
}
"""


def redirect(handlers, modules):
    """Each function of the `modules` for which `handlers` has a method of the same name."""
    capsules = {
        name: (module, capsule)
        for module in modules
        for name, capsule in module.__pyx_capi__.items()
        if hasattr(handlers, name)
    }
    stubs = [_stub(name, _signature_of(capsule).decode()) for name, (_, capsule) in capsules.items()]
    include = f"-I{sysconfig.get_path('include')}"
    library = ctypes.PyDLL(built("\n".join([_PRELUDE, *stubs]), ".c", *LIBRARY, include))
    for name, (module, capsule) in capsules.items():
        _point(capsule, ctypes.cast(library[f"to_{name}"], ctypes.c_void_p))
        setattr(module, name, getattr(handlers, name))
    attached = ctypes.c_void_p.in_dll(library, "handlers")
    attached.value = id(handlers)
    atexit.register(lambda _kept: setattr(attached, "value", None), handlers)


def _stub(name, signature):
    result, parameters = re.fullmatch(
        r"(.*?) ?\((.*)\)", re.sub(r"struct \w+ \*", "PyObject *", signature)
    ).groups()
    kinds = [own for own in parameters.split(", ") if own != "void" and "skip_dispatch" not in own]
    declared = ", ".join(f"{kind} a{place}" for place, kind in enumerate(kinds))
    values = "".join(f", a{place}" for place in range(len(kinds)))
    call = f'PyObject_CallMethod(handlers, "{name}", "({"".join(map(_FORMATS.get, kinds))})"{values})'
    if result == "PyObject *":
        return f"{result} to_{name}({declared}) {{ return handlers ? {call} : Py_NewRef(Py_None); }}"
    return f"{result} to_{name}({declared}) {{ return handlers ? number({call}, {_FAILURES[result]}) : 0; }}"
