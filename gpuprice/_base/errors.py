"""Failures that stop a whole call. The command line shows their text, and exits with status 2."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Tracebacks and pickles then name the class as users import it, wherever it is defined."""
    cls.__module__ = "gpuprice"
    return cls


@public
class InputError(ValueError):
    """A setting, an argument or a file cannot be used. The text says where the fault is and what to do."""


class NamedInputError(InputError):
    """One whose text names its file already."""


@contextmanager
def unnamed() -> Iterator[None]:
    """A fault in this block does not get the name of a file that happens to be open."""
    try:
        yield
    except InputError as error:
        raise NamedInputError(*error.args) from None


@public
class OutputError(OSError):
    """The results cannot be written where they were asked for, or another run is using their folder."""


@public
class BackendUnavailableError(RuntimeError):
    """A backend that was asked for by name, or a Dask cluster, cannot run. The text says what to do."""


@public
class BackendMismatchError(BackendUnavailableError):
    """The cuda backend runs, but it disagreed with NumPy on the trial that it gets before its first use."""
