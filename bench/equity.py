"""Cash dividends beside QuantLib, and the cost of Greeks, on one thread. Run: python bench/equity.py"""

import time

import numpy as np

import gpuprice
import quantlib_peer
from books import Floats, Terms, cash_dividend_book, reference_book, scale, take

CONTRACTS = 2000
# The machine's speed drifts, so the two sides take turns, and each keeps its best time.
ROUNDS, CALLS_A_ROUND = 4, 8


def seconds_each(terms: Terms, greeks: bool = False) -> float:
    best = np.inf
    for _ in range(CALLS_A_ROUND):
        started = time.perf_counter()
        result = gpuprice.price(**terms, backend="cpu", threads=1, greeks=greeks)
        best = min(best, time.perf_counter() - started)
    assert (result.status == "ok").all()
    return best / result.price.size


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def main() -> None:
    terms, expected = cash_dividend_book(CONTRACTS, seed=0)
    known = take(terms, slice(expected.size))
    ours = theirs = np.inf
    for _ in range(ROUNDS):
        peer, seconds = quantlib_peer.price(known, quantlib_peer.finite_difference(1600, 800))
        ours, theirs = min(ours, seconds_each(terms)), min(theirs, seconds / expected.size)

    prices = gpuprice.price(**terms).price
    print(f"Cash dividends: {CONTRACTS:,} contracts. QuantLib and the errors: the first {expected.size}.")
    for name, each, own in ("gpuprice", ours, prices[: expected.size]), ("QuantLib 1600 x 800", theirs, peer):
        errors = (own - expected) / scale(known)
        print(
            f"  {name:20}{each * 1e6:10,.0f} µs each, rms {rms(errors):.1e}, worst {np.abs(errors).max():.1e}"
        )
    errors = (prices - gpuprice.price(**terms, tol=3e-7).price) / scale(terms)
    print(f"  all, against tol 3e-7: rms {rms(errors):.1e}, worst {np.abs(errors).max():.1e}")
    print(f"  ratio {theirs / ours:,.0f}")

    print("A price with all Greeks, in prices:")
    for name, book in ("american.csv", reference_book("american")[0]), ("cash dividends", terms):
        plain, full = np.min([[seconds_each(book), seconds_each(book, True)] for _ in range(ROUNDS)], axis=0)
        print(f"  {name:20}{full / plain:10.1f}")


if __name__ == "__main__":
    main()
