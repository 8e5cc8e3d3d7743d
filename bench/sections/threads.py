"""More threads against one."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from pathlib import Path

import numpy as np
import polars as pl

from books import listed_book, random_book, reference_book, twelve_fixing_book
from gpuprice._base.settings import available_cpus
from pages import table
from timing import in_turns, pricing, pricing_table, timed

ROUNDS = 20


def hashing(threads: int, block: bytes = bytes(4_000_000)) -> object:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(hashlib.sha256, [block] * 32))


def apart(book: pl.DataFrame, threads: int) -> object:
    """The same calls on one thread each, so many at a time."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(call, [pricing_table(book)] * max(available_cpus(), 2)))


def write(folder: Path) -> str:
    counts = [2**power for power in range(max(available_cpus().bit_length(), 2))]
    books = {
        "200,000 plain Americans": random_book(200_000, seed=0),
        "`american.csv`": reference_book("american")[0],
        "5,000 Asians": twelve_fixing_book(5000, seed=0)[0],
    }
    listed, large = listed_book(30_000), listed_book(300_000)
    runs = {"30,000 of the listed book": [pricing_table(listed, threads=own) for own in counts]}
    runs["300,000 of the listed book"] = [pricing_table(large, threads=own) for own in counts]
    runs |= {name: [pricing(terms, threads=own) for own in counts] for name, terms in books.items()}
    runs["30,000 of the listed book, in separate calls"] = [
        timed(partial(apart, listed, own)) for own in counts
    ]
    runs["control"] = [timed(partial(hashing, own)) for own in counts]
    rows = [
        [name, count, f"{own[:, 0].min() / more.min():.2f}", f"{np.median(own[:, 0] / more):.2f}"]
        for name, own in in_turns(runs, ROUNDS).items()
        for count, more in zip(counts[1:], own.T[1:], strict=True)
    ]
    return f"""## Threads

The table shows how many times as fast as one thread the work runs. In each turn, one thread is timed right
before the others. Reading and checking the terms is done on one thread, and weighs most in a small book. The
control hashes memory, and has no serial part. Where it falls short of the number of threads, the machine is
the limit. Separate calls share no work, and so show what its caches and vector units allow for pricing.

{table(["work", "threads", "by best times", "by the median of turns"], rows)}"""
