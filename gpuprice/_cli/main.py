"""The commands. Each command imports its work when it runs, so that `--help` is quick."""

import atexit
import gc
import sys
from pathlib import Path
from typing import Any

import click

from gpuprice._base.errors import BackendUnavailableError, InputError, OutputError
from gpuprice._base.settings import CHUNK_ROWS, STICKY
from gpuprice._book.columns import CONTRACT, MARKET
from gpuprice._cli import flags as shared
from gpuprice._cli.flags import Flags, output_path
from gpuprice._cli.terminal.interrupts import Interrupted, interruptible
from gpuprice._cli.terminal.messages import say

SOME_ROWS_FAILED, NOTHING_DONE = 3, 2
_KILLED_BY_SIGNAL, _OBJECTS_BETWEEN_SEARCHES = 128, 50_000


class _Commands(click.Group):
    command_class = shared.GroupedCommand

    def invoke(self, ctx: click.Context) -> Any:
        # Searching the libraries' objects for garbage, as they load and at the exit, would be slow.
        gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
        atexit.register(gc.freeze)
        try:
            with interruptible():
                return super().invoke(ctx)
        except (InputError, OutputError, BackendUnavailableError) as error:
            say(f"Error: {error}")
            ctx.exit(NOTHING_DONE)
        except MemoryError:
            say("Error: the host ran out of memory: free some, or give fewer rows or threads at a time")
            ctx.exit(NOTHING_DONE)
        except Interrupted as stop:
            say("Interrupted: no unfinished file was left.")
            ctx.exit(_KILLED_BY_SIGNAL + stop.number)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gpuprice", message="gpuprice %(version)s")
def main() -> None:
    """Price books of American, Bermudan, European and Asian options, each with its error.

    \b
    Examples:
      gpuprice price book.csv -o prices.csv
      gpuprice revalue book.csv --market market.csv --as-of 2026-03-20 -o results
      gpuprice implied-vol chain.csv --rate 4.2% -o vols.csv
      gpuprice fit chain.csv --rate 4.2% -o fitted
      gpuprice inspect export.csv
      gpuprice surface --help
      gpuprice info
      gpuprice check
    """


@main.command()
@click.argument("book")
@shared.OUTPUT
@shared.GREEKS
@shared.METHOD
@shared.GRID
@shared.BOOK
def price(book: str, output: str | None, **options: Any) -> None:
    """Price every row of BOOK, a CSV, Parquet, Arrow, xlsx or JSON file (- for standard input).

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
    flags = Flags.of(**options)
    from gpuprice._cli.price import price_file

    if not price_file(book, output_path(output), flags.settings, flags.given()):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@click.argument("book")
@click.option(
    "--market", metavar="FILE", help="A row for each underlying, with its spot, vol, rate and dividends."
)
@click.option("-o", "--output", metavar="DIR", required=True, help="The folder for the results.")
@click.option("--vols", metavar="FILE", help="Implied vols by underlying, expiry and strike.")
@click.option("--scenarios", metavar="FILE", help="Named shocks: spot_shock, vol_shock, rate_shock and days.")
@click.option("--fixings", metavar="FILE", help="Closing prices by underlying and date, for Asians' past.")
@click.option(
    "--sticky",
    type=click.Choice(STICKY),
    default="strike",
    help="What a vol stays with when a scenario moves the spot (default: strike).",
)
@click.option(
    "--var", metavar="LEVELS", multiple=True, help="Find the VaR and the shortfall, as at 99% or 95%,99%."
)
@click.option("--previous", metavar="DIR", help="An earlier run's folder, to explain the change since.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, whose workers do the pricing.")
@click.option(
    "--chunk-rows", type=int, metavar="N", help=f"The most rows in a chunk (default: {CHUNK_ROWS:,})."
)
@shared.METHOD
@shared.GRID
@shared.BOOK
def revalue(
    output: str,
    previous: str | None,
    scheduler: str | None,
    chunk_rows: int | None,
    sticky: str,
    var: tuple[str, ...],
    **options: Any,
) -> None:
    """Value the portfolio in BOOK, with its Greeks, as of --as-of or else the file's own date.

    BOOK is a broker's export, or a book for `gpuprice price` with underlying, quantity and multiplier.
    What a row lacks comes from --vols, then from --market, then from a flag. DIR gets positions.parquet,
    summary.csv, by_expiry.csv, exercise.csv, failures.csv, report.html and, last of all, manifest.json. A
    run that was stopped goes on when it is started again.

    \b
    Examples:
      gpuprice revalue book.csv --market market.csv --as-of 2026-03-20 -o friday
      gpuprice revalue book.csv --market market.csv --as-of 2026-03-23 -o monday \\
        --scenarios history.csv --var 99% --previous friday

    \b
    Exit status:
      0  every row is ok
      3  finished, but failures.csv has rows
      2  not finished
    """
    tables = {role: options.pop(role) for role in ("book", "market", "vols", "scenarios", "fixings")}
    settings, reading, terms, as_of, tables["local_vol"] = Flags.of(**options)
    from gpuprice._cli.revalue import revalue_file
    from gpuprice._risk.run import Request

    earlier = None if previous is None else Path(previous)
    if not revalue_file(
        Request(
            tables, Path(output), as_of, earlier, terms, settings, reading, chunk_rows, scheduler, sticky, var
        )
    ):
        sys.exit(SOME_ROWS_FAILED)


@main.command("implied-vol")
@click.argument("quotes")
@shared.OUTPUT
@shared.PLOT
@shared.UNDERLYING
@shared.METHOD
@shared.GRID
@shared.QUOTES
def implied_vol(
    quotes: str, output: str | None, plot: str | None, underlying: str | None, **options: Any
) -> None:
    """Find the vol that gives each quote in QUOTES.

    QUOTES is a vendor's option chain, or a book with market_price, or bid and ask, in place of vol. Each
    quote comes back as a row, followed by implied_vol, vol_error, any bid_vol and ask_vol, arbitrage,
    status and message. `gpuprice revalue --vols` takes the output as it is.

    \b
    Examples:
      gpuprice implied-vol cboe.csv --rate 4.2% -o vols.csv --plot smiles.png
      gpuprice implied-vol yfinance.csv --spot 148.2 --as-of 2026-03-20 --rate 4.2%

    \b
    Exit status:
      0  every row is ok
      3  finished, but some rows are not ok
      2  nothing was done, or only the picture failed
    """
    flags = Flags.of(**options)
    from gpuprice._cli.implied_vol import imply_file

    if not imply_file(quotes, output_path(output), output_path(plot), underlying, flags):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@click.argument("chain")
@click.option("-o", "--output", metavar="DIR", required=True, help="The folder for the results.")
@shared.UNDERLYING
@shared.METHOD
@shared.GRID
@shared.QUOTES
def fit(chain: str, output: str, underlying: str | None, **options: Any) -> None:
    """Fit forwards and a vol surface without arbitrage to the quotes in CHAIN.

    CHAIN is what `gpuprice implied-vol` takes, for any number of underlyings. Dividends that you give stay
    as they are, and the rest of each forward becomes a yield curve. DIR gets market.csv and vols.csv for
    `gpuprice revalue`, and forwards.csv, quotes.csv, grid.csv, local_vol.csv and report.html.

    \b
    Examples:
      gpuprice fit cboe.csv --rate 4.2% -o fitted
      gpuprice fit chain.csv --rate 4.2% --dividends 2026-05-08:0.85 --as-of-time 15:30 -o fitted

    \b
    Exit status:
      0  every underlying is fitted
      3  finished, but an underlying is not fitted, or a row is invalid or expired
      2  nothing was done
    """
    flags = Flags.of(**options)
    from gpuprice._cli.fit import fit_file

    if not fit_file(chain, Path(output), underlying, flags):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@shared.OUTPUT
@shared.PLOT
@shared.GREEKS
@shared.term_options()
@shared.METHOD
@shared.GRID
@shared.TOL
@shared.MACHINE
def surface(output: str | None, plot: str | None, **options: Any) -> None:
    """Price one contract at every strike, maturity and vol.

    Each of those three is a value, a list such as 0.25,1 or a range first:last:count. The output is a book
    with a row for each point, followed by its results.

    \b
    Examples:
      gpuprice surface --option-type put --spot 100 --rate 0.04 \\
        --strike 50:150:101 --maturity 0.25,1 --vol 0.1:0.5:9 -o surface.csv --plot surface.png
    """
    flags = Flags.of(**options)
    from gpuprice._cli.surface import show_surface

    if not show_surface(output_path(output), output_path(plot), flags):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@click.option(
    "--times", metavar="LIST", help="Where to find it, as 0|0.25|0.5 (default: all through the life)."
)
@shared.OUTPUT
@shared.PLOT
@shared.term_options([CONTRACT, MARKET])
@shared.METHOD
@shared.MACHINE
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
    settings, _, terms, as_of, local_vol = Flags.of(**options)
    from gpuprice._cli.boundary import show_boundary

    show_boundary(terms, times, as_of, local_vol, settings, output_path(output), output_path(plot))


@main.command()
@click.argument("book", required=False)
@click.option("-o", "--output", metavar="FILE", help="Time large books too, and write a JSON report.")
@click.option("--methods", is_flag=True, help="Compare the methods, in place of backends and solvers.")
@click.option(
    "--sample", type=click.IntRange(1), metavar="N", help="Use N of the rows; the same ones every time."
)
@shared.BOOK
def check(book: str | None, output: str | None, methods: bool, sample: int | None, **options: Any) -> None:
    """Compare every backend and solver that can run here, or every method.

    Prices BOOK, or a built-in spread of contracts, with each, and prints the speeds and the largest
    differences. Run it first on a new GPU host. It is far slower than `price`, so give --sample for a large
    BOOK. With -o, it also times each solver on the GPU beside the CPU, and writes a report that has nothing
    of BOOK's terms. With --methods, it lists the rows whose prices differ by more than their errors allow.

    \b
    Examples:
      gpuprice check
      gpuprice check -o report.json
      gpuprice check book.csv --device 1
      gpuprice check book.csv --methods --sample 50

    \b
    Exit status:
      0  everything that ran agrees
      3  there is a mismatch
      2  nothing was done
    """
    flags = Flags.of(**options)
    if output is not None and (methods or output == "-"):
        raise click.UsageError("-o needs the name of a file, and does not go with --methods.")
    from gpuprice._cli.check import check as run_check

    if not run_check(book, methods, sample, output_path(output), flags):
        sys.exit(SOME_ROWS_FAILED)


@main.command()
@click.argument("file")
@click.option(
    "--for",
    "command",
    type=click.Choice(["price", "revalue", "implied-vol"]),
    help="The command that is to read it (default: the one that its columns suit).",
)
@shared.READING
@shared.term_options()
def inspect(file: str, command: str | None, **options: Any) -> None:
    """Show how FILE will be read, without pricing it.

    It prints the file's form, what each column is taken for, the units, the rows that are passed over or
    cannot be read, and the flags that are still needed. Give it flags to see what they change.

    \b
    Examples:
      gpuprice inspect positions.csv
      gpuprice inspect chain.csv.gz --rate 4.2%

    \b
    Exit status:
      0  the file was described
      2  it cannot be read as it is
    """
    flags = Flags.of(**options)
    from gpuprice._cli.inspection import describe_file

    click.echo(describe_file(file, command, flags.given()))


@main.command()
def info() -> None:
    """Show the version, the backends that can run here, and the limits.

    \b
    Example:
      gpuprice info
    """
    from gpuprice._cli.info import describe

    click.echo(describe())
