"""Random books of Asians, in families that each strain something else."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gpuprice._base.arrays import Floats

Terms: TypeAlias = dict[str, Any]
Family: TypeAlias = Callable[[np.random.Generator, int], Terms]


def log_uniform(random: np.random.Generator, low: float, high: float, size: int | tuple[int, int]) -> Floats:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def everyday(random: np.random.Generator, size: int, most_vol: float = 0.6, longest: float = 2.0) -> Terms:
    life, vol = log_uniform(random, 0.05, longest, size), random.uniform(0.1, most_vol, size)
    return {
        "option_type": random.choice(["put", "call"], size),
        "spot": 100.0,
        "strike": 100.0 * np.exp(random.normal(size=size) * np.minimum(0.5 * vol * np.sqrt(life), 0.5)),
        "maturity": life,
        "vol": vol,
        "rate": random.uniform(-0.01, 0.1, size),
        "dividend_yield": random.uniform(0.0, 0.08, size),
        "average": "arithmetic",
    }


def wide(random: np.random.Generator, size: int) -> Terms:
    """Half of them are at the far end: vols near 150%, and lives near 5 years."""
    terms, is_far = everyday(random, size, 1.5, 5.0), random.random(size) < 0.5
    terms["maturity"] = np.where(is_far, random.uniform(2.0, 5.0, size), terms["maturity"])
    return terms | {"vol": np.where(is_far, random.uniform(0.9, 1.5, size), terms["vol"])}


def late(random: np.random.Generator, size: int) -> Terms:
    terms = wide(random, size)
    return terms | {"average_start": terms["maturity"] * (1.0 - log_uniform(random, 0.003, 0.999, size))}


def seasoned(random: np.random.Generator, size: int) -> Terms:
    """From a day old to nearly over."""
    return _aged(wide(random, size), random, log_uniform(random, 0.003, 20.0, size))


def under_way(random: np.random.Generator, size: int) -> Terms:
    """Everyday ones, with from a sixth to five sixths of the average past."""
    return _aged(everyday(random, size), random, log_uniform(random, 0.2, 5.0, size))


def _aged(terms: Terms, random: np.random.Generator, lives: Floats) -> Terms:
    """The spot is anywhere about the average."""
    age = terms["maturity"] * lives
    deviation = np.minimum(terms["vol"] * np.sqrt(np.minimum(age, terms["maturity"]) / 3.0), 0.7)
    return terms | {
        "average_start": -age,
        "average_so_far": 100.0 * np.exp(random.normal(size=age.size) * deviation),
    }


def any_start(random: np.random.Generator, size: int) -> Terms:
    terms, is_late = seasoned(random, size), random.random(size) < 0.5
    start = np.where(
        is_late, terms["maturity"] * random.uniform(-0.5, 0.99, size).clip(0.0), terms["average_start"]
    )
    return terms | {
        "average_start": start,
        "average_so_far": np.where(is_late, np.nan, terms["average_so_far"]),
    }


def _with_fixings(terms: Terms, counts: Floats) -> Terms:
    has_past = terms["average_start"] + (terms["maturity"] - terms["average_start"]) / counts < 0.0
    return terms | {
        "fixing_count": counts,
        "average_so_far": np.where(has_past, terms["average_so_far"], np.nan),
    }


def few_fixings(random: np.random.Generator, size: int) -> Terms:
    return _with_fixings(any_start(random, size), random.integers(1, 25, size).astype(float))


def many_fixings(random: np.random.Generator, size: int) -> Terms:
    return _with_fixings(any_start(random, size), np.round(log_uniform(random, 19, 400, size)))


def receding(random: np.random.Generator, size: int) -> Terms:
    """The average so far is about at the strike, and the spot is pulling it out of the money."""
    terms = _aged(everyday(random, size, 1.5, 3.0), random, log_uniform(random, 0.05, 10.0, size))
    sign, so_far = np.where(terms["option_type"] == "call", 1.0, -1.0), terms["average_so_far"]
    away = np.abs(np.log(so_far / 100.0))
    so_far = 100.0 * np.exp(sign * away)
    gain = log_uniform(random, 0.003, 0.5, size) * away * random.choice([-1.0, 1.0, 1.0, 1.0], size)
    terms |= {"average_so_far": so_far, "strike": so_far * np.exp(-sign * gain)}
    return _mostly_continuous(terms, random, 0.3)


def racing(random: np.random.Generator, size: int) -> Terms:
    """The average so far is within a hair of the strike, and the spot is up to deviations away from both."""
    terms = everyday(random, size, 1.5, 4.0)
    life, sign = terms["maturity"], np.where(terms["option_type"] == "call", 1.0, -1.0)
    deviation, age = (
        np.minimum(terms["vol"] * np.sqrt(life), 1.0),
        life * log_uniform(random, 0.03, 8.0, size),
    )
    so_far = 100.0 * np.exp(sign * deviation * random.uniform(-2.0, 2.0, size))
    gain = deviation * life / (life + age) * log_uniform(random, 5e-4, 0.4, size)
    strike = so_far * np.exp(sign * gain * random.choice([-1.0, -1.0, 1.0], size))
    terms |= {"average_start": -age, "average_so_far": so_far, "strike": strike}
    return _mostly_continuous(terms, random, 0.6)


def quiet(random: np.random.Generator, size: int) -> Terms:
    """Vols from 1% and rates to 20%, as a managed currency has, so the drift mostly outweighs the vol."""
    terms = any_start(random, size) | {"vol": log_uniform(random, 0.01, 0.3, size)}
    terms |= {"rate": random.uniform(-0.02, 0.2, size), "dividend_yield": random.uniform(0.0, 0.2, size)}
    life, carry = terms["maturity"], np.abs(terms["rate"] - terms["dividend_yield"])
    strike, so_far = 100.0 * np.exp(
        random.normal(0.0, 0.7 * terms["vol"] * np.sqrt(life) + 0.35 * carry * life, (2, size))
    )
    terms |= {"strike": strike, "average_so_far": np.where(terms["average_start"] < 0.0, so_far, np.nan)}
    return _mostly_continuous(terms, random, 0.7)


def _mostly_continuous(terms: Terms, random: np.random.Generator, share: float) -> Terms:
    size = terms["maturity"].size
    fixed = _with_fixings(terms, np.round(log_uniform(random, 4, 400, size)))
    lacks_past = np.isnan(fixed["average_so_far"]) & (terms["average_start"] < 0.0)
    return terms | {
        "fixing_count": np.where(lacks_past | (random.random(size) < share), np.nan, fixed["fixing_count"])
    }


def floating(random: np.random.Generator, size: int) -> Terms:
    terms = many_fixings(random, size)
    is_continuous = np.isnan(terms["average_so_far"]) == (terms["average_start"] >= 0.0)
    counts = np.where(is_continuous & (random.random(size) < 0.5), np.nan, terms["fixing_count"])
    return terms | {"strike": None, "strike_type": "floating", "fixing_count": counts}


def _cells(times: Floats, values: Any, suffix: str = "") -> Any:
    return np.array(
        [
            "|".join(f"{t:.9f}:{v:.9f}{suffix}" for t, v in zip(*own, strict=True))
            for own in zip(times, values, strict=True)
        ],
        object,
    )


def curves(random: np.random.Generator, size: int) -> Terms:
    """A vol that is up to three times as high in some stretches, a sloping rate, and dividends in shares."""
    terms = everyday(random, size)
    ends = np.sort(random.uniform(0.02, 1.1, (size, 4))) * terms["maturity"][:, None]
    variances = np.cumsum(
        np.diff(ends, prepend=0.0) * log_uniform(random, 0.2, 5.0, 4 * size).reshape(-1, 4), axis=1
    )
    return terms | {
        "vol": _cells(ends, terms["vol"][:, None] * np.sqrt(variances / ends)),
        "rate": _cells(ends, terms["rate"][:, None] + random.normal(0.0, 0.005, ends.shape)),
        "dividends": _cells(0.83 * ends[:, ::2], random.uniform(0.0, 4.0, (size, 2)), "%"),
        "fixing_count": random.choice([np.nan, 12.0, 60.0], size),
    }


def rolling(random: np.random.Generator, size: int) -> Terms:
    """Fixings in clusters, on futures that differ by a few percent."""
    terms = everyday(random, size)
    life, rolls = terms["maturity"][:, None], np.array([0.23, 0.51, 0.77, 1.1])
    times = [
        np.unique(((own - 1e-4) * random.beta(0.6, 0.6, random.integers(5, 80))).round(4)) for own in life
    ]
    return terms | {
        "spot": None,
        "dividend_yield": 0.0,
        "forward": _cells(
            life * rolls, 100.0 * np.exp(np.cumsum(random.normal(0.0, 0.03, (size, 4)), axis=1))
        ),
        "fixing_times": np.array(["|".join(f"{time:.6f}" for time in own) for own in times], object),
    }


def cash(random: np.random.Generator, size: int) -> Terms:
    """Any start, and cash each quarter or three large amounts. With fixings, half are paid on one, or
    within hours of it.
    """
    terms = any_start(random, size)
    counts = np.where(random.random(size) < 0.5, np.nan, np.round(log_uniform(random, 3, 100, size)))
    fixed, cells = _with_fixings(terms, counts)["average_so_far"], []
    for life, start, count in zip(terms["maturity"], terms["average_start"], counts, strict=True):
        is_large = random.random() < 0.25
        times = (
            life * np.sort(random.random(3)) if is_large else np.arange(random.uniform(0.01, 0.25), 5, 0.25)
        )
        if count > 0 and random.random() < 0.5:
            gap = (life - start) / count
            times = np.unique(np.where(times > start, start + gap * np.ceil((times - start) / gap), times))
            times += random.choice([0.0, 0.0, -1.0, 1.0]) * gap * log_uniform(random, 3e-4, 0.03, 1)
        amount = random.uniform(3.0, 15.0) if is_large else random.uniform(0.05, 1.5)
        cells.append("|".join(f"{time:.12f}:{amount:.4f}" for time in times))
    so_far = np.where(np.isnan(counts), terms["average_so_far"], fixed)
    return terms | {"fixing_count": counts, "average_so_far": so_far, "dividends": np.array(cells, object)}


def floating_cash(random: np.random.Generator, size: int) -> Terms:
    return cash(random, size) | {"strike": None, "strike_type": "floating"}


def quiet_cash(random: np.random.Generator, size: int) -> Terms:
    """Vols from 5% and lives to 2 years, so the cash is often worth many deviations. Some is hours away."""
    terms = everyday(random, size) | {"vol": log_uniform(random, 0.05, 0.4, size)}
    terms, kind = _aged(terms, random, log_uniform(random, 0.01, 3.0, size)), random.random(size)
    life = terms["maturity"]
    terms["average_start"] = np.where(kind < 0.5, life * (kind - 0.2).clip(0.0), terms["average_start"])
    terms["average_so_far"] = np.where(kind < 0.5, np.nan, terms["average_so_far"])
    is_soon, amounts = random.random((size, 3)) < 0.2, log_uniform(random, 1, 15, (size, 1))
    shares = np.where(is_soon, log_uniform(random, 1e-4, 0.1, (size, 3)), random.random((size, 3)))
    times = life[:, None] * np.sort(shares)
    terms["strike"] -= 1.5 * random.random(size) * amounts[:, 0]
    return _mostly_continuous(terms, random, 0.6) | {"dividends": _cells(times, np.tile(amounts, 3))}


def floating_quiet_cash(random: np.random.Generator, size: int) -> Terms:
    return quiet_cash(random, size) | {"strike": None, "strike_type": "floating"}


def geometric(random: np.random.Generator, size: int) -> Terms:
    return any_start(random, size) | {"average": "geometric"}


def all_at_once(random: np.random.Generator, size: int) -> Terms:
    """Any average that is under way, near the strike or not, with any dividends and curves.

    The next fixing is today, or within hours, or anywhere in its gap. So is the last, for a few.
    """
    terms, others = everyday(random, size, 1.2), curves(random, size)
    counts = np.round(log_uniform(random, 2, 150, size))
    left = np.ceil((counts - 1.0) * random.random(size) ** 2)
    wait = np.where(random.random(size) < 0.5, log_uniform(random, 1e-3, 1.0, size), random.random(size))
    gaps = left - 1.0 + np.where((left > 1.0) & (random.random(size) < 0.15), 0.0, wait)
    life = terms["maturity"] = terms["maturity"] * (gaps / counts) ** 0.7
    terms = _aged(terms, random, counts / gaps - 1.0)
    near = terms["average_so_far"] * np.exp(random.normal(size=size) * log_uniform(random, 1e-3, 0.1, size))
    times = life[:, None] * np.sort(random.random((size, 2)))
    paid = _cells(times, log_uniform(random, 0.1, 4.0, (size, 2)))
    choices = {
        "strike": near,
        "fixing_count": counts,
        "rate": others["rate"],
        "dividends": np.where(random.random(size) < 0.5, paid, others["dividends"]),
    }
    usual = terms | {"fixing_count": np.nan, "dividends": None}
    for name, chosen in choices.items():
        is_chosen = random.random(size) < (0.75 if name in ("strike", "fixing_count") else 0.3)
        terms[name] = np.where(is_chosen, chosen, usual[name])
    is_geometric = (random.random(size) < 0.2) & (terms["dividends"] != paid)
    return terms | {"average": np.where(is_geometric, "geometric", "arithmetic")}


FAMILIES: dict[str, Family] = {
    own.__name__: own
    for own in (
        everyday,
        wide,
        late,
        seasoned,
        under_way,
        few_fixings,
        many_fixings,
        receding,
        racing,
        quiet,
        floating,
        curves,
        rolling,
        geometric,
        cash,
        floating_cash,
        quiet_cash,
        floating_quiet_cash,
        all_at_once,
    )
}
# With cash, a European is solved as an American is, and the general engine can seldom check it.
WITH_CASH = "cash", "floating_cash", "quiet_cash", "floating_quiet_cash", "all_at_once"
