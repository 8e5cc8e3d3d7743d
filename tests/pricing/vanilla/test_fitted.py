"""The fitted grids, which are chosen beforehand and never refined."""

import numpy as np
import pytest

import fit_steps
import gpuprice
from gpuprice._pde.accuracy import fitted
from gpuprice._pde.backends import cpu
from gpuprice._pde.core.jobs import run
from gpuprice._pde.core.problem import Stage
from gpuprice._pde.core.schedule import fits
from support.samples import PUT, PUT_PRICE


def test_the_stored_steps_are_those_of_the_fit_and_are_exact_on_straight_lines():
    assert tuple((fit.nodes, steps) for steps, fit in fits().items()) == fit_steps.GRIDS
    for fit in fits().values():
        times = np.concatenate([np.zeros(4), fit.table[:, 0]])
        assert times[-1] == 1 and (np.diff(times[3:]) > 0).all()
        for k, (time, now, *past) in enumerate(fit.table):
            assert now * (1 + time) - np.dot(past, 1 + times[k : k + 4][::-1]) == pytest.approx(1, abs=1e-8)


def test_on_fresh_puts_of_every_kind_the_estimate_holds_and_none_passes_wrongly():
    puts, tol = fit_steps.random_puts(8000, seed=5, odd_share=0.5), 10 ** np.linspace(-6.5, -3, 8000)
    table, size, target = fit_steps.problems(puts, tol)
    taken, solution = run(fitted.solve(Stage(*table), size, target), lambda batches: cpu.solve(batches, 1))
    missed = np.abs(solution.values - fit_steps.converged(table.take(taken, axis=1), 128))
    assert np.unique(solution.plan.steps).size == len(fitted.LEVELS)
    assert np.mean(missed <= solution.errors) > 0.99
    assert (missed < 0.8 * target[taken]).all()


@pytest.mark.parametrize("spot", [100.0, [100.0, 100.0]])
def test_a_put_whose_estimate_misses_is_refined(monkeypatch, spot):
    usual = gpuprice.price(**PUT | {"spot": spot})
    monkeypatch.setattr(fitted, "_SEEN_ERRORS", 1e6)
    refined = gpuprice.price(**PUT | {"spot": spot})
    assert np.all(refined.status == "ok") and np.all(refined.price != usual.price)
    assert np.all(np.abs(refined.price - PUT_PRICE) <= refined.error)
