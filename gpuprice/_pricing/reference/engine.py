"""A book by an independent method: what each covers, and its results in money."""

from collections.abc import Iterator

import numpy as np

from gpuprice._base.arrays import Floats, Indices
from gpuprice._base.errors import InputError
from gpuprice._base.settings import GREEKS, STEPS_RANGE, Settings
from gpuprice._book.book import Book, LocalVol
from gpuprice._book.columns import CURVES
from gpuprice._pricing.common import local_vol
from gpuprice._pricing.common.timeline import Timeline, timelines, total
from gpuprice._pricing.common.valuation import Valuation
from gpuprice._pricing.reference import classic, mol, refinement
from gpuprice._pricing.reference.refinement import Method, Refined

# The terms that each method reads; fd is a classic scheme here. Only mol takes a bend in a curve.
_ACCEPTS = {
    "mol": CURVES | {"dividends", "exercise_times", "absorb_at", "local_vol"},
    "fem": CURVES,
    "fd": CURVES,
}
_PHRASES = {"average": "an Asian", "exercise_times": "a Bermudan", "local_vol": "a local vol"}
# The share of the tolerance that is put down to truncating the domain.
_TRUNCATION_SHARE = 0.01
# Below this deviation, the meshes cannot be told apart from a point.
_LEAST_DEVIATION = 1e-6
# Past this factor from the strike, they are all but empty.
_FARTHEST = 1e8
# For vega and rho: a share of the vol, and a rate. They are large, as a mesh that adapts is not smooth in
# them.
_VOL_SHIFT, _RATE_SHIFT = 0.02, 0.002
# A price within this share of the payoff is the payoff, but for rounding.
_CONTACT = 1e-12
# The nodes and steps for a boundary. Its error is this times their difference: where it comes back before a
# dividend, it converges slowly.
_BOUNDARY_SIZES, _BOUNDARY_ERROR = ((385, 64), (769, 128)), 3.0


def value(book: Book, settings: Settings) -> Valuation:
    """For a book whose rows are all valid. Those that the method does not cover are refused."""
    valuation = Valuation.refused(book.spot.size, settings, {})
    valuation = valuation._replace(error=valuation.error.copy())
    with np.errstate(all="ignore"):  # Formulas run on all of a part's rows, and are used where they hold.
        for rows, timeline, surface in _parts(book, np.zeros(book.spot.size)):
            refusals = _refusals(book.take(rows), timeline, settings)
            valuation.refusals.update({int(rows[row]): message for row, message in refusals.items()})
            is_covered, is_over = ~np.isin(np.arange(rows.size), list(refusals)), timeline.end[-1] == 0.0
            if (own := np.flatnonzero(is_covered & is_over)).size:
                valuation.put(rows[own], _payoff(timeline.take(own), settings))
            if (own := np.flatnonzero(is_covered & ~is_over)).size:
                valuation.put(rows[own], _solved(timeline.take(own), surface, settings))
    return valuation


def exercise_boundary(book: Book, time: Floats, settings: Settings) -> Floats:
    """By the method of lines, for each row at its time before expiry: the boundary, NaN, and its error."""
    region = np.full((3, time.size), np.nan)
    with np.errstate(all="ignore"):
        for rows, timeline, surface in _parts(book, time):
            for message in _refusals(book.take(rows), timeline, settings).values():
                raise InputError(message)
            if (own := np.flatnonzero(timeline.exercise_may_pay()[0])).size:
                timeline = timeline.take(own)
                rough, fine = (mol.boundary(timeline, surface, *size) for size in _BOUNDARY_SIZES)
                # As for the production method, spots that a dividend could take whole are left out.
                is_low = (fine < 2.0 * total(timeline.cash)) & (fine < 0.5 * timeline.strike)
                fine[~timeline.is_call & is_low] = np.nan
                region[0, rows[own]] = fine
                region[2, rows[own]] = _BOUNDARY_ERROR * np.abs(fine - np.nan_to_num(rough))
    return region


def _parts(book: Book, since: Floats) -> Iterator[tuple[Indices, Timeline, LocalVol | None]]:
    for rows, timeline in timelines(book, since, local_vol.cuts(book)):
        is_local = np.isnan(timeline.variance[0])
        for chosen, surface in (~is_local, None), (is_local, book.local_vol):
            if chosen.any():
                yield rows[chosen], timeline.take(chosen), surface


def _refusals(book: Book, timeline: Timeline, settings: Settings) -> dict[int, str]:
    earned = np.where(timeline.is_call, timeline.payout, timeline.interest)
    is_live, ratio = timeline.end[-1] > 0.0, timeline.spot / timeline.strike
    least_variance = _LEAST_DEVIATION**2 * timeline.duration / timeline.duration.sum(axis=0)
    is_still = (timeline.variance < least_variance).any(axis=0)
    terms = book.terms()
    unread = [term for term in terms if term not in _ACCEPTS[settings.method]]
    # What is not covered, each with its rows, and whether the method of lines would cover it.
    gaps = [(_PHRASES.get(own, own), terms[own], own in _ACCEPTS["mol"]) for own in unread]
    is_extreme = is_live & ~((ratio * _FARTHEST > 1.0) & (ratio < _FARTHEST))
    gaps.append(("a time with no vol", is_live & is_still, False))
    gaps.append(("a spot or a strike of next to nothing", is_extreme, False))
    if settings.method == "mol":
        has_two = (timeline.exercise_may_pay() & (earned < 0.0)).any(axis=0)
        gaps.append(("the two exercise boundaries of negative rates", np.asarray(has_two), False))
    else:
        gaps.append(("a curve", timeline.periods > 1, True))
    if settings.scheme:
        gaps.append(("so low a vol beside the carry", is_live & ~classic.is_in_range(timeline), True))
    refusals: dict[int, str] = {}
    for kind, rows, is_for_mol in sorted(gaps, key=lambda gap: gap[2]):
        cure = "method mol, or fd with no scheme" if is_for_mol else "method fd with no scheme"
        for row in np.flatnonzero(rows).tolist():
            refusals.setdefault(row, f"{settings.method_name} does not cover {kind}: use {cure}")

    if settings.scheme == "explicit":
        nodes, steps = refinement.method_of(settings, 1, None).sizes[-1]
        assert nodes is not None
        needed = classic.stable_steps(timeline, nodes)
        for row in np.flatnonzero(is_live & (needed > steps)).tolist():
            is_possible = needed[row] <= STEPS_RANGE[1]
            cure = "or fewer nodes" if is_possible else "which is past the limit, so give fewer nodes"
            refusals.setdefault(
                row,
                f"steps is {steps}, which is unstable for scheme explicit on {nodes} nodes: give at least "
                f"{needed[row]}, {cure}",
            )
    return refusals


def _payoff(timeline: Timeline, settings: Settings) -> Valuation:
    price = np.maximum(timeline.sign * (timeline.spot - timeline.strike), 0.0)
    greeks = np.zeros((len(GREEKS) * settings.greeks, price.size))
    greeks[:1] = timeline.sign * (price > 0.0)
    return Valuation.exact(price, np.maximum(timeline.spot, timeline.strike), greeks)


def _solved(timeline: Timeline, surface: LocalVol | None, settings: Settings) -> Valuation:
    method, strike = refinement.method_of(settings, len(timeline.end), surface), timeline.strike
    allowed = settings.tol * np.maximum(timeline.spot / strike, 1.0)
    if settings.fixes_grid:
        refined = refinement.on_fixed_grid(method, timeline)
    else:
        refined = refinement.refine(method, timeline, (1.0 - _TRUNCATION_SHARE) * allowed)
    payoff = np.maximum(timeline.sign * (timeline.spot - strike), 0.0)
    is_absorbed = timeline.spot == timeline.absorb_at
    least = payoff * (timeline.may_exercise_today | is_absorbed)
    failed = ~np.isfinite(refined.values[0] + refined.errors) & ~is_absorbed
    price = np.where(failed | is_absorbed, least, np.maximum(refined.values[0] * strike, least))
    error = (np.where(is_absorbed, 0.0, refined.errors) + _TRUNCATION_SHARE * allowed) * strike
    error = np.where(failed, np.maximum(timeline.spot, strike), error)
    greeks = np.empty((0, price.size))
    if settings.greeks:
        greeks = _greeks(timeline, surface, settings, method, refined)
        is_exercised = (price <= least * (1.0 + _CONTACT)) & (least > 0.0)
        greeks = np.where(is_exercised | is_absorbed, _payoff(timeline, settings).greeks, greeks)
    return Valuation(price, error, failed, greeks, {})


def _greeks(
    timeline: Timeline, surface: LocalVol | None, settings: Settings, method: Method, refined: Refined
) -> Floats:
    """Theta follows from the equation. Vega and rho are central differences, on each contract's last size."""
    spot, (price, first, second, third) = timeline.spot, refined.values * timeline.strike
    variance = timeline.variance[0]
    if surface is not None:
        variance = surface.vol(spot, np.zeros_like(spot)) ** 2 * timeline.duration[0]
    theta = timeline.interest[0] * price - timeline.carry[0] * first - 0.5 * variance * (second - first)
    vol_shift = _VOL_SHIFT * np.sqrt((timeline.variance / timeline.duration).min(axis=0))
    if surface is not None:
        vol_shift = np.full(spot.size, _RATE_SHIFT)

    def shifted(vol: float, rate: float) -> Floats:
        own = timeline.shifted(vol * vol_shift, rate * _RATE_SHIFT)
        moved = surface and surface.shifted(vol * _RATE_SHIFT)
        solver, values = refinement.method_of(settings, len(own.end), moved), np.empty(spot.size)
        for level in np.unique(refined.levels).tolist():
            rows = np.flatnonzero(refined.levels == level)
            values[rows] = refinement.solve_in_parts(solver, own.take(rows), method.sizes[level]).values[0]
        return values * timeline.strike

    vega = (shifted(1.0, 0.0) - shifted(-1.0, 0.0)) / (2.0 * vol_shift)
    rho = (shifted(0.0, 1.0) - shifted(0.0, -1.0)) / (2.0 * _RATE_SHIFT)
    speed = (third - 3.0 * second + 2.0 * first) / spot**3
    return np.array(
        [first / spot, (second - first) / spot**2, theta / timeline.duration[0], vega, rho, speed]
    )
