"""Commands and their flags. Each command imports its work when it runs, so that `--help` is quick."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from gpuprice._cli.text import say
from gpuprice._errors import BackendUnavailableError, InputError, OutputError
from gpuprice._settings import BACKENDS, DEFAULT_TOL, SOLVERS, Settings

SOME_ROWS_FAILED, NOTHING_DONE = 3, 2
_KILLED_BY_SIGNAL = 128

Command = TypeVar("Command", bound=Callable[..., Any])

_FILLS = {
    "option_type": ("call|put", "Option type"),
    "exercise": ("american|european", "Exercise style (default: american)"),
    "spot": ("PRICE", "Spot"),
    "strike": ("PRICE", "Strike"),
    "maturity": ("YEARS", "Maturity"),
    "vol": ("0.25|25%", "Volatility"),
    "rate": ("0.05|5%", "Interest rate"),
    "dividend_yield": ("0.02|2%", "Dividend yield (default: 0)"),
}


def _book_options(command: Command) -> Command:
    """The flags of every command that prices a book."""
    options = [
        click.option(
            "--tol",
            type=float,
            default=DEFAULT_TOL,
            show_default=True,
            help="Error allowed, as a fraction of max(spot, strike).",
        ),
        click.option("--device", type=int, help="The GPU for the cuda backend (default: 0)."),
        click.option("--threads", type=int, help="Threads for the cpu backend (default: all cores)."),
        *(
            click.option(
                f"--{name.replace('_', '-')}", metavar=form, help=f"{meaning} for rows that lack one."
            )
            for name, (form, meaning) in _FILLS.items()
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _split(options: dict[str, Any]) -> tuple[Settings, dict[str, object]]:
    """The settings, and the values that fill the book."""
    fills = {name: options.pop(name) for name in _FILLS}
    return Settings(**options), fills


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
    """Price books of American and European options, each with its error.

    \b
    Examples:
      gpuprice price book.csv -o prices.csv
      gpuprice price --help
      gpuprice info
      gpuprice check
    """


@main.command()
@click.argument("book")
@click.option("-o", "--output", metavar="OUT", help="A .csv, .tsv or .parquet file for the results.")
@click.option(
    "--backend", type=click.Choice(BACKENDS), default="auto", help="Where to solve (default: auto)."
)
@click.option(
    "--solver", type=click.Choice(SOLVERS), default="auto", help="How to solve a step (default: sweep)."
)
@click.option("--nodes", type=int, help="Fix the number of space nodes, instead of refining.")
@click.option("--steps", type=int, help="Fix the number of time steps, instead of refining.")
@_book_options
def price(book: str, output: str | None, **options: Any) -> None:
    """Price every row of BOOK, a CSV or Parquet file (- for standard input).

    BOOK has the columns option_type, spot, strike, maturity (years), vol and rate, and may have
    dividend_yield and exercise. Every row and column comes back, followed by price, error, status and
    message. Without -o, a terminal gets a table and a pipe gets CSV.

    \b
    Examples:
      gpuprice price book.csv -o prices.csv
      gpuprice price book.parquet -o prices.parquet --tol 1e-6
      gpuprice price book.csv --rate 4.2% --dividend-yield 1%
      cat book.csv | gpuprice price - > prices.csv

    \b
    Exit status:
      0  every row is ok
      3  finished, but some rows are not ok
      2  nothing was done
    """
    settings, fills = _split(options)
    from gpuprice._cli.price import price_file

    if not price_file(book, None if output in (None, "-") else Path(str(output)), settings, fills):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@click.argument("book", required=False)
@_book_options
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
    settings, fills = _split(options)
    from gpuprice._cli.check import check as run_check

    if not run_check(book, settings, fills):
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
