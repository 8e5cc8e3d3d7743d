"""The flags that commands share. Imports nothing heavy, so that `--help` is quick."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import click

from gpuprice._base.errors import InputError
from gpuprice._base.settings import (
    BACKENDS,
    DEFAULT_TOL,
    EARLY_ASIAN_TOL,
    METHODS,
    SCHEMES,
    SOLVERS,
    Settings,
)
from gpuprice._cli.terminal.messages import warn
from gpuprice._io.options import DATE_ORDERS, DECIMAL_MARKS, Reading

if TYPE_CHECKING:
    from gpuprice._book.defaults import Defaults

Command = TypeVar("Command", bound=Callable[..., Any])

TERMS = {
    "option_type": ("call|put", "Option type"),
    "exercise": ("STYLE", "american (the default), european or bermudan"),
    "spot": ("PRICE", "Spot"),
    "strike": ("PRICE", "Strike"),
    "maturity": ("YEARS", "Maturity"),
    "expiry": ("DATE", "Expiry, such as 2027-03-19"),
    "vol": ("VOL", "Volatility, as 0.25, 25% or a curve 0.5:20%|1:25%"),
    "rate": ("RATE", "Interest rate, as 0.05, 5% or a curve"),
    "dividend_yield": ("RATE", "Dividend yield (default: 0)"),
    "dividends": ("LIST", "Dividends, as 0.25:1.5|0.75:2%"),
    "exercise_times": ("LIST", "A bermudan's times, as 0.25|0.5"),
    "absorb_at": ("PRICE", "The spot level that ends the contract"),
}
BOOK_TERMS = TERMS | {
    "average": ("KIND", "arithmetic or geometric, for an Asian"),
    "strike_type": ("KIND", "fixed (the default) or floating"),
    "fixing_count": ("N", "The number of evenly spaced fixings"),
    "fixing_times": ("LIST", "The fixings, as -0.1|0.15|0.4"),
    "average_start": ("YEARS", "When averaging starts (default: today)"),
    "average_so_far": ("PRICE", "The average of what lies before today"),
}


def _with(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def term_options(terms: dict[str, tuple[str, str]], ending: str) -> Callable[[Command], Command]:
    """A local vol is offered wherever a vol is."""
    local_vol = click.option(
        "--local-vol", metavar="FILE", help=f"A table of spot, time and vol, in place of a vol{ending}"
    )
    return _with(
        click.option("--as-of", metavar="DATE", help="The valuation date, from which dates are counted."),
        *(
            click.option(f"--{name.replace('_', '-')}", metavar=form, help=meaning + ending)
            for name, (form, meaning) in terms.items()
        ),
        *[local_vol] * ("vol" in terms),
    )


OUTPUT = click.option(
    "-o", "--output", metavar="OUT", help="A .csv, .tsv, .parquet, .xlsx or .jsonl file for the results."
)
PLOT = click.option("--plot", metavar="FILE", help="Draw it to a .png, .svg or .pdf file.")
GREEKS = click.option("--greeks", is_flag=True, help="Add delta, gamma, theta, vega, rho and speed.")
METHOD = _with(
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default="fd",
        help="Another method, to check fd by (default: fd).",
    ),
    click.option(
        "--backend", type=click.Choice(BACKENDS), default="auto", help="Where to solve (default: auto)."
    ),
    click.option(
        "--solver", type=click.Choice(SOLVERS), default="auto", help="How to solve a step (default: sweep)."
    ),
)
MACHINE = _with(
    click.option("--device", type=int, help="The GPU for the cuda backend (default: 0)."),
    click.option("--threads", type=int, help="Threads for the cpu backend (default: all cores)."),
)
GRID = _with(
    click.option(
        "--scheme", type=click.Choice(SCHEMES), help="A classic scheme, in place of method fd's own."
    ),
    click.option("--nodes", type=int, help="Fix the number of space nodes, instead of refining."),
    click.option("--steps", type=int, help="Fix the number of time steps, instead of refining."),
)
READING = _with(
    click.option(
        "--column",
        metavar="NAME=HEADER",
        multiple=True,
        help="Read NAME from the column HEADER, or with NAME= from none.",
    ),
    click.option(
        "--percent",
        metavar="NAMES",
        multiple=True,
        help="The columns in percent without the sign, as vol,rate; or none.",
    ),
    click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read a date such as 3/4/2026."),
    click.option(
        "--decimal", type=click.Choice(list(DECIMAL_MARKS)), help="How to read a number such as 1,234."
    ),
    click.option(
        "--encoding", metavar="NAME", help="The code page of text that is not UTF-8 (default: cp1252)."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet that holds the book, in an xlsx file."),
)
TOL = click.option(
    "--tol",
    type=float,
    help=f"Error allowed, as a fraction of max(spot, strike) (default: {DEFAULT_TOL:g}, or "
    f"{EARLY_ASIAN_TOL:g} for an Asian that may be exercised early).",
)
# The flags of every command that prices a book.
BOOK = _with(TOL, MACHINE, READING, term_options(BOOK_TERMS, ", for rows that lack one."))
QUOTES = _with(
    TOL,
    MACHINE,
    READING,
    term_options(
        {name: own for name, own in BOOK_TERMS.items() if name != "vol"}, ", for rows that lack one."
    ),
)


class Flags(NamedTuple):
    """A command's flags, sorted. `terms` has None for those that are not given."""

    settings: Settings
    reading: Reading
    terms: dict[str, Any]
    as_of: str | None
    local_vol: str | None

    @classmethod
    def of(cls, **options: Any) -> Self:
        terms = {name: options.pop(name) for name in BOOK_TERMS if name in options}
        as_of, local_vol = options.pop("as_of"), options.pop("local_vol", None)
        ways = {own.name: options.pop(own.name) for own in fields(Reading) if own.name in options}
        pairs = [choice.partition("=") for choice in ways.pop("column", ())]
        for name, equals, _ in pairs:
            if not equals or [own for own, *_ in pairs].count(name) > 1:
                raise InputError(f"--column has {name!r}: give NAME=HEADER, once for each name")
        reading = Reading.given({name.strip(): header for name, _, header in pairs}, **ways)
        return cls(Settings.given(**options), reading, terms, as_of, local_vol)

    def defaults(self) -> "Defaults":
        from gpuprice._io.defaults import read_defaults

        return read_defaults(self.terms, self.as_of, self.local_vol, self.reading, warn)


def output_path(output: str | None) -> Path | None:
    return None if output is None or output == "-" else Path(output)
