"""Random books of Heston's contracts and of baskets, in families that each strain something else."""

import numpy as np

from gpuprice._base.arrays import AnyArray, Floats
from hunting.asians import Family, Terms, log_uniform


def _contracts(random: np.random.Generator, vol: Floats, life: Floats) -> Terms:
    return {
        "option_type": random.choice(["put", "put", "call"], life.size),
        "spot": 100.0,
        "strike": 100.0 * np.exp(random.normal(size=life.size) * np.minimum(0.7 * vol * np.sqrt(life), 0.5)),
        "maturity": life,
        "rate": random.uniform(0.0, 0.08, life.size),
        "dividend_yield": random.uniform(0.0, 0.06, life.size),
    }


def heston(random: np.random.Generator, size: int, lives: tuple[float, float] = (0.1, 2.0)) -> Terms:
    vol, long_run = random.uniform(0.12, 0.45, (2, size))
    return _contracts(random, vol, log_uniform(random, *lives, size)) | {
        "heston_v0": vol**2,
        "heston_kappa": random.uniform(0.5, 5.0, size),
        "heston_theta": long_run**2,
        "heston_xi": random.uniform(0.2, 0.9, size),
        "heston_rho": random.uniform(-0.9, 0.2, size),
    }


def feller(random: np.random.Generator, size: int) -> Terms:
    """The variance spends most of its time near 0."""
    return heston(random, size) | {
        "heston_kappa": random.uniform(0.0, 1.5, size),
        "heston_theta": random.uniform(0.005, 0.06, size),
        "heston_xi": random.uniform(0.8, 2.0, size),
    }


def _near_one(random: np.random.Generator, size: int) -> Floats:
    return random.choice([sign * own for sign in (-1.0, 1.0) for own in (1.0, 1.0, 0.999, 0.99, 0.95)], size)


def heston_edges(random: np.random.Generator, size: int) -> Terms:
    """Each has some of: a correlation near 1 or -1, no vol of vol, no variance today, and a week or less."""
    terms = heston(random, size)
    edges: Terms = {
        "heston_rho": _near_one(random, size),
        "heston_xi": random.choice([0.0, 1e-6, 1e-3, 0.03], size),
        "heston_v0": 0.0,
        "maturity": random.integers(1, 8, size) / 365,
    }
    for name, edge in edges.items():
        terms[name] = np.where(random.random(size) < 0.35, edge, terms[name])
    return terms | _contracts(random, np.sqrt(terms["heston_v0"] + 0.01), terms["maturity"])


def _lists(random: np.random.Generator, life: Floats, form: str, most: float, count: int = 4) -> AnyArray:
    """Cells with entries at random times, each with an amount up to `most`."""
    times, amounts = (
        np.sort(random.random((life.size, count))) * life[:, None],
        most * random.random((life.size, count)),
    )
    return np.array(
        ["|".join(map(form.format, *own)) for own in zip(times, amounts, strict=True)], dtype=object
    )


def _with_events(random: np.random.Generator, terms: Terms) -> Terms:
    """Curves, and Bermudans and Europeans among the Americans."""
    life = terms["maturity"]
    styles = random.choice(["american", "american", "bermudan", "european"], life.size)
    pillars = life[:, None] * [0.2, 0.6, 1.1]
    for name in "rate", "dividend_yield":
        values = terms[name][:, None] + random.uniform(-0.01, 0.01, pillars.shape)
        terms[name] = np.array(
            ["|".join(map("{:.6f}:{:.5f}".format, *own)) for own in zip(pillars, values, strict=True)]
        )
    times = np.where(styles == "bermudan", _lists(random, life, "{:.6f}", 0.0, 6), "")
    return terms | {"exercise": styles, "exercise_times": times}


def heston_events(random: np.random.Generator, size: int) -> Terms:
    terms = _with_events(random, heston(random, size))
    cash, shares = (
        _lists(random, terms["maturity"], form, 3.0) for form in ("{:.6f}:{:.2f}", "{:.6f}:{:.2f}%")
    )
    return terms | {"dividends": np.where(random.random(size) < 0.8, cash, shares)}


def heston_long(random: np.random.Generator, size: int) -> Terms:
    terms = heston(random, size, (2.0, 15.0))
    factor = log_uniform(random, 0.2, 4.0, size)
    return terms | {name: terms[name] * factor for name in ("heston_v0", "heston_theta")}


def heston_wide(random: np.random.Generator, size: int) -> Terms:
    """Every term ranges over orders of magnitude, as a calibration's may."""
    v0, theta = log_uniform(random, 1e-3, 1.0, (2, size))
    return _contracts(random, np.sqrt(0.5 * (v0 + theta)), log_uniform(random, 0.005, 5.0, size)) | {
        "heston_v0": v0,
        "heston_kappa": log_uniform(random, 0.05, 50.0, size),
        "heston_theta": theta,
        "heston_xi": log_uniform(random, 0.02, 4.0, size),
        "heston_rho": random.uniform(-1.0, 0.7, size),
    }


def baskets(random: np.random.Generator, size: int, lives: tuple[float, float] = (0.1, 2.0)) -> Terms:
    """Sums, spreads with strikes of either sign, and the least and the most of two."""
    kinds, (vol, vol_2) = (
        random.choice(["sum", "spread", "min", "max"], size),
        random.uniform(0.12, 0.45, (2, size)),
    )
    terms, weight = _contracts(random, vol, log_uniform(random, *lives, size)), random.uniform(0.2, 0.8, size)
    return terms | {
        "strike": terms["strike"] - 100.0 * (kinds == "spread"),
        "vol": vol,
        "basket_type": np.where(kinds == "spread", "sum", kinds),
        "spot_2": 100.0
        * np.exp(0.4 * vol_2 * np.sqrt(np.minimum(terms["maturity"], 2.0)) * random.normal(size=size)),
        "vol_2": vol_2,
        "dividend_yield_2": random.uniform(0.0, 0.06, size),
        "correlation": random.uniform(-0.7, 0.9, size),
        "weight_1": np.where(kinds == "sum", weight, 1.0),
        "weight_2": np.select([kinds == "sum", kinds == "spread"], [1.0 - weight, -1.0], 1.0),
    }


def basket_edges(random: np.random.Generator, size: int) -> Terms:
    """Each has some of: a correlation near 1 or -1, twin assets, a weight or vol of 0, a short life."""
    terms = baskets(random, size, (1 / 365, 2.0))
    for name, edge, chance in (
        ("correlation", _near_one(random, size), 0.6),
        ("vol_2", terms["vol"], 0.2),
        ("vol_2", 0.0, 0.1),
        ("spot_2", 100.0, 0.3),
        ("weight_2", 0.0, 0.1),
    ):
        terms[name] = np.where(random.random(size) < chance, edge, terms[name])
    return terms


def basket_events(random: np.random.Generator, size: int) -> Terms:
    return _with_events(random, baskets(random, size))


def basket_long(random: np.random.Generator, size: int) -> Terms:
    terms = baskets(random, size, (2.0, 10.0))
    factor = log_uniform(random, 0.4, 2.0, size)
    return terms | {name: terms[name] * factor for name in ("vol", "vol_2")}


FAMILIES: dict[str, Family] = {
    own.__name__: own
    for own in (
        heston,
        feller,
        heston_edges,
        heston_events,
        heston_long,
        heston_wide,
        baskets,
        basket_edges,
        basket_events,
        basket_long,
    )
}
