"""From a text file's bytes to its lines."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from gpuprice._base.errors import InputError
from gpuprice._io.files.source import Hints

# About one block of an ordinary book's rows.
_BLOCK_CHARACTERS = 4_000_000
# No table has such a line, and reading on to its end could fill the memory.
_LONGEST_LINE = 1_000_000
# A JSON document may be all on one line. It is held in memory, at about ten times this size.
MOST_JSON_CHARACTERS = 200_000_000
JSON_START = re.compile(r'\s*(?:\{\s*"|\[\s*(?:\{|\]\s*$))')
# UTF-32's marks begin with UTF-16's, so they come first.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# With no mark, a header's plain letters still show in UTF-16.
_UNMARKED = {"utf-16-le": rb"(?:[^\0]\0){4}", "utf-16-be": rb"(?:\0[^\0]){4}"}
_USUAL_CODE_PAGE = "cp1252"
# What the "surrogateescape" handler makes of bytes that cannot be decoded.
_UNDECODED = re.compile("[\udc80-\udcff]")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
NOT_DECODED = "is not UTF-8 text: name its encoding with --encoding, or save the file as UTF-8"


class Piece(NamedTuple):
    """Whole lines, and the share of the file that is read with them."""

    text: str
    progress: float | None


def pieces(stream: io.BufferedReader, hints: Hints, progress: Callable[[], float | None]) -> Iterator[Piece]:
    """A line that is not UTF-8 is read in the code page. If it is not in that either, it `is_undecoded`."""
    start = stream.peek(8)
    encodings = [name for marks, name in _BYTE_ORDER_MARKS.items() if start.startswith(marks)]
    encodings += [name for name, pattern in _UNMARKED.items() if re.match(pattern, start)]
    encoding, errors = (encodings[0], "strict") if encodings else ("utf-8-sig", "surrogateescape")
    decoded, must_warn = io.TextIOWrapper(stream, encoding, errors, newline=""), hints.encoding is None
    longest = 0
    try:
        while text := decoded.read(_BLOCK_CHARACTERS):
            longest = longest or (MOST_JSON_CHARACTERS if JSON_START.match(text) else _LONGEST_LINE)
            end = decoded.readline(longest)
            if len(end) == longest:
                raise InputError(f"a line is longer than {longest:,} characters: check that this is a table")
            text += end
            if is_undecoded(text):
                lines = [(line, _recoded(line, hints.encoding)) for line in split_lines(text)]
                if must_warn and (changed := next((new for old, new in lines if new != old), "")):
                    must_warn = False
                    word = re.findall(r"\w{0,12}[^\0-\x7f]\w{0,12}", changed)[0]
                    hints.warn(
                        f"text that is not UTF-8 was read as Windows-1252, as in {word!r}: if that is wrong, "
                        "give --encoding"
                    )
                text = "".join(new for _, new in lines)
            yield Piece(text, progress())
    except UnicodeError:
        raise InputError(
            f"the file starts as {encoding.upper()} but does not go on so: save it as UTF-8"
        ) from None
    except OSError as error:
        raise InputError(f"reading failed part way ({error.strerror}): check the file and its disk") from None
    finally:
        if not stream.closed:
            decoded.detach()  # The stream is its opener's to close.


def _recoded(line: str, encoding: str | None) -> str:
    if not is_undecoded(line):
        return line
    try:
        return line.encode(errors="surrogateescape").decode(encoding or _USUAL_CODE_PAGE)
    except UnicodeError:
        return line


def is_undecoded(text: str) -> bool:
    return not text.isascii() and bool(_UNDECODED.search(text))


def escaped(text: str) -> str:
    """Undecoded bytes appear as their escapes."""
    return _UNDECODED.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text)


def split_lines(text: str, most: int | None = None) -> list[str]:
    """Unlike str.splitlines, this breaks only at CR and LF."""
    if most is None:
        return io.StringIO(text, newline="").readlines()
    return [line[0] for line in islice(_LINE.finditer(text), most)]
