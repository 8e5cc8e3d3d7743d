"""Prices by methods that share nothing with the product."""

import numpy as np
from scipy.stats import norm


def black_scholes(*, option_type, spot, strike, maturity, vol, rate, dividend_yield):
    sign = np.where(np.asarray(option_type) == "call", 1, -1)
    forward, deviation = spot * np.exp((rate - dividend_yield) * maturity), vol * np.sqrt(maturity)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    undiscounted = forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation))
    return sign * np.exp(-rate * maturity) * undiscounted


def perpetual_put(*, spot, strike, vol, rate, dividend_yield):
    """The price and the exercise boundary (McKean, Merton)."""
    slope = (rate - dividend_yield) / vol**2 - 0.5
    power = slope + np.sqrt(slope**2 + 2 * rate / vol**2)
    boundary = strike * power / (1 + power)
    return np.where(
        spot > boundary, (strike - boundary) * (boundary / spot) ** power, strike - spot
    ), boundary


def binomial(*, option_type, spot, strike, maturity, vol, rate, dividend_yield, steps=3000):
    """One American price on a tree that follows the forward, with a Black-Scholes last step, extrapolated."""
    sign = 1 if option_type == "call" else -1
    market = {"vol": vol, "rate": rate, "dividend_yield": dividend_yield}

    def roll_back(count):
        dt = maturity / count
        jump = vol * np.sqrt(dt)
        drift = (rate - dividend_yield) * dt - np.log(np.cosh(jump))
        spots = spot * np.exp((count - 1) * drift + jump * np.arange(1 - count, count, 2))
        held = black_scholes(option_type=option_type, spot=spots, strike=strike, maturity=dt, **market)
        values = np.maximum(held, sign * (spots - strike))
        while values.size > 1:
            spots = spots[1:] * np.exp(-drift - jump)
            values = np.maximum(
                (values[1:] + values[:-1]) * (np.exp(-rate * dt) / 2), sign * (spots - strike)
            )
        return values[0]

    return 2 * roll_back(2 * steps) - roll_back(steps)


def greeks_by_differences(price, step=0.5, days=1e-3, shift=1e-3):
    """The six Greeks of price(spot shift, time passed, vol shift, rate shift)."""
    far_down, down, here, up, far_up = (price(k * step, 0, 0, 0) for k in range(-2, 3))
    return {
        "delta": (8 * (up - down) - far_up + far_down) / (12 * step),
        "gamma": (16 * (up + down) - far_up - far_down - 30 * here) / (12 * step**2),
        "theta": (price(0, days, 0, 0) - price(0, -days, 0, 0)) / (2 * days),
        "vega": (price(0, 0, shift, 0) - price(0, 0, -shift, 0)) / (2 * shift),
        "rho": (price(0, 0, 0, shift) - price(0, 0, 0, -shift)) / (2 * shift),
        "speed": (far_up - far_down - 2 * (up - down)) / (2 * step**3),
    }
