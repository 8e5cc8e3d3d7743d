"""Simulated device memory: arrays that work like CuPy's, and refuse what CuPy refuses."""

import operator
import weakref
from types import SimpleNamespace

import numpy as np

_ALIGNMENT = 256


class OutOfMemoryError(MemoryError):
    pass


class Memory:
    """The allocations of every device, and which device is current."""

    def __init__(self):
        self.current_device = 0
        self.capacity = self.reported_capacity = 2**34
        self.used = self.peak = self.refusals = self.reads_by_host = 0
        self._arrays = weakref.WeakValueDictionary()

    def allocate(self, values):
        """A device copy of a host array, in the same order."""
        values = np.asarray(values)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"unsupported dtype {values.dtype}")
        if self.used + values.nbytes > self.capacity:
            self.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {values.nbytes:,} bytes")
        block = np.empty(values.nbytes + _ALIGNMENT, dtype=np.uint8)
        order = "F" if np.isfortran(values) else "C"
        storage = np.ndarray(values.shape, values.dtype, block, -block.ctypes.data % _ALIGNMENT, order=order)
        storage[...] = values
        self.used += values.nbytes
        self.peak = max(self.peak, self.used)
        weakref.finalize(block, self._release, values.nbytes)
        return DeviceArray(self, storage, self.current_device)

    def _release(self, size):
        self.used -= size

    def storage(self, operand):
        """The NumPy form of an operand, which must be a scalar or an array of the current device."""
        if isinstance(operand, DeviceArray):
            if operand.on_device != self.current_device:
                raise ValueError(f"an array of device {operand.on_device} is used on {self.current_device}")
            return operand.stored
        if isinstance(operand, bool | int | float | np.generic):
            return operand
        raise TypeError(f"Unsupported type {type(operand)}")

    def pointer_to(self, array):
        self._arrays[array.stored.ctypes.data] = array
        return array.stored.ctypes.data

    def at(self, pointer):
        """The storage of the live array that starts at a raw pointer."""
        if type(pointer) is not int or pointer not in self._arrays:
            raise ValueError("not a pointer to live device memory")
        return self.storage(self._arrays[pointer])

    def apply(self, function, *operands):
        with np.errstate(all="ignore"):  # A device raises no floating-point warnings.
            return self.allocate(function(*map(self.storage, operands)))


class DeviceArray:
    """Its public methods are a subset of cupy.ndarray's."""

    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, memory, stored, device):
        self._memory, self.stored, self.on_device = memory, stored, device

    shape = property(lambda self: self.stored.shape)
    size = property(lambda self: self.stored.size)
    itemsize = property(lambda self: self.stored.itemsize)
    data = property(lambda self: SimpleNamespace(ptr=self._memory.pointer_to(self)))

    def copy(self, order="C"):
        return self._memory.apply(lambda array: array.copy(order), self)

    def astype(self, dtype):
        return self._memory.apply(lambda array: array.astype(dtype), self)

    def reshape(self, *shape):
        return self._memory.apply(lambda array: array.reshape(*shape), self)

    def max(self, axis=None):
        return self._memory.apply(lambda array: array.max(axis), self)

    def min(self, axis=None):
        return self._memory.apply(lambda array: array.min(axis), self)

    def any(self, axis=None):
        return self._memory.apply(lambda array: array.any(axis), self)

    def _index(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        return tuple(
            part if part is None or isinstance(part, slice) else self._memory.storage(part) for part in parts
        )

    def __getitem__(self, key):
        index = self._index(key)
        selected = self._memory.storage(self)[index]
        if any(isinstance(part, np.ndarray) for part in index) or np.isscalar(selected):
            return self._memory.allocate(selected)
        return DeviceArray(self._memory, selected, self.on_device)

    def __setitem__(self, key, value):
        self._memory.storage(self)[self._index(key)] = self._memory.storage(value)

    def __iadd__(self, other):
        self.stored[...] = (self + other).stored
        return self

    def __neg__(self):
        return self._memory.apply(operator.neg, self)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("this would wait for the device")

    __iter__ = __bool__


def _define(name, function, is_reflected):
    def method(self, other):
        return self._memory.apply(function, *((other, self) if is_reflected else (self, other)))

    setattr(DeviceArray, name, method)


for _name in "add", "sub", "mul", "truediv", "and":
    _define(f"__{_name}__", getattr(operator, f"__{_name}__"), False)
    _define(f"__r{_name}__", getattr(operator, f"__{_name}__"), True)
for _name in "lt", "le", "eq", "ne", "gt", "ge":
    _define(f"__{_name}__", getattr(operator, _name), False)
