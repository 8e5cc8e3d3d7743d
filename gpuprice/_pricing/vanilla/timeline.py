"""Cuts a contract's life into pieces with a constant market. kernels/vanilla/timeline.h is the twin.

Every contract is solved as a put on x with a strike of 1. For a put, x = spot / strike and the price is
strike u. For a call, x = strike / spot, the price is spot u, and the rate and the yield change places.
"""

from dataclasses import dataclass
from typing import NamedTuple

from gpuprice._book.scalars import SAME_TIME
from gpuprice._pde.core.elementary import exp, log
from gpuprice._pde.core.problem import NEGLIGIBLE
from gpuprice._pricing.vanilla.contract import Contract, Entries

# A piece with no variance gets this much, which moves no price, so that it can be divided by.
LEAST_VARIANCE = 1e-22
# A gap is not split from a piece if either part would be a smaller share of it than this.
_THINNEST_GAP = 1e-6


class Market(NamedTuple):
    """Totals over some time: vol^2 t, its derivative as all implied vols shift, and the put's r t and q t."""

    duration: float = 0.0
    variance: float = 0.0
    variance_slope: float = 0.0
    interest: float = 0.0
    payout: float = 0.0

    def times(self, share: float) -> "Market":
        return Market._make([own * share for own in self])

    def plus(self, other: "Market") -> "Market":
        return Market._make([own + more for own, more in zip(self, other, strict=True)])

    @property
    def carry(self) -> float:
        return self.interest - self.payout

    @property
    def gain(self) -> float:
        """The most that exercise earns: interest - payout x, for an x from 0 to 1."""
        return max(self.interest, self.interest - self.payout)


class Event(NamedTuple):
    """The spot becomes max(retained S - cash, 0), and then the holder `may_exercise`."""

    retained: float = 1.0
    cash: float = 0.0
    may_exercise: bool = False

    @property
    def has_dividend(self) -> bool:
        return self.retained < 1.0 or self.cash > 0.0


@dataclass(slots=True)
class Piece:
    """The `event` is at its end. periods.py sets the chances.

    Waiting beats exercise `in_gap`, unless cash takes the whole spot first. If the holder `waits_longer`, the
    next dividend alone is not worth waiting for, but it is together with later ones.
    """

    market: Market
    event: Event
    in_gap: bool
    waits_longer: bool = False
    wipe_out_chance: float = 0.0
    exercise_chance: float = 1.0
    earned_share: float = 1.0


class _Cursor:
    """Walks back along a list. `after` of its entries are still to come."""

    def __init__(self, entries: Entries) -> None:
        self.entries, self.after = entries, len(entries)

    def skip(self, time: float) -> float:
        """Passes the entries from `time` on, and gives the time of the next."""
        while self.after and self.entries[self.after - 1][0] >= time:
            self.after -= 1
        return self.entries[self.after - 1][0] if self.after else 0.0

    def forward(self, flat: float, squares: bool) -> float:
        """The slope of value x time, or of value^2 x time, which is linear between a curve's points."""
        if not self.entries:
            return flat * flat if squares else flat
        early, first, _ = self.entries[max(self.after - 1, 0)]
        late, second, _ = self.entries[min(self.after, len(self.entries) - 1)]
        if squares:
            first, second = first * first, second * second
        return second + (second - first) * early / (late - early) if early < late else second


def forward_range(flat: float, curve: Entries) -> tuple[float, float]:
    """The least and the most forward rate."""
    cursor = _Cursor(curve)
    least = most = cursor.forward(flat, False)
    while cursor.after:
        cursor.after -= 1
        forward = cursor.forward(flat, False)
        least, most = min(least, forward), max(most, forward)
    return least, most


def accrued(flat: float, curve: Entries, time: float) -> float:
    """The zero rate times the `time`."""
    cursor = _Cursor(curve)
    point = cursor.skip(time)
    return (curve[cursor.after - 1][1] * point if cursor.after else 0.0) + cursor.forward(flat, False) * (
        time - point
    )


def cut_into_pieces(own: Contract) -> list[Piece]:
    """From expiry back to today, at each event and each point of a curve, and where each gap starts.

    Ahead of a cash dividend a put is not exercised until the interest on the strike covers the dividend
    (Meyer). The `credit` is the log of what waiting is sure to turn a strike of 1 into, and `next_credit`
    is at most the next dividend's part of it.
    """
    vols, rates, yields, dividends, dates = map(_Cursor, own[-5:])
    pieces: list[Piece] = []
    credit, next_credit, carries_credit, end = 0.0, 0.0, False, own.maturity
    while end > 0.0:
        unpaid, unused = dividends.after, dates.after
        start, retained, cash = max(dividends.skip(end), dates.skip(end), 0.0), 1.0, 0.0
        for time, paid, share in own.dividends[dividends.after : unpaid]:
            if time == end:
                retained, cash = retained - share, cash + paid
        event = Event(retained, cash, not pieces or dates.after < unused)
        point = max(curve.skip(end - SAME_TIME) for curve in (vols, rates, yields))
        if point > start + SAME_TIME:
            start = point

        years, end = end - start, start
        rate, payout = (
            rates.forward(own.rate, False) * years,
            yields.forward(own.dividend_yield, False) * years,
        )
        variance = max(vols.forward(own.vol, True) * years, LEAST_VARIANCE)
        slope = 2.0 * vols.forward(own.vol, False) * years
        market = Market(years, variance, slope, *((payout, rate) if own.is_call else (rate, payout)))

        if own.is_call and event.has_dividend:
            credit = 0.0
        if cash > 0.0:
            carries_credit = credit > 0.0
        if not own.is_call and cash > 0.0:
            credit, next_credit = log(exp(credit) + cash / own.strike), cash / (own.strike + cash)
        gain = market.gain
        waits_longer = carries_credit and next_credit < gain
        if own.is_american and _THINNEST_GAP * gain < credit < (1.0 - _THINNEST_GAP) * gain:
            share = credit / gain
            pieces += (
                Piece(market.times(share), event, True, waits_longer),
                Piece(market.times(1.0 - share), Event(), False),
            )
        else:
            pieces.append(Piece(market, event, gain <= 0.0 or credit > _THINNEST_GAP * gain, waits_longer))
        credit, next_credit = max(credit - gain, 0.0), next_credit - gain
    return pieces


class Timeline:
    """A contract's pieces, and their totals.

    Attributes:
        unit: The price is this times u.
        below: How far under the contract's own log x its values are wanted; `above`, how far over it.
        least_x: The lowest x that is wanted; `least_spot`, the lowest spot.
        target: The error that the tolerance allows u.
        cash: The cash dividends, over the strike.
        shrink: Minus the log of what the proportional dividends leave.
        inflation: The most that negative interest inflates a value of u, or an error.
        yields: The sum of the payouts' sizes.
        least_carry: The most that the forward of log x falls in any stretch from today; `most_carry`, rises.
        gain: The most that early exercise earns.
        onset: No exercise pays above this x.
    """

    def __init__(self, own: Contract, tol: float, below: float = 0.0, above: float = 0.0) -> None:
        self.pieces = pieces = cut_into_pieces(own)
        self.unit = own.spot if own.is_call else own.strike
        self.x = (own.strike if own.is_call else own.spot) / self.unit
        self.below, self.above, fall = below, above, above if own.is_call else below
        self.least_x = self.x * exp(-below) if below else self.x
        self.least_spot = own.spot * exp(-fall) if fall else own.spot
        self.moneyness, self.target, self.whole = log(self.x), tol * max(self.least_x, 1.0), Market()
        self.lowest = self.moneyness - below
        self.cash = self.shrink = self.yields = self.least_carry = self.most_carry = self.gain = (
            self.onset
        ) = 0.0
        negative_interest = 0.0
        for market, event in ((piece.market, piece.event) for piece in pieces):
            self.whole = self.whole.plus(market)
            self.cash += event.cash / own.strike
            if event.retained < 1.0:
                self.shrink -= log(max(event.retained, NEGLIGIBLE))
            negative_interest += max(-market.interest, 0.0)
            self.yields += abs(market.payout)
            self.least_carry = min(self.least_carry + market.carry, 0.0)
            self.most_carry = max(self.most_carry + market.carry, 0.0)
            if own.is_american and market.gain > 0.0:
                self.gain += market.gain
                is_below_strike = market.payout > market.interest > 0.0
                self.onset = max(self.onset, market.interest / market.payout if is_below_strike else 1.0)
        self.inflation = exp(negative_interest) if negative_interest > 0.0 else 1.0
        self.has_dividends = any(piece.event.has_dividend for piece in pieces)
        self.has_dates = any(piece.event.may_exercise for piece in pieces[1:])
        self.has_negative_yield = any(
            (piece.market.interest if own.is_call else piece.market.payout) < 0.0 for piece in pieces
        )
        self.may_exercise_today = own.is_american or any(time == 0.0 for time, _, _ in own.exercise_times)
