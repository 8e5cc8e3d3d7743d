"""Contracts of one kind, from their solution to their prices and Greeks."""

import numpy as np

from gpuprice._base.arrays import Floats
from gpuprice._base.settings import BASKET_GREEKS, GREEKS, Settings
from gpuprice._book.book import Book
from gpuprice._book.columns import BASKET_TERMS, HESTON_TERMS
from gpuprice._pde.backends.backend import Backend
from gpuprice._pricing.common.valuation import ROUNDING, Valuation
from gpuprice._pricing.two_factor import basket, fourier, greeks
from gpuprice._pricing.two_factor.refinement import Grids, Model, Solution

# A worthless asset still needs a mesh. This share of the scale stands for it.
_LEAST_SPOT = 1e-13
# A value this near to its payoff, as a share of the scale, is the payoff but for the readout.
_EXERCISED = 1e-8
# To divide a strike by a probe is to multiply the spot by it, and to divide the price. So a Greek is
# multiplied by this power of the probe, or else divided by it.
_POWERS = {"delta": 0, "gamma": 1, "speed": 2}


@np.errstate(all="ignore")  # Formulas run on every row, and are used where they hold.
def value_alike(
    given: Book, model: Model | None, probes: Floats, settings: Settings, backend: Backend
) -> Valuation:
    """Each row with its strike divided by each of its `probes` in turn. With no model, they need no grid."""
    is_basket, grids = bool(given.is_basket[0]), model and Grids(model, settings, backend)
    scale = np.maximum(given.spot[:, None] * probes, given.strike[:, None])
    book = given._replace(spot=np.maximum(given.spot, _LEAST_SPOT * np.abs(given.strike) + 1e-100))
    solution = _solved(book, probes, scale, grids, settings)

    sign, held = np.where(book.is_call, 1.0, -1.0)[:, None], solution.taylor[0, 0]
    level, slopes = basket.underlying(given) if is_basket else (given.spot, np.ones((1, len(probes))))
    is_allowed = book.may_exercise_at(np.zeros(len(probes))) | (book.maturity == 0.0)
    payoff = np.where(is_allowed[:, None], sign * (level[:, None] * probes - book.strike[:, None]), -np.inf)
    price = np.maximum(np.maximum(held, payoff), 0.0) / probes
    error = (solution.error + ROUNDING * (scale + np.abs(held))) / probes
    found = np.empty((0, probes.size))
    if settings.greeks:
        live = (greeks.of_baskets if is_basket else greeks.of_heston)(book, probes, solution, grids)
        # The readout can overshoot beside the boundary. With flat terms, more time never harms an American.
        is_flat = book.has_only({*HESTON_TERMS, *BASKET_TERMS, "basket_type"}) & book.is_american
        live["theta"] = np.where(is_flat[:, None], live["theta"].clip(max=0.0), live["theta"])
        is_exercised = (held <= payoff + _EXERCISED * scale) & (payoff > 0.0)
        is_spent = is_exercised if grids else (book.maturity == 0.0)[:, None]
        spent = dict(zip(("delta", "delta_2"), sign * slopes[:, :, None] * (payoff > 0.0), strict=False))
        each = (
            np.where(is_spent, spent.get(name, 0.0), live[name]) * probes ** _POWERS.get(name, -1)
            for name in GREEKS + BASKET_GREEKS * is_basket
        )
        found = np.array([own.ravel() for own in each])
    # Adding zero clears the sign of a -0.0.
    return Valuation(
        price.ravel() + 0.0, error.ravel(), np.repeat(solution.failed, probes.shape[1]), found + 0.0, {}
    )


def _solved(book: Book, probes: Floats, scale: Floats, grids: Grids | None, settings: Settings) -> Solution:
    if grids:
        amounts = np.abs(basket.Frame.of(book).amounts).max(axis=0) if book.is_basket[0] else book.spot
        sizes = np.maximum(amounts[:, None] * probes, np.abs(book.strike)[:, None])
        return grids.refine(book, probes, sizes, settings.tol_in_2d * np.where(scale > 0.0, scale, sizes))
    solution = Solution.blank(probes)
    if (rows := np.flatnonzero(book.maturity > 0.0)).size:
        solution.taylor[:, :, rows], solution.error[rows, 0] = fourier.european(
            book.take(rows), settings.greeks
        )
    return solution
