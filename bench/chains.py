"""Made-up option chains whose true forwards and vols are known, for the tests and the benchmark of `fit`."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import ndtr

import gpuprice

Floats = NDArray[np.float64]
TODAY, RATE = date(2026, 3, 20), 0.04
_CRASHES = np.arange(12)


@dataclass(frozen=True)
class Underlying:
    """Merton's crashes on a diffusion, and a jump up or down of `earnings` in three days' time.

    Its smiles are those of a mixture of lognormals, and so have no arbitrage. `spread` is in vol.
    """

    name: str = "ALDER"
    spot: float = 100.0
    vol: float = 0.25
    crash: float = -0.15
    earnings: float = 0.0
    borrow: float | str = 0.02
    dividends: str | None = None
    days: tuple[int, ...] = (7, 28, 91, 182, 364)
    strikes: int = 25
    spread: float = 0.006
    stale_share: float = 0.0
    exercise: str = "american"

    @classmethod
    def drawn(cls, seed: int, name: str = "ALDER") -> Self:
        draw = np.random.default_rng(seed)
        spot, vol = np.exp(draw.uniform(np.log([8.0, 0.1]), np.log([900.0, 1.0]))).tolist()
        lives = [1, 2, 7, 8, 14, 28, 56, 91, 182, 273, 364, 728]
        days = draw.choice(lives, draw.integers(3, 10), replace=False)
        paid = "|".join(f"{TODAY + timedelta(day)}:{0.007 * spot:.2f}" for day in range(20, 750, 91))
        return cls(
            name,
            round(spot, 2),
            vol,
            -vol * draw.uniform(0.2, 0.8),
            vol * draw.uniform(0.1, 0.3) * (draw.random() < 0.4),
            draw.uniform(-0.01, 0.1),
            paid if draw.random() < 0.4 else None,
            tuple(sorted(days.tolist())),
            int(draw.integers(9, 45)),
            vol * draw.uniform(0.01, 0.06),
            0.01,
        )

    def true_vols(self, life: Floats, log_moneyness: Floats) -> Floats:
        """With the strike's log over the forward."""
        jump = np.where(life > 3 / 365, self.earnings, 0.0)
        count, side = _CRASHES[:, None, None], np.array([-1.0, 1.0])[:, None]
        chances = 0.5 * np.exp(-life) * life**count / np.cumprod(np.maximum(count, 1), axis=0)
        means = np.exp(self.crash * count + side * jump)
        means /= (chances * means).sum(axis=(0, 1))
        deviations = np.sqrt(self.vol**2 * life + count * self.crash**2)
        value = (chances * _out_of_the_money(means, log_moneyness, deviations)).sum(axis=(0, 1))
        low, high = np.zeros(life.size), np.full(life.size, 20.0)
        for _ in range(50):
            middle = 0.5 * (low + high)
            is_low = _out_of_the_money(np.ones(1), log_moneyness, middle) < value
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        vols: Floats = low / np.sqrt(life)
        return vols

    def chain(self, seed: int = 0) -> pl.DataFrame:
        """Each true price is somewhere in its spread, in cents, unless it is `stale`."""
        draw, days = np.random.default_rng(seed), np.repeat(self.days, 2 * self.strikes)
        life, is_call = days / 365, np.arange(days.size) % 2 == 0
        terms = {"spot": self.spot, "maturity": life, "rate": RATE, "as_of": TODAY}
        terms |= {"dividend_yield": self.borrow, "dividends": self.dividends}

        def price(**others: object) -> Floats:
            return np.asarray(gpuprice.price(**terms | others, tol=1e-6).price)  # type: ignore[arg-type]

        forward = price(option_type="call", strike=0.0, vol=0.0, exercise="european") * np.exp(RATE * life)
        places = np.tile(np.linspace(-3.0, 2.2, self.strikes).repeat(2), len(self.days))
        strike = (forward * np.exp(places * self.true_vols(life, 0.0 * life) * np.sqrt(life))).round(2)
        vol, kinds = self.true_vols(life, np.log(strike / forward)), np.where(is_call, "call", "put")
        true, higher = (
            price(option_type=kinds, strike=strike, vol=vol + shift, exercise=self.exercise)
            for shift in (0.0, self.spread)
        )
        width = higher - true + 0.004 * true
        is_stale = (draw.random(life.size) < self.stale_share) & (true > 0.2)
        bid = true - width * draw.uniform(0.1, 0.9, life.size) + is_stale * 5.0 * (width + 0.02)
        return pl.DataFrame(
            {
                "underlying": self.name,
                "spot": self.spot,
                "dividends": pl.Series([self.dividends] * life.size, dtype=pl.String),
                "exercise": self.exercise,
                "expiry": [TODAY + timedelta(day) for day in days.tolist()],
                "strike": strike,
                "option_type": kinds,
                "bid": np.floor(100 * bid).clip(0.0) / 100,
                "ask": np.ceil(100 * (bid + width)).clip(1.0) / 100,
                "true_vol": vol,
                "true_forward": forward,
                "deviations": places,
                "stale": is_stale,
            }
        )


def _out_of_the_money(forward: Floats, log_strike: Floats, deviation: Floats) -> Floats:
    """Black's put below a strike of 1, and his call above."""
    sign = np.where(log_strike < 0.0, -1.0, 1.0)
    upper = (np.log(forward) - log_strike) / deviation + 0.5 * deviation
    value: Floats = sign * (
        forward * ndtr(sign * upper) - np.exp(log_strike) * ndtr(sign * (upper - deviation))
    )
    return value
