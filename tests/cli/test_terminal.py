"""What the commands say and draw, apart from their results."""

import logging
import re
import sys

import polars as pl
import pytest

import gpuprice
from gpuprice._cli.main import main
from gpuprice._pde.backends import automatic
from gpuprice._pde.backends.cuda import driver
from support.command import EXAMPLE, invoke
from support.portfolio import FOLDER
from support.samples import PUT

CONTRACT = ["--option-type", "put", "--spot", 100, "--rate", 0.04, "--vol", 0.3]
DRAWING = {
    "implied-vol": ["implied-vol", FOLDER / "chain.csv", "--rate", "4.2%"],
    "surface": ["surface", *CONTRACT, "--strike", "80:120:5", "--maturity", "0.5,1"],
    "boundary": ["boundary", *CONTRACT, "--strike", 100, "--maturity", 1, "--times", 0],
}


@pytest.mark.parametrize("command", [name for name in main.commands if name != "info"])
def test_help_shows_every_flag_once_under_a_heading_with_the_common_ones_first(command):
    text = invoke(command, "--help").stdout
    listed = text[text.index("\nCommon options:\n") :]
    flags = [flag for own in main.commands[command].params for flag in own.opts if flag.startswith("--")]
    assert sorted(re.findall(r"^  (?:-\w, )?(--[a-z\d-]+)", listed, re.MULTILINE)) == sorted(
        [*flags, "--help"]
    )
    sections = listed.strip().split("\n\n")
    assert len(sections) >= 5 and max(section.count("\n  --") for section in sections) <= 10


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(automatic, "START_SECONDS", 0.0)
    monkeypatch.setattr(automatic, "CALL_SECONDS", 0.0)


@pytest.mark.parametrize(
    ("has_driver", "flags", "is_noted"),
    [(False, [], False), (True, [], True), (False, ["--device", 0], True)],
)
def test_cuda_is_noted_only_where_it_is_expected(no_cupy, monkeypatch, has_driver, flags, is_noted):
    monkeypatch.setattr(driver, "has_driver", lambda: has_driver)
    done = invoke("price", EXAMPLE, *flags)
    assert done.exit_code == 0
    assert ("CuPy is not installed" in done.stderr) == ("cuda" in done.stderr) == is_noted


def test_python_logs_nothing_of_cuda_with_no_driver_and_still_refuses_it_by_name(
    no_cupy, monkeypatch, caplog
):
    monkeypatch.setattr(driver, "has_driver", lambda: False)
    with caplog.at_level(logging.DEBUG):
        gpuprice.price(**PUT)
    assert not caplog.text
    with pytest.raises(gpuprice.BackendUnavailableError, match="CuPy is not installed"):
        gpuprice.price(**PUT, backend="cuda")


def test_a_driver_is_found_by_its_tool(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert driver.has_driver.__wrapped__()


def test_check_has_no_warning_about_its_own_book():
    done = invoke("check", "--sample", 1, "--tol", 1e-2)
    assert done.exit_code == 0 and "Warning" not in done.stderr


@pytest.mark.parametrize("header", ["barrier", "KO Barrier", "barrierLevel"])
def test_a_barrier_is_said_to_be_unpriced_and_is_not_taken_for_absorb_at(header):
    book = f"option_type,spot,strike,maturity,vol,rate,{header}\nput,100,100,1,0.3,0.05,80\n"
    said = invoke("price", "-", stdin=book).stderr
    assert "does not price barrier options" in said and "absorb_at" not in said


@pytest.mark.parametrize("command", DRAWING)
@pytest.mark.parametrize("fault", ["cannot be drawn", "cannot be written"])
def test_a_failed_picture_never_loses_the_table(tmp_path, monkeypatch, command, fault):
    if fault == "cannot be drawn":
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    done = invoke(
        *DRAWING[command], "-o", tmp_path / "out.csv", "--plot", tmp_path / "absent" / "picture.png"
    )
    assert done.exit_code == 2 and fault in done.stderr and "The table was written" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"] and pl.read_csv(
        tmp_path / "out.csv"
    ).height
