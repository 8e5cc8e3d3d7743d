"""Two threads against one. Run: python bench/threads.py

A virtual machine does not always get its second core. So a control with no serial part, hashing, takes
turns with the pricer: where the control falls short of 2, the machine is the limit.
"""

import hashlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import gpuprice
from books import Terms, random_book, reference_book

LARGE_BOOK = 30_000
# Long enough for a host to notice that two cores are busy.
SECONDS_PER_TURN = 0.5

Job = Callable[[int], object]


def pricing(terms: Terms) -> Job:
    return lambda threads: gpuprice.price(**terms, backend="cpu", threads=threads)


def hashing(threads: int, block: bytes = bytes(500_000)) -> object:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(hashlib.sha256, [block] * 32))


def print_thread_scaling(rounds: int) -> None:
    jobs: dict[str, Job] = {
        "american.csv": pricing(reference_book("american")[0]),
        f"{LARGE_BOOK:,} distinct contracts": pricing(random_book(LARGE_BOOK, seed=0)),
        "control": hashing,
    }
    times: dict[tuple[str, int], list[float]] = {(name, threads): [] for name in jobs for threads in (1, 2)}
    for _ in range(rounds):
        for (name, threads), seconds in times.items():
            turn_ends = time.perf_counter() + SECONDS_PER_TURN
            while (started := time.perf_counter()) < turn_ends:
                jobs[name](threads)
                seconds.append(time.perf_counter() - started)

    print(f"{'two threads against one':30}{'best times':>11}{'medians':>9}")
    for name in jobs:
        one, two = times[name, 1], times[name, 2]
        print(f"{name:30}{min(one) / min(two):11.2f}{np.median(one) / np.median(two):9.2f}")


if __name__ == "__main__":
    print_thread_scaling(rounds=10)
