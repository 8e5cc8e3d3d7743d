"""The listed book: against QuantLib on the same contracts, and against its time for a flat one."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import gpuprice
import quantlib_peer
from books import DATA, LISTED_AS_OF, Floats, listed_book
from pages import rounded, small, table
from timing import best_times, one_flat_price, pricing_table

CONTRACTS, PEER_CONTRACTS = 30_000, 100
PEER_GRIDS = (100, 100), (400, 200), (800, 400), (1600, 800)


def kinds(book: pl.DataFrame) -> dict[str, pl.DataFrame]:
    pays = (pl.col("dividends").str.head(10) <= pl.col("expiry")).fill_null(False)
    return {"the whole book": book} | {
        f"{kind}s with {words}": book.filter(pl.col("option_type") == kind, pays == has_dividends)
        for has_dividends, words in ((False, "no dividend before expiry"), (True, "cash dividends"))
        for kind in ("call", "put")
    }


def write(folder: Path) -> str:
    books, known = kinds(listed_book(CONTRACTS)), pl.read_csv(DATA / "listed.csv").head(PEER_CONTRACTS)
    peers = {
        f"QuantLib FD, {steps} x {nodes}": partial(
            quantlib_peer.price_listed, known, LISTED_AS_OF, quantlib_peer.finite_difference(steps, nodes)
        )
        for steps, nodes in PEER_GRIDS
    }
    seconds = best_times(
        {name: pricing_table(own) for name, own in books.items()} | {"Q": one_flat_price()}, 8
    )
    each = {name: seconds[name] / len(own) for name, own in books.items()}
    ours = each["the whole book"]

    def errors(prices: Floats) -> list[str]:
        scale = np.maximum(known["spot"].to_numpy(), known["strike"].to_numpy())
        missed = np.abs(prices - known["expected"].to_numpy()) / scale
        return [small(np.sqrt(np.mean(missed**2))), small(missed.max())]

    priced = gpuprice.price_table(known, as_of=LISTED_AS_OF)["price"].to_numpy()
    rivals = [["gpuprice, default `tol`", rounded(1e6 * ours), "1", *errors(priced)]]
    for name, price in peers.items():
        prices, spent = min((price() for _ in range(2)), key=lambda run: run[1])
        spent /= PEER_CONTRACTS
        rivals.append([name, rounded(1e6 * spent), f"**{rounded(spent / ours, 2)}**", *errors(prices)])
    by_kind = [
        [name, f"{len(books[name]):,}", rounded(1e6 * own), f"**Q / {seconds['Q'] / own:.1f}**"]
        for name, own in each.items()
    ]
    return f"""## A listed book

The book is {CONTRACTS:,} made-up listed Americans from `bench/books.py`, with a 12-point rate curve, a borrow
cost and quarterly cash dividends, and lives from a week to 22 months. The time is that of the whole
`price_table` call on one thread, from a Polars table whose dates and lists are text.

Finite differences (FD, steps x nodes) are QuantLib's only engine for such contracts. Their times, inside
`NPV()`, and all the errors are for the first {PEER_CONTRACTS} rows of `tests/data/listed.csv`, which is such
a book with prices good to 3e-7.

{table(["pricer", "µs per contract", "times gpuprice's", "rms error", "worst error"], rivals)}

A harder yardstick is Q, the time of QuantLib's fastest engine, QdFp, for a contract with no curve and no
dividend. It was {rounded(1e6 * seconds["Q"])} µs in this run.

{table(["rows", "count", "µs per row", "time"], by_kind)}"""
