"""True errors beside reported ones, on the books in tests/data. Run: python bench/accuracy.py"""

import numpy as np

import gpuprice
from books import LISTED_AS_OF, REFERENCE_ERROR, reference_book, scale

CASES = (
    ("american", 1e-5),
    ("american", 1e-6),
    ("american_wide", 1e-5),
    ("equity", 1e-5),
    ("listed", 1e-5),
    ("awkward", 1e-5),
    ("asian", 1e-5),
)


def main() -> None:
    print(f"{'book':15}{'tol':>6}{'ok':>12}{'rms':>9}{'worst':>9}{'covered':>9}{'median error / true':>21}")
    for name, tol in CASES:
        terms, expected = reference_book(name)
        result = gpuprice.price(**terms, as_of=LISTED_AS_OF, tol=tol)
        true, reported = np.abs(result.price - expected) / scale(terms), result.error / scale(terms)
        on_grid = reported > 1e-12
        ok = f"{np.sum(result.status == 'ok')}/{true.size}"
        print(
            f"{name:15}{tol:6.0e}{ok:>12}{np.sqrt(np.mean(true**2)):9.1e}{true.max():9.1e}"
            f"{np.mean(true <= reported + REFERENCE_ERROR[name]):9.1%}"
            f"{np.median(reported[on_grid]) / np.median(true[on_grid]):21.1f}"
        )


if __name__ == "__main__":
    main()
