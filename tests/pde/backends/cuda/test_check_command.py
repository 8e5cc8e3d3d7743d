import json
import re

import numpy as np
import polars as pl
import pytest

from gpuprice._cli.checks import books, timings
from gpuprice._pde.backends import choice, cpu, host
from gpuprice._pde.backends.cuda import backend as cuda
from support.command import invoke

BOOK = "option_type,spot,strike,maturity,vol,rate\nput,-1,100,1,0.3,0.1\nput,100,100,0.2,0.3,0.05\n"


def verdicts(output):
    return dict(re.findall(r"^(\w+ +\w+) +[\d,]+ +numpy .*  (ok|MISMATCH.*)$", output, re.MULTILINE))


def test_the_built_in_book_agrees_on_all_nine(device, monkeypatch):
    # The simulation is slow, and the 144 everyday rows are all of one kind.
    book = books.BUILT_IN_BOOK
    monkeypatch.setattr("gpuprice._cli.check.BUILT_IN_BOOK", pl.concat([book[:144:29], book[144:]]))
    done = invoke("check", "--tol", 1e-3)
    assert done.exit_code == 0 and "OK: all 9 runs agree" in done.stdout
    assert list(verdicts(done.stdout).values()) == ["ok"] * 8 and device.name in done.stdout


def test_the_report_has_each_solver_beside_the_cpu_and_nothing_of_the_book(device, monkeypatch, tmp_path):
    monkeypatch.setattr(timings, "SIZES", (5, 20))
    monkeypatch.setattr(timings, "_ENOUGH_SECONDS", 100.0)
    (tmp_path / "secret.csv").write_text(BOOK)
    done = invoke("check", tmp_path / "secret.csv", "--tol", 1e-3, "-o", tmp_path / "report.json")
    assert done.exit_code == 0 and re.search(r"listed +20  cuda gtsv .* ok", done.stdout)
    report = json.loads(text := (tmp_path / "report.json").read_text())
    assert report["agrees"] and report["format_version"] == 1 and "secret" not in text
    assert len(report["runs"]) == 9 and len(report["timings"]) == 2 * 2 * 5 and not report["not_run"]
    assert report["gpu"]["name"] == device.name and any(
        name.startswith("cupy") for name in report["packages"]
    )
    assert {"fill_order", "build_systems"} <= {kernel["name"] for kernel in report["gpu"]["kernels"]}


def test_a_fault_that_only_a_large_book_shows_fails_and_is_reported(machine, monkeypatch, tmp_path):
    def wrong(device, solver, order):
        return right(device, solver, order) * (1.0 + 1e-15 * (order.terms.shape[1] > 10))

    right = cuda.fill
    monkeypatch.setattr(cuda, "fill", wrong)
    monkeypatch.setattr(timings, "SIZES", (20,))
    done = invoke("check", "-", "--tol", 1e-3, "-o", tmp_path / "report.json", stdin=BOOK)
    assert done.exit_code == 3 and re.search(r"flat +20  cuda sweep .* MISMATCH", done.stdout)
    assert not json.loads((tmp_path / "report.json").read_text())["agrees"]


@pytest.mark.parametrize(
    ("name", "cure"), [("report.csv", "ends in .json"), ("no/report.json", "folder exists")]
)
def test_a_report_that_cannot_be_written_is_refused_at_once(tmp_path, name, cure):
    done = invoke("check", "-o", tmp_path / name)
    assert (done.exit_code, done.stdout) == (2, "") and cure in done.stderr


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
        (cpu, "sweep", lambda values: values + 2 * np.spacing(values), ["cpu sweep"]),
        (cuda, "gtsv", lambda values: values + 5e-8, ["cuda gtsv"]),
        (host, "gtsv", lambda batches: [values + 5e-8 for values in batches], ["numpy gtsv"]),
    ],
    ids=["the last bits between backends", "cuSPARSE", "between solvers"],
)
def test_a_mismatch_fails(machine, monkeypatch, module, solver, change, culprits):
    name = "solve" if module is host else "fill"
    right = getattr(module, name)

    def wrong(*arguments, **options):
        values = right(*arguments, **options)
        return (
            change(values)
            if solver == (arguments[1] if module is cuda else options.get("solver"))
            else values
        )

    monkeypatch.setattr(module, name, wrong)
    monkeypatch.setattr(choice, "_open_on_host", choice._open_on_host.__wrapped__)
    machine.driver_status = 0 if module is cuda else 35
    done = invoke("check", "-", "--tol", 1e-3, stdin=BOOK)
    assert done.exit_code == 3 and "FAILED" in done.stdout
    failed = {
        " ".join(run.split()): verdict for run, verdict in verdicts(done.stdout).items() if verdict != "ok"
    }
    assert failed == dict.fromkeys(culprits, "MISMATCH in 1, first at row 2")
