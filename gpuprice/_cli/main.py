"""Commands and their flags. Each command imports its work when it runs, so that `--help` is quick."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from gpuprice._cli.text import printable
from gpuprice._errors import BackendUnavailableError, InputError, OutputError
from gpuprice._settings import BACKENDS, DEFAULT_TOL, Settings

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


def _fill_options(command: Command) -> Command:
    for name, (form, meaning) in reversed(_FILLS.items()):
        flag = f"--{name.replace('_', '-')}"
        command = click.option(flag, metavar=form, help=f"{meaning} for rows that lack one.")(command)
    return command


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # Leaving by an exception lets unfinished output be removed.
        previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_KILLED_BY_SIGNAL + number))
        try:
            return super().invoke(ctx)
        except (InputError, OutputError, BackendUnavailableError) as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(NOTHING_DONE)
        except KeyboardInterrupt:
            click.echo("Interrupted: no results were written.", err=True)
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
    """


@main.command()
@click.argument("book")
@click.option("-o", "--output", metavar="OUT", help="A .csv, .tsv or .parquet file for the results.")
@click.option(
    "--tol",
    type=float,
    default=DEFAULT_TOL,
    show_default=True,
    help="Error allowed, as a fraction of max(spot, strike).",
)
@click.option(
    "--backend", type=click.Choice(BACKENDS), default="auto", help="Where to solve (default: auto)."
)
@click.option("--threads", type=int, help="Threads for the cpu backend (default: all cores).")
@click.option("--nodes", type=int, help="Fix the number of space nodes, instead of refining.")
@click.option("--steps", type=int, help="Fix the number of time steps, instead of refining.")
@_fill_options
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
    fills = {name: options.pop(name) for name in _FILLS}
    settings = Settings(**options)
    from gpuprice._cli.price import price_file

    if not price_file(book, None if output in (None, "-") else Path(str(output)), settings, fills):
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
