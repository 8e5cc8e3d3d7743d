"""Keeps two runs out of one folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpuprice._base.errors import OutputError
from gpuprice._io.files.writing import write_errors

_LOCK = ".gpuprice-lock"


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    busy = OutputError(f"{path} is in use by another run: wait for that, or choose another folder")
    with write_errors(str(path)):
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / _LOCK).open("a")
    with lock:
        with write_errors(str(path)):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file after this opened it.
                if not os.path.samestat(os.fstat(lock.fileno()), (path / _LOCK).stat()):
                    raise busy
            except (BlockingIOError, FileNotFoundError):
                raise busy from None
        try:
            yield
        finally:
            with suppress(OSError):
                (path / _LOCK).unlink()
