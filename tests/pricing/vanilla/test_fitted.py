"""The fitted grids, which are chosen beforehand."""

import numpy as np
import pytest

import fit_links
import fit_steps
from gpuprice._pde.core.schedule import LINK_TIMINGS, fits
from gpuprice._pricing.common.closed_forms import Puts
from gpuprice._pricing.vanilla.rules import RULES
from support.samples import PUT, PUT_PRICE


def test_the_stored_steps_are_those_of_the_fit_and_are_exact_on_straight_lines():
    assert tuple((fit.nodes, steps) for steps, fit in fits().items()) == fit_steps.GRIDS
    for fit in fits().values():
        times = np.concatenate([np.zeros(4), fit.table[:, 0]])
        assert times[-1] == 1 and (np.diff(times[3:]) > 0).all()
        for k, (time, now, *past) in enumerate(fit.table):
            assert now * (1 + time) - np.dot(past, 1 + times[k : k + 4][::-1]) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 1e-5, 1e-6])
def test_on_fresh_puts_of_every_kind_the_estimate_holds_and_none_passes_wrongly(tol):
    of_error, of_tol = fit_steps.misses(fit_steps.random_puts(2000, seed=5, odd_share=0.5), tol)
    assert of_error.max() <= 1 and 0.1 < of_tol.max() < 0.8


def test_the_fit_marches_the_problems_that_the_engine_does():
    puts = Puts(*np.array([[0.95], [1.0], [0.3], [0.05], [0.01]]))
    table, _ = fit_steps.problems(puts, np.array([1e-7]))
    assert fit_steps.converged(table, 128) == pytest.approx(fit_steps.priced(puts, 1e-7)[0], abs=1e-7)


@pytest.mark.parametrize("timing", LINK_TIMINGS)
def test_the_steps_fitted_to_links_have_their_stored_error_on_fresh_periods(timing):
    errors, fit = fit_links.errors_on(timing, 8, seed=5), fits(timing)[8]
    assert np.sqrt(np.mean(errors(fit.table) ** 2)) == pytest.approx(fit.rms, rel=0.4)


def test_a_put_whose_estimate_misses_is_refined():
    puts = Puts(*np.array([[PUT["spot"] / PUT["strike"]], [1.0], [PUT["vol"]], [PUT["rate"]], [0.0]]))
    usual, refined = (fit_steps.priced(puts, 1e-5, own) for own in (RULES, RULES._replace(seen_errors=1e6)))
    assert refined[0] != usual[0]
    assert abs(refined[0] - PUT_PRICE / PUT["strike"]) <= refined[1] <= 1e-5
