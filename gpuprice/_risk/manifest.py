"""What manifest.json says of a run. Its fingerprints keep work done on other inputs from being mixed in."""

import hashlib
import io
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from gpuprice._base.build import VERSION
from gpuprice._base.errors import NamedInputError
from gpuprice._base.settings import Settings
from gpuprice._io.files.columnar import parts_of
from gpuprice._io.files.reading import open_bytes, reading_errors
from gpuprice._io.options import Reading
from gpuprice._io.tables.opening import Input, named

# Of the whole folder. A change that an earlier reader would misread raises it.
FORMAT_VERSION = 1


def identity(
    as_of: date,
    inputs: Mapping[str, Mapping[str, str]],
    terms: Mapping[str, object],
    settings: Settings,
    reading: Reading,
    chunk_rows: int,
) -> dict[str, Any]:
    """All that decides a run's chunks. The backend does not, except that cuSPARSE has bits of its own."""
    with np.printoptions(threshold=np.iinfo(np.intp).max, floatmode="unique"):
        fills = {name: str(term) for name, term in terms.items() if term is not None}
    method = ["method", "scheme", "solver", "nodes", "steps", *["backend"] * (settings.solver == "gtsv")]
    return {
        "product": "gpuprice",
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "as_of": as_of.isoformat(),
        "inputs": dict(inputs),
        "settings": {"tol": settings.tol, "early_asian_tol": settings.tol_in_2d}
        | {name: getattr(settings, name) for name in method}
        | {"chunk_rows": chunk_rows, "terms": fills, "reading": asdict(reading)},
    }


class Inputs:
    """`hashes` has the name and the SHA-256 of each table, by its role."""

    def __init__(self, stack: ExitStack) -> None:
        self.hashes: dict[str, dict[str, str]] = {}
        self._stack = stack
        self._states: dict[Path, tuple[str, tuple[int, ...] | None]] = {}

    @property
    def paths(self) -> set[Path]:
        return {path.resolve() for path in self._states}

    def add(self, table: Any, role: str) -> Input:
        """A pipe can be read only once, so it is copied first."""
        given = Input.of(table, role)
        if isinstance(given.table, str):
            with named(given.name), reading_errors():
                path = Path(given.table)
                files = parts_of(path) if given.table != "-" and path.is_dir() else None
                if given.table == "-" or not (files or path.is_file()):
                    path = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), role)
                    with open_bytes(given.table) as stream, path.open("wb") as copy:
                        shutil.copyfileobj(stream, copy)
                self._states |= {own: (given.name, _state(own)) for own in files or [path]}
                digest, given = (
                    _folder_hash(path, files) if files else file_hash(path),
                    given._replace(table=str(path)),
                )
        else:
            given.table.write_parquet(content := io.BytesIO(), compression="uncompressed", statistics=False)
            digest = hashlib.sha256(content.getbuffer()).hexdigest()
        self.hashes[role] = {"name": given.name, "sha256": digest}
        return given

    def check_unchanged(self) -> None:
        """Call this after reading, and before keeping anything that was made from it."""
        for path, (name, state) in self._states.items():
            if _state(path) != state:
                raise NamedInputError(f"{name} changed during the run: run again once it is finished")


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _folder_hash(folder: Path, files: list[Path]) -> str:
    listed = [(own.relative_to(folder).as_posix(), file_hash(own)) for own in files]
    return hashlib.sha256(ascii(listed).encode()).hexdigest()


def _state(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
