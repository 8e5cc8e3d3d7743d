"""The flags that commands share, and their layout in `--help`. Imports nothing heavy, so that is quick."""

from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import click

from gpuprice._base import settings
from gpuprice._base.errors import InputError
from gpuprice._base.settings import BACKENDS, METHODS, SCHEMES, SOLVERS, Settings
from gpuprice._book.columns import COLUMNS, MARKET
from gpuprice._io.options import DECIMAL_MARKS, Reading

if TYPE_CHECKING:
    from gpuprice._io.tables.defaults import Given

Command = TypeVar("Command", bound=Callable[..., Any])

_COMMON = "Common options"
# The heading of each flag that is not common, in the order in which the headings are shown.
_HEADINGS = {
    **{name: f"{own.group} terms" for name, own in COLUMNS.items()},
    "local_vol": f"{MARKET} terms",
    **dict.fromkeys((own.name for own in fields(Reading)), "How files are read"),
    **dict.fromkeys(("backend", "device", "threads", "scheduler", "chunk_rows"), "Where it runs"),
    **dict.fromkeys(("solver", "method", "scheme", "nodes", "steps"), "Other solvers and methods"),
}


class GroupedCommand(click.Command):
    """A command whose help lists its flags under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [own for own in self.get_params(ctx) if isinstance(own, click.Option)]
        reads_rows = len(options) < len(self.get_params(ctx))
        for heading in dict.fromkeys([_COMMON, *_HEADINGS.values()]):
            flags = [own for own in options if _HEADINGS.get(own.name or "", _COMMON) == heading]
            if records := [record for own in flags if (record := own.get_help_record(ctx))]:
                fills = reads_rows and heading.endswith("terms")
                with formatter.section(heading + ", for rows that lack them" * fills):
                    formatter.write_dl(records, col_max=24)


def _with(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def term_options(groups: Collection[str] = (), without: str = "") -> Callable[[Command], Command]:
    """A flag for each column of `groups`, or of every group. A local vol is offered wherever a vol is."""
    columns = [
        own for own in COLUMNS.values() if own.group in (groups or [own.group]) and own.name != without
    ]
    local_vol = click.option(
        "--local-vol", metavar="FILE", help="A table of spot, time and vol, in place of a vol."
    )
    return _with(
        click.option("--as-of", metavar="DATE", help="The valuation date, from which dates are counted."),
        *(click.option(own.flag, metavar=own.form, help=own.help) for own in columns),
        *[local_vol] * (without != "vol"),
    )


def _choice(flag: str, words: Collection[str], meaning: str, **options: Any) -> Callable[[Command], Command]:
    return click.option(flag, type=click.Choice(list(words)), help=meaning, **options)


OUTPUT = click.option(
    "-o", "--output", metavar="OUT", help="A .csv, .tsv, .parquet, .xlsx or .jsonl file for the results."
)
PLOT = click.option("--plot", metavar="FILE", help="Draw it to a .png, .svg or .pdf file.")
UNDERLYING = click.option("--underlying", metavar="NAME", help="The underlying, for rows that lack one.")
GREEKS = click.option(
    "--greeks",
    is_flag=True,
    help="Add delta, gamma, theta, vega, rho and speed; and a basket's delta_2 and vega_2.",
)
METHOD = _with(
    _choice(
        "--backend", BACKENDS, "Where to solve (default: the GPU if it repays its start-up).", default="auto"
    ),
    _choice("--solver", SOLVERS, "How to solve a time step (default: sweep).", default="auto"),
    _choice("--method", METHODS, "Another method, to check fd by (default: fd).", default="fd"),
)
MACHINE = _with(
    click.option("--device", type=int, metavar="N", help="Use this GPU, whatever the amount of work."),
    click.option(
        "--threads", type=int, metavar="N", help="Threads for the cpu backend (default: all cores)."
    ),
)
GRID = _with(
    _choice("--scheme", SCHEMES, "A classic scheme, in place of method fd's own."),
    click.option(
        "--nodes", type=int, metavar="N", help="Fix the number of space nodes, instead of refining."
    ),
    click.option("--steps", type=int, metavar="N", help="Fix the number of time steps, instead of refining."),
)
_COLUMN_HELP = "Read NAME from the column HEADER, or with NAME= from none."
_PERCENT_HELP = "The columns in percent without the sign, as vol,rate; or none."
READING = _with(
    click.option("--column", metavar="NAME=HEADER", multiple=True, help=_COLUMN_HELP),
    click.option("--percent", metavar="NAMES", multiple=True, help=_PERCENT_HELP),
    _choice("--date-order", settings.DATE_ORDERS, "How to read a date such as 3/4/2026."),
    _choice("--decimal", DECIMAL_MARKS, "How to read a number such as 1,234."),
    click.option("--encoding", metavar="NAME", help="The code page, if it is not UTF-8 (default: cp1252)."),
    click.option("--sheet", metavar="NAME", help="The sheet that holds the book, in an xlsx file."),
)
TOL = click.option(
    "--tol",
    type=float,
    help=f"Error allowed, as a fraction of max(spot, strike) (default: {settings.DEFAULT_TOL:g}, or "
    f"{settings.TOL_IN_2D:g} with a second factor, and for an Asian that may be exercised early).",
)
# The flags of every command that prices a book.
BOOK = _with(TOL, MACHINE, READING, term_options())
QUOTES = _with(TOL, MACHINE, READING, term_options(without="vol"))


class Flags(NamedTuple):
    """A command's flags, sorted. `terms` has None for those that are not given."""

    settings: Settings
    reading: Reading
    terms: dict[str, Any]
    as_of: str | None
    local_vol: str | None

    @classmethod
    def of(cls, **options: Any) -> Self:
        terms = {name: options.pop(name) for name in COLUMNS if name in options}
        as_of, local_vol = options.pop("as_of"), options.pop("local_vol", None)
        ways = {own.name: options.pop(own.name) for own in fields(Reading) if own.name in options}
        pairs = [choice.partition("=") for choice in ways.pop("column", ())]
        for name, equals, _ in pairs:
            if not equals or [own for own, *_ in pairs].count(name) > 1:
                raise InputError(f"--column has {name!r}: give NAME=HEADER, once for each name")
        reading = Reading.given({name.strip(): header for name, _, header in pairs}, **ways)
        return cls(Settings.given(**options), reading, terms, as_of, local_vol)

    def given(self) -> "Given":
        from gpuprice._book.defaults import valuation_date
        from gpuprice._io.tables.defaults import Given

        return Given(self.terms, valuation_date(self.as_of), self.local_vol, self.reading)


def output_path(output: str | None) -> Path | None:
    return None if output is None or output == "-" else Path(output)
