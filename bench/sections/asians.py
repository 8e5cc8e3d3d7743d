"""What an Asian costs, by its fixings and its exercise."""

from pathlib import Path

import numpy as np

from books import american_asian_book, random_book, twelve_fixing_book
from hunting.asians import under_way
from pages import rounded, table
from timing import best_times, pricing

EUROPEANS, AMERICANS, PLAIN = 2000, 200, 2000


def write(folder: Path) -> str:
    terms = twelve_fixing_book(EUROPEANS, seed=0)[0]
    counts = {"12 fixings": 12, "52 fixings": 52, "252 fixings": 252, "a continuous average": None}
    seconds = best_times({name: pricing(terms | {"fixing_count": own}) for name, own in counts.items()}, 7)
    europeans = [
        [name, rounded(1e6 * own / EUROPEANS, 2), f"{own / seconds['12 fixings']:.1f}"]
        for name, own in seconds.items()
    ]
    books = {
        "a continuous average from today": american_asian_book(AMERICANS),
        "12 fixings": american_asian_book(AMERICANS) | {"fixing_count": 12},
        "12 fixings and two cash dividends": american_asian_book(AMERICANS)
        | {"fixing_count": 12, "dividends": "0.1:0.5|0.2:0.5"},
        "a continuous average, half done": american_asian_book(AMERICANS, half_way=True),
        "a continuous average under way, with random terms": under_way(np.random.default_rng(0), AMERICANS)
        | {"exercise": "american"},
    }
    seconds = best_times(
        {name: pricing(own) for name, own in (books | {"": random_book(PLAIN, 0)}).items()}, 3
    )
    each = {name: seconds[name] / AMERICANS for name in books}
    americans = [
        [name, rounded(1e3 * own, 2), rounded(own * PLAIN / seconds[""], 2)] for name, own in each.items()
    ]
    return f"""## Asians

These are whole calls on one thread at the default `tol`, for {EUROPEANS:,} distinct Europeans and {AMERICANS}
Americans. An Asian that may be exercised early needs a second dimension, and costs far more.

{table(["a European Asian with", "µs each", "times the cost of 12 fixings"], europeans)}

{table(["an American Asian with", "ms each", "in plain American prices"], americans)}"""
