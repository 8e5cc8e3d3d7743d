"""More threads against one."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from books import listed_book, random_book, reference_book, twelve_fixing_book
from gpuprice._base.settings import available_cpus
from pages import table
from timing import pricing, pricing_table, race, timed

ROUNDS = 10


def hashing(threads: int, block: bytes = bytes(4_000_000)) -> object:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(hashlib.sha256, [block] * 32))


def write(folder: Path) -> str:
    counts = [2**power for power in range(max(available_cpus().bit_length(), 2))]
    books = {
        "200,000 plain Americans": random_book(200_000, seed=0),
        "`american.csv`": reference_book("american")[0],
        "5,000 Asians": twelve_fixing_book(5000, seed=0)[0],
    }
    listed = listed_book(30_000)
    runs = {("30,000 of the listed book", count): pricing_table(listed, threads=count) for count in counts}
    runs |= {
        (name, count): pricing(terms, threads=count) for name, terms in books.items() for count in counts
    }
    times = race(runs | {("control", count): timed(partial(hashing, count)) for count in counts}, ROUNDS)
    rows = [
        [name, count, *(f"{of(times[name, 1]) / of(times[name, count]):.2f}" for of in (np.min, np.median))]
        for name, count in times
        if count > 1
    ]
    return f"""## Threads

The table shows how many times as fast as one thread the work runs. Reading and checking the terms is done on
one thread, and weighs most in a small book. The control hashes memory, and has no serial part. Where it falls
short of the number of threads, the machine is the limit.

{table(["work", "threads", "by best times", "by median times"], rows)}"""
