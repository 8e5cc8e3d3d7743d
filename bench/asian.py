"""Asians beside QuantLib, and the cost of early exercise. Run: python bench/asian.py"""

import resource
import time

import click
import numpy as np

import gpuprice
import quantlib_peer
from books import Terms, random_book, reference_book, scale, take, twelve_fixing_book
from equity import CONTRACTS, rms, seconds_each

# Fewer than for dividends, because QuantLib takes about a second a contract.
ROUNDS = 2
AMERICANS = 40


def fixings() -> None:
    terms, expected = twelve_fixing_book(CONTRACTS, seed=0)
    known = take(terms, slice(expected.size))
    engines = {
        "QuantLib 200 x 400 x 200": quantlib_peer.asian_finite_difference(200, 400, 200),
        "QuantLib Choi": quantlib_peer.choi(),
    }
    prices, seconds = (
        {"gpuprice": gpuprice.price(**known).price},
        dict.fromkeys(["gpuprice", *engines], np.inf),
    )
    for _ in range(ROUNDS):
        for name, engine in engines.items():
            prices[name], taken = quantlib_peer.price(known, engine)
            seconds[name] = min(seconds[name], taken / expected.size)
            seconds["gpuprice"] = min(seconds["gpuprice"], seconds_each(terms))

    print(f"12 fixings: {CONTRACTS:,} contracts. QuantLib and the errors: the first {expected.size}.")
    for name, each in seconds.items():
        errors = (prices[name] - expected) / scale(known)
        print(
            f"  {name:26}{each * 1e6:10,.0f} µs each, {each / seconds['gpuprice']:6,.0f} times ours, "
            f"rms {rms(errors):.1e}, worst {np.abs(errors).max():.1e}"
        )


def americans(size: int, half_way: bool = False) -> Terms:
    """Distinct variations of the rows of american_asian.csv."""
    terms = take(reference_book("american_asian")[0], np.arange(size) % 4)
    factors = np.random.default_rng(0).uniform(0.97, 1.03, (3, size))
    terms |= {name: terms[name] * own for name, own in zip(("spot", "vol", "maturity"), factors, strict=True)}
    return terms | {"average_start": -terms["maturity"], "average_so_far": 100} if half_way else terms


def early_exercise() -> None:
    books = {"continuous": americans(AMERICANS), "12 fixings": americans(AMERICANS) | {"fixing_count": 12}}
    books["half way"] = americans(AMERICANS, half_way=True)
    print(f"An American Asian, in plain American prices, on {AMERICANS} variations of american_asian.csv:")
    for name, terms in books.items():
        plain = seconds_each(random_book(CONTRACTS, seed=0))
        started = time.perf_counter()
        result = gpuprice.price(**terms, backend="cpu", threads=1)
        each = (time.perf_counter() - started) / AMERICANS
        print(
            f"  {name:12}{each / plain:8,.0f}  ({each * 1e3:.0f} ms each, {np.sum(result.status == 'ok')} ok)"
        )


@click.command(help=__doc__)
@click.option(
    "--memory", type=int, metavar="N", help="Only price N American Asians, and show the peak memory."
)
def main(memory: int | None) -> None:
    if memory is None:
        fixings()
        early_exercise()
        return
    started = time.perf_counter()
    ok = np.sum(gpuprice.price(**americans(memory, half_way=True)).status == "ok")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{memory:,} American Asians: {ok:,} ok, {time.perf_counter() - started:.0f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
