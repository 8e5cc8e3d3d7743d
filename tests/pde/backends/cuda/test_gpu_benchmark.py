import pytest
from click.testing import CliRunner

import gpu


@pytest.mark.slow
def test_it_times_each_solver(device):
    done = CliRunner().invoke(gpu.main, ["--size", "1"], catch_exceptions=False)
    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    assert [row[1] for row in rows] == ["sweep", "gtsv", "psor"]
    assert all(float(row[-1]) < 1e-8 for row in rows)


def test_it_says_why_when_there_is_no_gpu(machine):
    machine.driver_status = 100
    assert "No GPU was timed" in CliRunner().invoke(gpu.main, catch_exceptions=False).stdout
