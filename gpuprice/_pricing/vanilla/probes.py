"""Reads a contract's value at other spots from today's mesh. kernels/vanilla/probes.h is the twin.

A probe is an offset of log x from the contract's own. The second derivative of u jumps at a free boundary,
so a polynomial goes only through nodes on the probe's side of it.
"""

from collections.abc import Sequence
from math import floor, nan, sqrt

from gpuprice._pde.core.elementary import exp
from gpuprice._pricing.vanilla.closed_forms import NO_BOUND, squared
from gpuprice._pricing.vanilla.greeks import is_above_payoff
from gpuprice._pricing.vanilla.timeline import Timeline

# Centred on the nearest node, as for the Greeks, so that probes close to the spot share one polynomial.
_STENCIL = 7
# The error is at most this times the last difference, even where that comes from a jump of the second
# derivative; more if the stencil lies to one side. The difference before guards against a zero by chance.
_CENTRED_ERROR, _ONE_SIDED_ERROR, _EARLIER_SHARE = 0.02, 0.06, 0.1
# The places at which one grid is compared with the next.
_SAMPLES = 12
# A probe is left unread if interpolation would add more than this share of the tolerance.
READ_SHARE = 0.25


def _stirling(values: list[float], t: float) -> tuple[float, float]:
    """The polynomial through seven values, `t` cells from the middle one, and the size of its last
    differences.
    """
    odd = [0.5 * (values[3 + k] - values[3 - k]) for k in (1, 2, 3)]
    even = [(values[3 + k] - values[3]) + (values[3 - k] - values[3]) for k in (1, 2, 3)]
    third, fifth = odd[1] - 2.0 * odd[0], odd[2] - 4.0 * odd[1] + 5.0 * odd[0]
    fourth, sixth = even[1] - 4.0 * even[0], even[2] - 6.0 * even[1] + 15.0 * even[0]
    outer = third + 0.25 * t * fourth + (t * t - 4.0) * (1.0 / 20) * (fifth + t * (1.0 / 6) * sixth)
    value = values[3] + t * (odd[0] + 0.5 * t * even[0] + (t * t - 1.0) * (1.0 / 6) * outer)
    return value, abs(sixth) + _EARLIER_SHARE * abs(fifth)


class Reader:
    """Today's `values`, of which those from `lowest` to `highest` are on the obstacle."""

    def __init__(
        self, values: list[float], origin: int, spacing: float, x: float, has_obstacle: bool
    ) -> None:
        self.values, self.origin, self.spacing, self.per_cell = values, origin, spacing, 1.0 / spacing
        self.x, contact, ratio, at_node = x, [], exp(spacing), x * exp(-origin * spacing)
        for node, value in enumerate(values if has_obstacle else ()):
            if not is_above_payoff(value, at_node):
                contact.append(node)
            at_node *= ratio
        self.lowest, self.highest = (contact[0], contact[-1]) if contact else (len(values), -1)
        self.has_holes = len(contact) <= self.highest - self.lowest

    def at(self, offset: float, x: float) -> tuple[float, float]:
        """u at a probe, where x is `x`, and the error that reading it adds. u is NaN beyond the mesh."""
        position, nodes = self.origin + offset * self.per_cell, len(self.values)
        if not 0.0 <= position < nodes - 1:
            return nan, NO_BOUND
        cell = floor(position)
        if self.lowest <= cell < self.highest:
            return 1.0 - x, NO_BOUND if self.has_holes else 0.0
        if cell == self.highest:
            return self._beside_boundary(cell + 1, 1, cell + 1 - position, x)
        if cell + 1 == self.lowest:
            return self._beside_boundary(cell, -1, position - cell, x)

        start, stop = (self.highest + 1, nodes) if cell > self.highest else (0, self.lowest)
        if stop - start < _STENCIL:
            return nan, NO_BOUND
        centred = floor(position + 0.5) - _STENCIL // 2
        first = min(max(centred, start), stop - _STENCIL)
        value, size = _stirling(self.values[first:][:_STENCIL], position - (first + _STENCIL // 2))
        return value, size * (_CENTRED_ERROR if first == centred else _ONE_SIDED_ERROR)

    def _beside_boundary(self, node: int, side: int, cells: float, x: float) -> tuple[float, float]:
        """So many `cells` short of the first free `node`. The root of u less the payoff is nearly linear."""
        if not 0 <= node + 2 * side < len(self.values):
            return nan, NO_BOUND
        near, middle, far = (
            sqrt(max(self.values[own] - (1.0 - self.x * exp((own - self.origin) * self.spacing)), 0.0))
            for own in (node, node + side, node + 2 * side)
        )
        straight = near - cells * (middle - near)
        bent = straight + 0.5 * cells * (cells + 1.0) * ((far - middle) - (middle - near))
        excess = squared(min(max(bent, 0.0), near))
        return (1.0 - x) + excess, abs(excess - squared(max(straight, 0.0)))


class Samples:
    """Values at some nodes of a coarse mesh, across all the probes, against which finer meshes are judged."""

    def __init__(self, line: Timeline, values: list[float], origin: int, spacing: float) -> None:
        first = max(-floor(line.below / spacing) - 1, -origin)
        last = min(floor(line.above / spacing) + 1, len(values) - 1 - origin)
        cells = range(first, last + 1, (last - first) // _SAMPLES + 1)
        self.offsets, self.values = [own * spacing for own in cells], [values[origin + own] for own in cells]

    def change_to(self, reader: Reader) -> float:
        """The largest change. The reader's values then take the place of the earlier ones."""
        earlier, self.values = self.values, [reader.at(own, reader.x * exp(own))[0] for own in self.offsets]
        # The maximum passes over a NaN.
        return max(0.0, *(abs(own - other) for own, other in zip(self.values, earlier, strict=True)))


def time_value(line: Timeline, value: float, x: float) -> float:
    """u less the payoff. It is negative only where the holder has to wait."""
    payoff = max(1.0 - x, 0.0)
    return max(value - payoff, 0.0 if line.may_exercise_today else -payoff)


def read_probes(line: Timeline, reader: Reader, offsets: Sequence[float]) -> tuple[list[float], float]:
    """Their time values, with NaN for those left unread, and the most that reading adds to the error."""
    found, worst = [], 0.0
    for offset in offsets:
        value, error = reader.at(offset, x := line.x * exp(offset))
        is_read = error <= READ_SHARE * line.target
        found.append(time_value(line, value, x) if is_read else nan)
        worst = max(worst, error) if is_read else worst
    return found, worst
