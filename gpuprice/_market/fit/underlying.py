"""From one underlying's quotes to its forwards, its smiles, and each quote's price on them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuprice._base.arrays import Floats, Mask
from gpuprice._base.settings import Settings
from gpuprice._book.clock import later_by
from gpuprice._book.columns import CURVES, MOST_ENTRIES
from gpuprice._book.rows import Rows, Status
from gpuprice._book.scalars import DAYS_A_YEAR
from gpuprice._book.smiles import Smiles
from gpuprice._market.fit.carry import Carry, Expiries, FitError, with_curve
from gpuprice._market.fit.forwards import Forwards, imply_forwards
from gpuprice._market.fit.smile import OUTLIER, fit_diffusion
from gpuprice._market.fit.surface import TENORS, Smile, local_vols, smiles_at, with_lives_between
from gpuprice._market.fit.targets import BARE_PRICE, BARE_VOL, targets_of
from gpuprice._market.quotes import Vols, imply, sides_of
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.pricer import price_rows

# Each takes up to three of the times that a local vol may have.
_MOST_EXPIRIES_AND_DIVIDENDS = MOST_ENTRIES // 3
# Of a price, as a share of the spot.
_ROUNDING = 1e-12


class Fit(NamedTuple):
    """`smiles` are by life without the hours of the day, which are `hours`, and `tenors` by name.

    `rows` are the quotes with the fitted yields. `local_vols` has rows of time, spot and vol.
    """

    rows: Rows
    vols: Vols
    expiries: Expiries
    hours: float
    forwards: Forwards
    smiles: dict[float, Smile]
    tenors: dict[str, Smile]
    local_vols: Floats

    @property
    def carry(self) -> Carry:
        return self.forwards.carry


class Repriced(NamedTuple):
    """NaN for a quote that is invalid. `within_spread` is 0 or 1, and NaN where there is no spread."""

    fitted_vol: Floats
    fitted_price: Floats
    within_spread: Floats
    outlier: Floats


def fit_underlying(rows: Rows, quotes: Mapping[str, Floats], settings: Settings, backend: Backend) -> Fit:
    """Only plain Americans and Europeans are fitted to. Raises FitError."""
    used = _is_usable(rows)
    if not used.any():
        raise FitError("it has no valid quote of an American or a European with time left")
    book, (bid, mid, ask) = rows.book.take(used), sides_of(quotes, used.size)[:, used]
    if book.is_future.any() and np.ptp(book.spot):
        raise FitError("its quotes are on several futures: give each future a name of its own in underlying")
    expiries = Expiries.of(rows.calendar_lives[used], book.maturity)
    if (
        count := expiries.lives.size + Carry.of(book, expiries).dividends.shape[1]
    ) > _MOST_EXPIRIES_AND_DIVIDENDS:
        raise FitError(
            f"it has {count:,} expiries and dividends: give at most {_MOST_EXPIRIES_AND_DIVIDENDS}"
        )
    if (np.diff(expiries.lives) <= 0.0).any():
        raise FitError("its times of day put a later expiry before an earlier one: check as_of_time")
    mid = np.where(np.isnan(bid + ask), mid, 0.5 * (bid + ask))
    half = np.fmax(0.5 * (ask - bid), book.spot * np.where(ask > bid, settings.tol, BARE_PRICE))
    # The forwards and the dividends' effect need only the production scheme, whichever finds the vols.
    plain = Settings(tol=settings.tol)
    forwards = imply_forwards(book, mid, half, expiries, plain, backend)
    carry = forwards.carry
    rows = rows._replace(book=with_curve(rows.book, "dividend_yield", *carry.curve("dividend_yield")))
    vols = imply(rows, quotes, settings, backend)
    sides = [
        vols.numbers.get(name, np.full(used.size, np.nan)) for name in ("bid_vol", "implied_vol", "ask_vol")
    ]
    targets = targets_of(book.strike, np.array(sides)[:, used], expiries, carry, plain, backend)
    for place in set(range(expiries.lives.size)) - set(targets):
        forwards.remarks[place] = "no quote has a vol, so the smile is that of the expiries around it"
    diffusion = fit_diffusion(list(targets.values()), float(expiries.lives[-1]))

    hours = 0.0 if rows.hours is None else float(np.median(rows.hours[used]))
    lives = with_lives_between(expiries.calendar_lives)
    tenors = {name: days / DAYS_A_YEAR for name, days in TENORS.items() if days / DAYS_A_YEAR <= lives[-1]}
    times = later_by(np.array([*lives, *tenors.values()]), np.array(hours)).clip(max=expiries.lives[-1])
    times[lives.searchsorted(expiries.calendar_lives)] = expiries.lives
    smiles = smiles_at(diffusion, carry, times, plain, backend)
    if not all(own.vols.size for own in smiles):
        raise FitError("its vols are above 1000%, which no price may have: check the quotes and the spot")
    by_life = dict(zip(lives.tolist(), smiles, strict=False))
    by_tenor = dict(zip(tenors, smiles[lives.size :], strict=True))
    return Fit(rows, vols, expiries, hours, forwards, by_life, by_tenor, local_vols(diffusion, carry))


def reprice(fit: Fit, quotes: Mapping[str, Floats], settings: Settings, backend: Backend) -> Repriced:
    """At the vols that `revalue` reads from the smiles."""
    book, is_valid = fit.rows.book, fit.rows.status == Status.OK
    lives = np.repeat(list(fit.smiles), [own.vols.size for own in fit.smiles.values()])
    strikes, vols = np.hstack([[own.strikes, own.vols] for own in fit.smiles.values()])
    smiles, vol = (
        Smiles.of(np.zeros(lives.size, np.intp), lives, strikes, vols),
        np.full(is_valid.size, np.nan),
    )
    strikes = np.where(book.strike > 0.0, book.strike, book.spot)[is_valid]
    vol[is_valid] = smiles.at(np.zeros(strikes.size, np.intp), fit.rows.calendar_lives[is_valid], strikes)
    price, error, *_ = price_rows(fit.rows._replace(book=book._replace(vol=vol)), settings, backend)

    bid, mid, ask = sides_of(quotes, is_valid.size)
    has_spread = ~np.isnan(np.fmax(bid, ask))
    low, high = np.where(has_spread, np.nan_to_num(bid), mid), np.where(has_spread, ask, mid)
    beyond = np.fmax(low - price, price - high) - _ROUNDING * book.spot
    at_the_money_vega = book.spot * np.sqrt(book.maturity.clip(0.0) / (2.0 * np.pi))
    half = np.fmax(
        np.where(high > low, 0.5 * (high - low), BARE_VOL * at_the_money_vega), BARE_PRICE * book.spot
    )
    is_judged = ~np.isnan(beyond)
    return Repriced(
        vol,
        price,
        np.where(is_judged & has_spread, beyond <= 0.0, np.nan),
        np.where(is_judged, beyond > (OUTLIER - 1.0) * half + error, np.nan),
    )


def _is_usable(rows: Rows) -> Mask:
    book = rows.book
    is_usable: Mask = book.has_only({*CURVES, "dividends"}) & (rows.status == Status.OK)
    return is_usable & (np.minimum(book.maturity, np.minimum(book.strike, book.spot)) > 0.0)
