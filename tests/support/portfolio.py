"""The example portfolio, and small runs."""

import polars as pl

import gpuprice
from books import random_book
from support.command import ROOT

AS_OF = "2026-03-20"
FOLDER = ROOT / "examples" / "portfolio"
POSITIONS, MARKET, VOLS, SCENARIOS = (
    pl.read_csv(FOLDER / f"{name}.csv", infer_schema=False)
    for name in ("positions", "market", "vols", "scenarios")
)


def revalue(book, output, market=MARKET, as_of=AS_OF, **options):
    """The result, and its positions."""
    result = gpuprice.revalue(book, market=market, as_of=as_of, output=output, **options)
    return result, pl.read_parquet(output / "positions.parquet")


def write_inputs(folder, size):
    """Distinct Americans, a few of them bad. Returns the arguments of the command, but for its output."""
    book = pl.DataFrame(random_book(size, seed=size)).with_row_index("id").drop("rate")
    book.with_columns(
        underlying=pl.format("U{}", pl.col("id") % 7), quantity=pl.col("id").cast(pl.Int64) % 11 - 5
    ).with_columns(vol=pl.when(pl.col("id") % 997 > 0).then("vol")).write_csv(folder / "book.csv")
    pl.DataFrame({"underlying": [f"U{k}" for k in range(7)], "rate": 0.04}).write_csv(folder / "market.csv")
    (folder / "scenarios.csv").write_text("scenario,spot_shock\ndown,-10%\n")
    files = ["--market", folder / "market.csv", "--scenarios", folder / "scenarios.csv"]
    return ["revalue", folder / "book.csv", *files, "--as-of", AS_OF, "--chunk-rows", 500]


def results(folder):
    """The bytes of every file of a finished run, but for the manifest, which has its times."""
    assert (folder / "manifest.json").exists()
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "manifest.json"}
