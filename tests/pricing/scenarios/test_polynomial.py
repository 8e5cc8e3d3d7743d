"""The polynomial across markets, on functions whose values are known."""

import numpy as np
import pytest

from gpuprice._pricing.scenarios import vanillas
from gpuprice._pricing.scenarios.polynomial import Ladder, interpolate

LADDER = Ladder(tuple(vanillas._RULES.values()), vanillas._LEVELS, 1.0)


def interpolated(function, allowed, scenarios=200, families=1, ladder=LADDER):
    places, asked = np.random.default_rng(0).uniform(-1, 1, (2, scenarios, families)), []

    def evaluate(chosen, nodes):
        asked.extend(nodes.tolist())
        return function(*nodes.T[:, :, None, None], chosen) + 0 * places[0][:, chosen], np.zeros(chosen.size)

    value, error = interpolate(ladder, list(places), np.full(places[0].shape, allowed), evaluate)
    return np.abs(value - function(*places, np.arange(families))), error, asked


def test_a_low_degree_is_exact_from_the_first_nodes_which_have_the_corners():
    miss, error, asked = interpolated(lambda v, r, _: 1 + v - 2 * r + v * r + 1e-6 * v * v, 1e-9)
    assert miss.max() < 1e-14 and error.max() < 1e-9
    assert len(asked) == 8 and all([v, r] in asked for v in (-1, 1) for r in (-1, 1))


def test_nodes_are_added_until_a_smooth_function_is_met():
    miss, error, asked = interpolated(lambda v, r, _: np.exp(0.1 * v + 0.01 * r), 1e-5)
    assert (miss <= error).all() and error.max() <= 1e-5
    assert 8 < len(asked) == len({tuple(own) for own in asked})


@pytest.mark.parametrize("power", [1, 2, 3])
@pytest.mark.parametrize("last", LADDER.levels)
def test_the_error_covers_a_kink_in_the_rate_wherever_it_is(power, last):
    kinks, ladder = np.linspace(-0.99, 0.99, 199), LADDER._replace(levels=range(LADDER.levels[0], last + 1))
    miss, error, _ = interpolated(
        lambda v, r, own: np.maximum(r - kinks[own], 0) ** power, 0.0, 200, 199, ladder
    )
    assert (miss <= error).all()


def test_few_scenarios_get_no_nodes():
    miss, _, asked = interpolated(lambda v, r, _: v + r, 1.0, scenarios=10)
    assert np.isnan(miss).all() and not asked
