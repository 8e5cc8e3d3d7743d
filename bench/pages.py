"""Markdown for the pages that the benchmarks write."""

from collections.abc import Iterable, Sequence


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headers, ["---"] * len(headers), *rows))


def rounded(number: float, digits: int = 3) -> str:
    """To significant digits, with no exponent."""
    return f"{float(f'{number:.{digits}g}'):,.10g}"


def small(number: float) -> str:
    return f"{number:.1e}".replace("e-0", "e-")
