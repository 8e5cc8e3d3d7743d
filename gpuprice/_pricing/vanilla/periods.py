"""Joins pieces into periods, and turns a period into a stage. kernels/vanilla/periods.h is the twin.

A curve cuts no period. In variance time, and with x and u scaled by how far the interest and the payout are
ahead of their averages, the equation has the period's constant coefficients. Only the obstacle then moves.
"""

from dataclasses import dataclass, field
from math import sqrt
from typing import NamedTuple

from gpuprice._pde.core.elementary import exp, log
from gpuprice._pde.core.problem import ABSENT, NEGLIGIBLE, Stage
from gpuprice._pricing.vanilla.closed_forms import ROOT_TWO_PI, squared
from gpuprice._pricing.vanilla.contract import Contract
from gpuprice._pricing.vanilla.rules import Rules
from gpuprice._pricing.vanilla.timeline import LEAST_VARIANCE, Event, Market, Timeline

# The chance that cash takes the whole spot falls as exp(-this z^2): below a normal's half, as z is rough.
WIPE_OUT_TAIL = 0.4
# A curve's point counts the more, the nearer it is to today: up to where the spot could have reached the
# boundary, which is at least this many deviations below the strike, or to this share of the variance.
_CLEARANCE, _NEAREST_POINT = 0.7, 0.03
# A mild point cuts a period too, if to march across it would take more steps than these.
_MOST_STEPS_FOR_A_POINT = 128.0
# An error at the free boundary counts in full once the chance to get there is one in this many.
CHANCE_WEIGHT = 10.0
# The first steps from a kink cancel each other's errors by large weights, which amplify any change of the
# market in about this share of the period.
_EARLY_SHARE = 0.1
# Past this `wipe_out_size`, what happens at the lowest spots matters to the steps and to the meshes.
FELT_WIPE_OUT = 0.02
# Over this many periods their erratic errors average out, and each dividend wipes out only a few of the
# paths.
MANY_PERIODS, FELT_AMONG_MANY = 64, 0.1


@dataclass(slots=True)
class Allowance:
    """The terms of a period's error. allowances.py sets them, and says what each multiplies."""

    by_steps_2: float = 0.0
    by_steps_4: float = 0.0
    by_fit: float = 0.0
    beside_fit: float = 0.0
    layer: float = 0.0
    layer_steps: float = 0.0
    felt: float = 0.0
    unsettled: float = 0.0
    first_gain: float = 0.0
    early_return: float = 0.0
    by_area_2: float = 0.0
    by_area: float = 0.0
    boundary: float = 0.0
    clipping: float = 0.0
    aliasing: float = 0.0
    cut_mass: float = 0.0
    older_wipe_out: float = 0.0
    since: float = 0.0
    curvature: float = 0.0
    curvature_age: float = 0.0
    interpolation: float = 0.0
    before: float = 0.0
    weight: float = 1.0
    starts_sharp: bool = False
    prefers_fit: bool = False
    is_beside: bool = False


@dataclass(slots=True)
class Period:
    """Pieces that are marched as one link, from the `event` at their end.

    Attributes:
        free_boundaries: As for a Batch. With none, the period has no obstacle.
        is_kinked: Whether the holder's choice at the event leaves a kink.
        roughness: How much the gain for each unit of variance changes within it, times its variance.
        early_roughness: The part of that which comes in its first steps.
        deviation: That of log x from today to its end.
        until: The variance from its start back to the last chance to exercise.
        is_moving: Whether its mesh, which meshes.py places, follows the forward.
        wipe_out: The size of the kink where its cash takes the whole spot. wipe_outs.py sets it, and those
            of an older one.
        ladder: Where its kind of schedule starts among the grids, of which grids.py picks its levels.
    """

    first: int
    event: Event
    free_boundaries: int
    is_kinked: bool
    wipe_out_chance: float
    exercise_chance: float
    count: int = 0
    market: Market = field(default_factory=Market)
    gain: float = 0.0
    roughness: float = 0.0
    early_roughness: float = 0.0
    deviation: float = 0.0
    until: float = 0.0
    is_moving: bool = False
    below: float = 0.0
    above: float = 0.0
    wipe_out: float = 0.0
    older_wipe_out: float = 0.0
    older_age: float = 0.0
    allowance: Allowance = field(default_factory=Allowance)
    ladder: int = 0
    step_level: int = 0
    cell_level: int = 0

    @property
    def pieces(self) -> range:
        return range(self.first, self.first + self.count)


def wipe_out_size(own: Contract, period: Period) -> float:
    """The size of the kink where the period's cash takes the whole spot, times the chance of that."""
    return min(period.event.cash / own.strike, 1.0) * period.wipe_out_chance


def find_chances(own: Contract, line: Timeline) -> None:
    """Gives each piece three bounds. The last two are set only at expiry and at dividends.

    They are on the chance that cash has taken the whole spot by the next dividend, on the chance to be where
    exercise pays, and on the share of the piece's gain that exercise can be expected to earn. Dividends only
    take a call further from exercise, so its bounds leave them out.
    """
    has_tail = line.gain > 0.0 and (own.is_call or not line.has_dividends)
    height = line.lowest - (log(line.onset) if has_tail and line.onset < 1.0 else 0.0)
    variance = carry = least_carry = shrink = paid = chance = 0.0
    since = len(line.pieces)
    for i, piece in reversed(list(enumerate(line.pieces))):
        variance, carry = variance + piece.market.variance, carry + piece.market.carry
        least_carry = min(least_carry, carry)
        distance = height + least_carry - 0.5 * variance
        if (
            has_tail
            and distance > 0.0
            and (i == 0 or piece.event.has_dividend)
            and distance * distance > variance
        ):
            square = distance * distance / variance
            density = exp(-0.5 * square) * (1.0 / ROOT_TWO_PI)
            piece.earned_share = piece.exercise_chance = density / sqrt(square)
            if line.onset < 1.0:  # The gain rises from zero at the onset, as a put's payoff does.
                piece.earned_share = min(density * sqrt(variance) / (1.0 + square), piece.exercise_chance)
        if piece.event.retained < 1.0:
            shrink -= log(piece.event.retained)
        if piece.event.cash > 0.0:
            paid += piece.event.cash / line.least_spot * exp(shrink + (carry if own.is_call else -carry))
            fall = max(-log(paid + NEGLIGIBLE) - 0.5 * variance, 0.0)
            chance = max(chance, exp(-WIPE_OUT_TAIL * fall * fall / variance))
            for earlier in line.pieces[i:since]:
                earlier.wipe_out_chance = chance
            since = i


def join_into_periods(rules: Rules, own: Contract, line: Timeline) -> tuple[list[Period], float]:
    """The periods from expiry back to today, and a bound on the value of the exercise that they leave out."""
    has_one_boundary = not line.has_negative_yield or not (line.has_dividends or line.inflation > 1.0)
    most_share = rules.premium_share * line.target / (line.gain * line.inflation + NEGLIGIBLE)
    whole = to_today = line.whole.variance
    layer = min(sqrt(whole), 0.5 * whole / (line.gain + NEGLIGIBLE))
    clearance = max(line.lowest + _CLEARANCE * layer - line.shrink - line.cash, 0.0)
    nearest = min(max(clearance * clearance, _NEAREST_POINT * whole), whole)
    periods: list[Period] = []
    neglected = largest_bump = gap_chance = 0.0
    for i, piece in enumerate(line.pieces):
        market, event = piece.market, piece.event
        if i == 0 or event.has_dividend:
            bounds = piece.exercise_chance, piece.earned_share
        gain = max(market.gain, 0.0) if own.is_american else 0.0
        gap_chance = max(gap_chance, piece.wipe_out_chance) if piece.in_gap else 0.0
        wiped_out = gap_chance if piece.waits_longer else piece.wipe_out_chance
        chance, share = (wiped_out, wiped_out) if piece.in_gap else bounds
        is_held = gain > 0.0 and (share > most_share or chance * line.onset > rules.rare_exercise)
        if not is_held:
            neglected += gain * line.inflation * share
        starts = (
            i == 0 or event.has_dividend or event.may_exercise or is_held != bool(periods[-1].free_boundaries)
        )
        starts = starts or (is_held and piece.in_gap != line.pieces[i - 1].in_gap)
        if not starts and is_held:
            reach = max(to_today, nearest)
            change, risk = _at_point(rules, line, market, line.pieces[i - 1].market, reach, chance)
            roughness = change * whole / reach
            is_costly = rules.curve_error * roughness * whole > squared(_MOST_STEPS_FOR_A_POINT) * line.target
            starts = is_costly or risk > rules.sharp_share * line.target
            if not starts:
                largest_bump = max(largest_bump, risk)
                periods[-1].roughness += roughness
                periods[-1].early_roughness += change / squared(periods[-1].market.variance)
        if starts:
            is_kinked = event.may_exercise or (own.is_call and own.is_american and event.has_dividend)
            # In a gap only the lowest spots are exercised, which the dividend would wipe out.
            boundaries = (2 - (has_one_boundary or piece.in_gap)) * is_held
            periods.append(Period(i, event, boundaries, is_kinked, piece.wipe_out_chance, chance))
        period = periods[-1]
        period.count += 1
        period.exercise_chance = max(period.exercise_chance, chance)
        period.market = period.market.plus(market)
        period.gain += gain if is_held else 0.0
        to_today -= market.variance

    variance = until = 0.0
    for period in reversed(periods):
        variance += period.market.variance
        period.deviation, period.until = sqrt(variance), until
        period.roughness *= period.market.variance
        early = period.early_roughness * squared(_EARLY_SHARE * period.market.variance)
        period.early_roughness = min(early * period.market.variance, period.roughness)
        until = 0.0 if period.is_kinked or period.free_boundaries else until + period.market.variance
    return periods, neglected + rules.bump_weight * largest_bump


def _at_point(
    rules: Rules, line: Timeline, market: Market, later: Market, reach: float, chance: float
) -> tuple[float, float]:
    """At a curve's point: a mild change of the gain for each unit of variance, and the risk of not cutting.

    A sharp change, as at a weekend, is all risk. So is a corner: where the gain changes its sign for some x,
    those are best exercised at the very point, which steps miss by an error of first order.
    """
    earned, forgone = market.interest / market.variance, market.payout / market.variance
    later_earned, later_forgone = later.interest / later.variance, later.payout / later.variance
    change = abs(earned - later_earned) + line.onset * abs(forgone - later_forgone)
    level = abs(earned + later_earned) + line.onset * abs(forgone + later_forgone)
    net, later_net = earned - forgone, later_earned - later_forgone
    has_corner = earned * net < 0.0 or later_earned * later_net < 0.0
    is_sharp = change > 0.5 * rules.sharp_change * level
    # Where the payout nearly cancels the interest, a small change of either is a large one of the gain.
    is_sharp |= not has_corner and abs(net - later_net) > rules.sharp_change * abs(net + later_net)
    risk = change * min(market.variance, later.variance) if is_sharp else 0.0
    if has_corner:
        width = change / ((level + NEGLIGIBLE) * sqrt(reach))
        risk += (
            rules.corner_error
            * change
            * line.whole.variance
            * min(width, 1.0)
            * min(CHANCE_WEIGHT * chance, 1.0)
        )
    return 0.0 if is_sharp else change, risk


class Shift(NamedTuple):
    """For the Greeks: all vols and zero rates move up, or today moves back by a share of its piece."""

    vol: float = 0.0
    rate: float = 0.0
    longer: float = 0.0


def _shifted_piece(own: Contract, line: Timeline, piece: int, shift: Shift) -> Market:
    market = line.pieces[piece].market
    years, variance, slope, interest, payout = (
        market.times(1.0 + shift.longer) if piece == len(line.pieces) - 1 else market
    )
    variance = max(variance + shift.vol * (slope + shift.vol * years), LEAST_VARIANCE)
    # A future's yield moves with the rate.
    rise, with_it = shift.rate * years, shift.rate * years * own.quote
    if own.is_call:
        return Market(years, variance, slope, interest + with_it, payout + rise)
    return Market(years, variance, slope, interest + rise, payout + with_it)


def shifted(own: Contract, line: Timeline, period: Period, shift: Shift) -> Market:
    whole = Market()
    for piece in period.pieces:
        whole = whole.plus(_shifted_piece(own, line, piece, shift))
    return whole


def stage_of(own: Contract, line: Timeline, period: Period, market: Market) -> Stage:
    """Today's period has a node at today's spot, and the others at the strike."""
    event, frame = period.event, market.carry if period.is_moving else 0.0
    cash = event.cash / own.strike
    jump = (1.0, 0.0, event.retained, cash) if own.is_call else (event.retained, cash, 1.0, 0.0)
    factor, amount, weight, weight_slope = jump
    # Only an American call gains by exercising just before a dividend. Any other exercise comes after it.
    is_before = own.is_call and own.is_american and event.has_dividend
    return Stage(
        diffusion=0.5 * market.variance,
        drift=market.carry - frame - 0.5 * market.variance,
        decay=market.interest,
        kink=-(line.moneyness + frame) if period.pieces.stop == len(line.pieces) else 0.0,
        growth=-frame,
        below=period.below,
        above=period.above,
        obstacle_intercept=1.0 if period.free_boundaries else ABSENT,
        payoff_intercept=1.0 if is_before else weight + amount if event.may_exercise else ABSENT,
        payoff_slope=1.0 if is_before else factor + weight_slope,
        jump_factor=factor,
        jump_amount=amount,
        weight_intercept=weight,
        weight_slope=weight_slope,
    )


def tilts_of(
    own: Contract, line: Timeline, period: Period, shift: Shift, whole: Market, times: list[float]
) -> list[float]:
    """At each of the `times`, how far the interest and the payout are ahead of their shares of `whole`."""
    tilts: list[float] = []
    passed = Market()
    for piece in period.pieces if period.count > 1 and period.free_boundaries else ():
        market = _shifted_piece(own, line, piece, shift)
        per_variance = 1.0 / market.variance
        for time in times[len(tilts) // 2 : -1]:
            if (share := (time * whole.variance - passed.variance) * per_variance) > 1.0:
                break
            tilts.append(passed.interest + share * market.interest - time * whole.interest)
            tilts.append(passed.payout + share * market.payout - time * whole.payout)
        passed = passed.plus(market)
    return tilts + [0.0] * (2 * len(times) - len(tilts))
