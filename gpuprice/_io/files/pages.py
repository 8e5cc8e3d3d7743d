"""What every HTML report shares. A page has no script and nothing to fetch, and users' text stays text."""

from collections.abc import Sequence

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from gpuprice._base.text import counted, printable

# Beside an amount this large, cents are noise.
_LARGE = 1000.0


def templates_of(package: str) -> Environment:
    """Those in the package's folder templates, and the shared ones."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(__package__)]),
        autoescape=True,
        # Escaping leaves control characters, which could reorder the page. A macro returns no plain `str`.
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "figures": _figures,
        "counted": counted,
        "columns": lambda rows: [*zip(*rows, strict=True)],
    }
    return templates


def _figures(cells: Sequence[object]) -> list[str]:
    """Amounts share their decimals, and have none if any is large. A loss has a minus sign."""
    decimals = 0 if any(isinstance(cell, float) and abs(cell) >= _LARGE for cell in cells) else 2
    return [
        f"{cell:z,.{decimals * isinstance(cell, float)}f}".replace("-", "\N{MINUS SIGN}")
        if isinstance(cell, int | float)
        else str(cell or "")
        for cell in cells
    ]
