import re

import numpy as np
import polars as pl
import pytest

from gpuprice._cli import check_book
from gpuprice._pde.backends import cpu, host
from gpuprice._pde.backends.cuda import stepwise
from support.command import invoke

BOOK = "option_type,spot,strike,maturity,vol,rate\nput,-1,100,1,0.3,0.1\nput,100,100,0.2,0.3,0.05\n"


def verdicts(output):
    return dict(re.findall(r"^(\w+ +\w+) +[\d,]+ +numpy .*  (ok|MISMATCH.*)$", output, re.MULTILINE))


@pytest.mark.parametrize(
    "rest",
    [pytest.param(slice(144, None), marks=pytest.mark.slow), slice(-2, -1)],
    ids=["every kind", "two kinds"],
)
def test_the_built_in_book_agrees_on_all_nine(device, monkeypatch, rest):
    # The simulation is slow, and the 144 everyday rows are all of one kind.
    book = check_book.BUILT_IN_BOOK
    monkeypatch.setattr("gpuprice._cli.check.BUILT_IN_BOOK", pl.concat([book[:144:29], book[rest]]))
    done = invoke("check", "--tol", 1e-3)
    assert done.exit_code == 0 and "OK: all 9 runs agree" in done.stdout
    assert list(verdicts(done.stdout).values()) == ["ok"] * 8 and device.name in done.stdout


def test_a_users_book_and_what_could_not_run(machine):
    machine.driver_status = 35
    done = invoke("check", "-", stdin=BOOK)
    assert done.exit_code == 0 and "OK: all 6 runs agree" in done.stdout
    assert "1 more have no price" in done.stdout
    assert "Not run (cuda sweep, cuda gtsv, cuda psor): the cuda backend cannot run" in done.stdout


def test_a_book_with_nothing_to_price_exits_2():
    done = invoke("check", "-", stdin=BOOK.replace(",100,100", ",x,100"))
    assert done.exit_code == 2 and "no row can be priced" in done.stderr


@pytest.mark.parametrize(
    ("module", "solver", "change", "culprits"),
    [
        (cpu, None, lambda values: values + 2 * np.spacing(values), ["cpu sweep"]),
        (stepwise, "gtsv", lambda values: values + 5e-10, ["cuda gtsv"]),
        (host, "psor", lambda values: values + 5e-8, ["numpy psor"]),
    ],
    ids=["the last bits between backends", "cuSPARSE", "between solvers"],
)
def test_a_mismatch_fails(machine, monkeypatch, module, solver, change, culprits):
    name = "fill" if module is cpu else "solve"
    right = getattr(module, name)

    def wrong(*arguments, **options):
        values = right(*arguments, **options)
        if module is cpu:
            return change(values)
        return list(map(change, values)) if options.get("solver") == solver else values

    monkeypatch.setattr(module, name, wrong)
    machine.driver_status = 0 if module is stepwise else 35
    done = invoke("check", "-", "--tol", 1e-3, stdin=BOOK)
    assert done.exit_code == 3 and "FAILED" in done.stdout
    failed = {
        " ".join(run.split()): verdict for run, verdict in verdicts(done.stdout).items() if verdict != "ok"
    }
    assert failed == dict.fromkeys(culprits, "MISMATCH in 1, first at row 2")
