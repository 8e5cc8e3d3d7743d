"""Asians with 12 fixings beside QuantLib, on one thread. Run: python bench/asian.py"""

import numpy as np

import gpuprice
import quantlib_peer
from books import scale, take, twelve_fixing_book
from equity import CONTRACTS, rms, seconds_each

# Fewer than for dividends, because QuantLib takes about a second a contract.
ROUNDS = 2


def main() -> None:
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


if __name__ == "__main__":
    main()
