"""Moves between a share's strikes and vols, and those of the martingale X that drives it.

A share is its floor plus (forward - floor) X, as Buehler has it. With no cash dividends, X is the share over
its forward, and the two have the same vols.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import Settings
from gpuprice._book.rows import Rows
from gpuprice._market.black import unit_deviation
from gpuprice._market.fit.carry import Carry
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import price_rows

# The two vols are compared at these numbers of deviations from the forward, and at this tol. A polynomial of
# this degree then joins the ratios, so that the pricer's own errors leave no ripples in a smile.
_SAMPLES, _TOL, _DEGREE = np.linspace(-3.0, 3.0, 9), 1e-7, 3
# No vol is read this near to the floor, in X.
LEAST_STRIKE = 1e-9


class Pure(NamedTuple):
    """At one time. `correction` is a polynomial in log k, which holds out to `reach`."""

    forward: float
    floor: float
    correction: Floats
    reach: float

    @classmethod
    def at(
        cls, carry: Carry, times: Floats, vols: Floats, settings: Settings, backend: Backend
    ) -> list[Self]:
        """`vols` are about those at the money."""
        forward, floor = carry.forward_and_floor(times)
        deviations = vols * np.sqrt(times)
        plain = [
            cls(float(own), float(least), np.zeros(1), _SAMPLES[-1] * float(deviation))
            for own, least, deviation in zip(forward, floor, deviations, strict=True)
        ]
        if not carry.dividends[1].any():
            return plain
        log_strikes = np.outer(deviations, _SAMPLES)
        strikes = floor[:, None] + (forward - floor)[:, None] * np.exp(log_strikes)
        book = carry.europeans(times.repeat(_SAMPLES.size))._replace(
            strike=strikes.ravel(), is_call=log_strikes.ravel() >= 0.0, vol=vols.repeat(_SAMPLES.size)
        )
        prices = price_rows(Rows.valid(book), replace(settings, tol=_TOL), backend).price
        values = prices.reshape(strikes.shape) / (carry.discount(times) * (forward - floor))[:, None]
        ratios = unit_deviation(np.exp(log_strikes), values) / deviations[:, None]
        found = []
        for own, places, ratio in zip(plain, log_strikes, ratios, strict=True):
            known = ratio > 0.0
            if np.count_nonzero(known) > _DEGREE:
                rest = np.log(ratio / own.vol_ratio(np.exp(places)))[known]
                own = own._replace(correction=np.polyfit(places[known] / own.reach, rest, _DEGREE))
            found.append(own)
        return found

    def of_share(self, strikes: Floats) -> Floats:
        return (strikes - self.floor) / (self.forward - self.floor)

    def to_share(self, strikes: Floats) -> Floats:
        return self.floor + (self.forward - self.floor) * strikes

    def vol_ratio(self, strikes: Floats) -> Floats:
        """X's implied vol at its `strikes` over the share's. For a short life, the floor alone sets it."""
        log_strikes = np.log(strikes)
        log_shares = np.log1p((strikes - 1.0) * (1.0 - self.floor / self.forward))
        ratio = np.full(strikes.size, self.forward / (self.forward - self.floor))
        if self.floor:
            np.divide(log_strikes, log_shares, out=ratio, where=log_shares != 0.0)
        ratio *= np.exp(np.polyval(self.correction, (log_strikes / self.reach).clip(-1.0, 1.0)))
        return ratio
