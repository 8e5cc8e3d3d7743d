"""Commands and their flags. Each command imports its work when it runs, so that `--help` is quick."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from gpuprice._cli.text import say
from gpuprice._errors import BackendUnavailableError, InputError, OutputError
from gpuprice._settings import BACKENDS, DEFAULT_TOL, EARLY_ASIAN_TOL, SOLVERS, Settings

if TYPE_CHECKING:
    from gpuprice._book.given import Given

SOME_ROWS_FAILED, NOTHING_DONE = 3, 2
_KILLED_BY_SIGNAL = 128

Command = TypeVar("Command", bound=Callable[..., Any])

_TERMS = {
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
_BOOK_TERMS = _TERMS | {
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


def _term_options(terms: dict[str, tuple[str, str]], ending: str) -> Callable[[Command], Command]:
    return _with(
        click.option("--as-of", metavar="DATE", help="The valuation date, from which dates are counted."),
        *(
            click.option(f"--{name.replace('_', '-')}", metavar=form, help=meaning + ending)
            for name, (form, meaning) in terms.items()
        ),
        click.option(
            "--local-vol", metavar="FILE", help=f"A table of spot, time and vol, in place of a vol{ending}"
        ),
    )


_OUTPUT = click.option("-o", "--output", metavar="OUT", help="A .csv, .tsv or .parquet file for the results.")
_METHOD = _with(
    click.option(
        "--backend", type=click.Choice(BACKENDS), default="auto", help="Where to solve (default: auto)."
    ),
    click.option(
        "--solver", type=click.Choice(SOLVERS), default="auto", help="How to solve a step (default: sweep)."
    ),
)
_MACHINE = _with(
    click.option("--device", type=int, help="The GPU for the cuda backend (default: 0)."),
    click.option("--threads", type=int, help="Threads for the cpu backend (default: all cores)."),
)
# The flags of every command that prices a book.
_BOOK = _with(
    click.option(
        "--tol",
        type=float,
        help=f"Error allowed, as a fraction of max(spot, strike) (default: {DEFAULT_TOL:g}, or "
        f"{EARLY_ASIAN_TOL:g} for an Asian that may be exercised early).",
    ),
    _MACHINE,
    _term_options(_BOOK_TERMS, ", for rows that lack one."),
)


def _split(options: dict[str, Any]) -> tuple[Settings, "Given"]:
    """The settings, and what is given beside the book."""
    fills, as_of, local_vol = (
        {name: options.pop(name) for name in _BOOK_TERMS},
        options.pop("as_of"),
        options.pop("local_vol"),
    )
    settings = Settings.given(**options)
    from gpuprice._given import read_given

    return settings, read_given(fills, as_of, local_vol)


def _path(output: str | None) -> Path | None:
    return None if output is None or output == "-" else Path(output)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # Leaving by an exception lets unfinished output be removed.
        previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_KILLED_BY_SIGNAL + number))
        try:
            return super().invoke(ctx)
        except (InputError, OutputError, BackendUnavailableError) as error:
            say(f"Error: {error}")
            ctx.exit(NOTHING_DONE)
        except KeyboardInterrupt:
            say("Interrupted: no results were written.")
            ctx.exit(_KILLED_BY_SIGNAL + signal.SIGINT)
        finally:
            signal.signal(signal.SIGTERM, previous)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gpuprice", message="gpuprice %(version)s")
def main() -> None:
    """Price books of American, Bermudan, European and Asian options, each with its error.

    \b
    Examples:
      gpuprice price book.csv -o prices.csv
      gpuprice price --help
      gpuprice boundary --help
      gpuprice info
      gpuprice check
    """


@main.command()
@click.argument("book")
@_OUTPUT
@click.option("--greeks", is_flag=True, help="Add delta, gamma, theta, vega, rho and speed.")
@_METHOD
@click.option("--nodes", type=int, help="Fix the number of space nodes, instead of refining.")
@click.option("--steps", type=int, help="Fix the number of time steps, instead of refining.")
@_BOOK
def price(book: str, output: str | None, **options: Any) -> None:
    """Price every row of BOOK, a CSV or Parquet file (- for standard input).

    BOOK has the columns option_type, spot, strike, maturity (years) or expiry (a date), vol and rate, and
    may have dividend_yield, dividends, exercise, and the other terms below. Every row and column comes
    back, followed by price, error, any Greeks, status and message. Without -o, a terminal gets a table and
    a pipe gets CSV.

    \b
    Examples:
      gpuprice price book.csv -o prices.csv
      gpuprice price book.parquet -o prices.parquet --tol 1e-6
      gpuprice price book.csv --greeks --as-of 2026-03-20
      gpuprice price book.csv --rate 4.2% --dividend-yield 1%
      cat book.csv | gpuprice price - > prices.csv

    \b
    Exit status:
      0  every row is ok
      3  finished, but some rows are not ok
      2  nothing was done
    """
    settings, given = _split(options)
    from gpuprice._cli.price import price_file

    if not price_file(book, _path(output), settings, given):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@_term_options(_TERMS, ".")
@click.option(
    "--times", metavar="LIST", help="Where to find it, as 0|0.25|0.5 (default: all through the life)."
)
@_OUTPUT
@click.option("--plot", metavar="FILE", help="Draw it to a .png, .svg or .pdf file.")
@_METHOD
@_MACHINE
def boundary(output: str | None, plot: str | None, times: str | None, **options: Any) -> None:
    """Find one contract's early-exercise boundary through time.

    A put is exercised at or below boundary, and a call at or above it, as far as second_boundary if there is
    one. Both are blank where exercise is never optimal. --spot only says which side of --absorb-at counts.

    \b
    Examples:
      gpuprice boundary --option-type put --strike 100 --maturity 5 --vol 0.3 --rate 0.08
      gpuprice boundary --option-type put --strike 100 --maturity 0.5 --vol 40% --rate 12% \\
        --dividends "0.15:1.5|0.4:2" -o boundary.csv --plot boundary.png
    """
    terms, as_of, local_vol = (
        {name: options.pop(name) for name in _TERMS},
        options.pop("as_of"),
        options.pop("local_vol"),
    )
    settings = Settings.given(**options)
    from gpuprice._cli.boundary import show_boundary

    show_boundary(terms, times, as_of, local_vol, settings, _path(output), Path(plot) if plot else None)


@main.command()
@click.argument("book", required=False)
@_BOOK
def check(book: str | None, **options: Any) -> None:
    """Compare every backend and solver that can run here.

    Prices BOOK, or a built-in spread of contracts, with each, and prints the speeds and the largest
    differences. Run it first on a new GPU host. It is far slower than `price`, so keep BOOK small.

    \b
    Examples:
      gpuprice check
      gpuprice check book.csv --device 1

    \b
    Exit status:
      0  everything that ran agrees
      3  there is a mismatch
      2  nothing was done
    """
    settings, given = _split(options)
    from gpuprice._cli.check import check as run_check

    if not run_check(book, settings, given):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
def info() -> None:
    """Show the version, the backends that can run here, and the limits.

    \b
    Example:
      gpuprice info
    """
    from gpuprice._cli.info import describe

    click.echo(describe())
