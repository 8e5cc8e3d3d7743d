"""Opens a compressed table as a stream. Whatever limits a table has then apply to what is unpacked."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from gpuprice._base.errors import InputError
from gpuprice._base.text import quoted

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZIP_MARK = b"PK\x03\x04"
# By their first bytes. Those of bzip2 could start a header, so its first block's mark is needed too.
_COMPRESSIONS: dict[tuple[bytes, ...], tuple[str, Callable[..., Any]]] = {
    (b"\x1f\x8b",): ("gzip", gzip.open),
    (b"\x28\xb5\x2f\xfd",): ("zstd", zstd.open),
    (b"\xfd7zXZ\0",): ("xz", lzma.open),
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): ("bzip2", bz2.open),
}
# A small file can unpack to more than any disk holds.
MOST_UNPACKED_BYTES = 8 * 2**30
_MOST_NAMES_SHOWN = 5


class _Unpacked(io.RawIOBase):
    def __init__(self, stream: IO[bytes], kind: str) -> None:
        self._stream, self._kind, self._size = stream, kind, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _errors(self._kind):
            content = self._stream.read(len(buffer))
        self._size += len(content)
        _check_size(self._size)
        buffer[: len(content)] = content
        return len(content)


def decompressed(stream: io.BufferedReader) -> tuple[io.BufferedReader, str] | None:
    """The stream inside, and the name of the compression; or None if it has none."""
    for marks, (kind, open_inside) in _COMPRESSIONS.items():
        if stream.peek(16).startswith(marks):
            return io.BufferedReader(_Unpacked(open_inside(stream), kind), 2**20), kind
    return None


def unzipped(file: IO[bytes]) -> tuple[io.BufferedReader, str] | None:
    """The same for a zip archive's one file; or None if the archive is a workbook."""
    with _errors("zip or xlsx"):
        archive = zipfile.ZipFile(file)
        _check_size(sum(own.file_size for own in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():
            return None
        # An archiver may add hidden files of its own.
        names = [
            own.filename
            for own in archive.infolist()
            if not own.is_dir()
            and not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(own.filename).parts)
        ]
        if len(names) != 1:
            shown = ", ".join(map(quoted, names[:_MOST_NAMES_SHOWN])) + ", ..." * (
                len(names) > _MOST_NAMES_SHOWN
            )
            raise InputError(
                f"the zip archive holds {len(names):,} files ({shown}): unpack it, and give the table"
            )
        return io.BufferedReader(_Unpacked(archive.open(names[0]), "zip"), 2**20), "zip"


def _check_size(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(
            f"the file unpacks to over {MOST_UNPACKED_BYTES / 2**30:g} GB: unpack it first, or split it"
        )


@contextmanager
def _errors(kind: str) -> Iterator[None]:
    try:
        yield
    # The last is for a password, or for a method that zipfile lacks.
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zstd.ZstdError,
        zipfile.BadZipFile,
        UnicodeError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"the {kind} file is damaged, unfinished or locked ({error}): get it again, or unpack it first"
        ) from None
