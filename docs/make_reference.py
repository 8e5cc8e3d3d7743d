"""Writes reference/columns.md from the columns' declaration, and reference/api.md from the docstrings.

Run: python docs/make_reference.py. With --check it writes nothing, and fails if either page is out of date.
"""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import griffe

import gpuprice
from gpuprice._book import columns
from gpuprice._book.columns import Ageing, Choice, Column, Variance

DOCS = Path(__file__).parent
_MADE = "<!-- docs/make_reference.py writes this page. Edit the source that it names, and run it again. -->"


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (headers, ["---"] * len(headers), *rows)
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in line) + " |"
        for line in lines
    )


def _default(column: Column) -> str:
    if column.default is None:
        return "required"
    if math.isnan(column.default):
        return ""
    return column.words[int(column.default)] if isinstance(column, Choice) else f"{column.default:g}"


def _terms(group: Iterable[Column]) -> str:
    rows = ([f"`{own.name}`", own.help, own.wanted, _default(own)] for own in group)
    return table(["column", "meaning", "accepts", "default"], rows)


def _in_a_scenario(column: Column) -> list[str]:
    move = f"has `{column.shock}` added" + " to its root" * isinstance(column, Variance)
    if column.shock == "spot_shock":
        move = "is multiplied by 1 + `spot_shock`"
    return [f"`{column.name}`", move if column.shock else "stays", column.ageing.value]


def columns_page() -> Iterator[str]:
    book, position = (
        columns.COLUMNS.values(),
        (columns.UNDERLYING, columns.ID, *columns.SIZES),
    )
    yield "# Columns"
    yield (
        "A book has one contract in each row. A column, a Python keyword and a flag share one name, so the\n"
        "column `dividend_yield` is also `dividend_yield=` and `--dividend-yield`. These tables come from\n"
        "`gpuprice/_book/columns.py`, and [Commands and results](commands.md) says how blanks are filled."
    )
    for group in dict.fromkeys(own.group for own in book):
        yield f"## {group} terms"
        yield _terms(own for own in book if own.group == group)
    yield "## Columns that only a table has"
    yield "Any table of contracts may have these. They are not keywords, and [Files](files.md) explains them."
    yield _terms(columns.LISTING)
    yield "## Positions, quotes and scenarios"
    yield "A portfolio for `revalue` may have these columns too:"
    yield _terms(position)
    yield "A table of quotes for `implied-vol` has these in place of `vol`:"
    yield _terms(columns.QUOTES.values())
    yield "If it has no spot, the mid of these stands in:"
    yield _terms(columns.SPOT_QUOTES)
    yield "A scenario file has a column `scenario` for the name, and any of these:"
    yield _terms(columns.SHOCKS)
    yield "## What a scenario does to a term"
    yield "A term that is not listed here stays as it is."
    moved = (own for own in book if own.shock or own.ageing is not Ageing.STAYS)
    yield table(["column", "when the market moves, it", "as days pass, it"], map(_in_a_scenario, moved))
    yield "## Aliases"
    yield (
        "These headers are read as the column beside them. Case, spacing and punctuation do not count. A "
        "guess\nis read only if nothing else gives the column, and if its cells fit."
    )
    known = (*book, *columns.LISTING, *position, *columns.QUOTES.values(), *columns.SHOCKS)
    aliases = (
        [
            f"`{own.name}`",
            *(", ".join(f"`{word}`" for word in words.split()) for words in (own.aliases, own.guesses)),
        ]
        for own in known
    )
    yield table(["column", "also read from", "guesses"], (row for row in aliases if any(row[1:])))


def _signature(function: Any) -> str:
    parts, kind = [], griffe.ParameterKind
    for own in function.parameters:
        if own.kind is kind.keyword_only and "*" not in parts:
            parts.append("*")
        is_rest = own.kind is kind.var_keyword
        default = "" if own.default is None or is_rest else f" = {own.default}"
        parts += [
            f"{'**' * is_rest}{own.name}: {own.annotation}{default}",
            *"/" * (own.kind is kind.positional_only),
        ]
    listed = "".join(f"    {part},\n" for part in parts)
    return f"```py\ngpuprice.{function.name}(\n{listed}) -> {function.returns}\n```"


def _described(member: Any) -> Iterator[str]:
    yield f"### `{member.name}`"
    if member.is_function:
        yield _signature(member)
    elif member.bases:
        yield f"A subclass of `{member.bases[0]}`."
    for section in member.docstring.parse("google", warnings=False, returns_multiple_items=False):
        match section.kind.value:
            case "text":
                yield section.value
            case "parameters" | "attributes" as kind:
                yield table(
                    [kind[:-1], "meaning"], ([f"`{own.name}`", own.description] for own in section.value)
                )
            case "returns":
                yield f"**Returns.** {section.value[0].description}"
            case "raises":
                yield table(
                    ["raises", "when"], ([f"`{own.annotation}`", own.description] for own in section.value)
                )
            case other:
                raise ValueError(f"{member.name} has a section of {other}, which this script cannot write")


def api_page() -> Iterator[str]:
    package = griffe.load("gpuprice", search_paths=[DOCS.parent], allow_inspection=False)
    yield "# Python API"
    yield (
        "This page comes from the docstrings. Every name on it is imported from `gpuprice`, and keeps\n"
        "working in later releases. All other names in the package are private."
    )
    groups = {
        "Functions": [
            "price",
            "price_table",
            "implied_vol",
            "fit_market",
            "surface",
            "exercise_boundary",
            "revalue",
        ],
        "Results": [name for name in gpuprice.__all__ if name.endswith("Result")],
        "Errors": [name for name in gpuprice.__all__ if name.endswith("Error")],
    }
    if missing := set(gpuprice.__all__).difference(*groups.values()):
        raise ValueError(f"{missing} is in no group")
    for heading, names in groups.items():
        yield f"## {heading}"
        for name in names:
            yield from _described(package[name])


def main() -> None:
    for name, blocks in ("columns.md", columns_page()), ("api.md", api_page()):
        path, text = DOCS / "reference" / name, "\n\n".join([_MADE, *blocks]) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path} is out of date: run python docs/make_reference.py")


if __name__ == "__main__":
    main()
