"""Runs that are killed, stopped, starved of disk or of workers end with the bits of one that is not."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

import polars as pl
import pytest
from distributed import Client, LocalCluster

import gpuprice
from gpuprice._risk import cluster, run
from support.command import COMMAND, invoke
from support.portfolio import AS_OF, results, write_inputs

SIZE, CHUNKS = 6000, 16


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    arguments = write_inputs(folder, SIZE)
    assert invoke(*arguments, "-o", folder / "run").exit_code == 3
    assert pl.read_parquet(folder / "run" / "positions.parquet")["source_row"].to_list() == list(
        range(1, SIZE + 1)
    )
    return arguments, results(folder / "run")


def chunks_done(folder):
    return len(list(folder.glob(".gpuprice-work/chunks/*")))


def resumed(folder):
    return json.loads((folder / "manifest.json").read_text())["run"]["resumed_chunks"]


def visible(folder):
    return [path.name for path in folder.iterdir() if not path.name.startswith(".")]


@contextmanager
def paused_part_way(arguments, folder):
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments), "-o", str(folder)],
        stderr=subprocess.PIPE,
        # A test run in the background would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and chunks_done(folder) < 2:
            time.sleep(0.002)
        process.send_signal(signal.SIGSTOP)
        try:
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
        assert b"Traceback" not in process.communicate(timeout=180)[1]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=lambda number: number.name)
def test_a_stopped_run_looks_incomplete_and_goes_on(undisturbed, tmp_path, number):
    arguments, expected = undisturbed
    with paused_part_way(arguments, tmp_path) as process:
        second = invoke(*arguments, "-o", tmp_path)
        assert second.exit_code == 2 and "in use by another run" in second.stderr
        process.send_signal(number)
    assert process.returncode in (-signal.SIGKILL, 130) and visible(tmp_path) == ["INCOMPLETE.txt"]
    done = chunks_done(tmp_path)
    assert invoke(*arguments, "-o", tmp_path, "--threads", 1).exit_code == 3
    assert results(tmp_path) == expected and 2 <= resumed(tmp_path) == done < CHUNKS


def at_third_chunk(patch, action):
    calls, value_task = iter(range(CHUNKS)), run.value_task

    def counted(*arguments):
        if next(calls) == 2:
            action()
        return value_task(*arguments)

    patch.setattr(run, "value_task", counted)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("change", ["market", "flag"])
def test_changed_inputs_start_afresh(tmp_path, change):
    arguments = write_inputs(tmp_path, 1500)
    with pytest.MonkeyPatch.context() as patch:
        at_third_chunk(patch, interrupt)
        assert invoke(*arguments, "-o", tmp_path / "run").exit_code == 130
    if change == "market":
        (tmp_path / "market.csv").write_text((tmp_path / "market.csv").read_text().replace("0.04", "0.05"))
    else:
        arguments += ["--vol", 0.3]
    assert "starting afresh" in invoke(*arguments, "-o", tmp_path / "run").stderr
    invoke(*arguments, "-o", tmp_path / "fresh")
    assert results(tmp_path / "run") == results(tmp_path / "fresh")


def test_a_chunk_that_was_lost_is_valued_again_with_those_after_it(tmp_path, monkeypatch):
    arguments = write_inputs(tmp_path, 1500)
    with monkeypatch.context() as patch:
        at_third_chunk(patch, interrupt)
        invoke(*arguments, "-o", tmp_path / "run")
    shutil.rmtree(tmp_path / "run" / ".gpuprice-work" / "chunks" / "0")
    for name in "run", "fresh":
        invoke(*arguments, "-o", tmp_path / name)
    assert results(tmp_path / "run") == results(tmp_path / "fresh")


def test_an_input_that_changes_during_the_run_stops_it(tmp_path, monkeypatch):
    arguments = write_inputs(tmp_path, 1500)
    at_third_chunk(monkeypatch, lambda: os.truncate(tmp_path / "book.csv", 1000))
    done = invoke(*arguments, "-o", tmp_path / "run")
    assert done.exit_code == 2 and chunks_done(tmp_path / "run") == 2
    assert "book.csv changed during the run" in (tmp_path / "run" / "INCOMPLETE.txt").read_text()


@pytest.mark.slow
def test_a_disk_that_fills_at_any_point_leaves_nothing_that_looks_complete(tmp_path, monkeypatch):
    arguments, folder = write_inputs(tmp_path, 10), tmp_path / "run"
    invoke(*arguments, "-o", tmp_path / "old", "--vol", 0.3)
    invoke(*arguments, "-o", tmp_path / "expected")
    room = [0]

    def fsync(_):
        room[0] -= 1
        if room[0] == -1:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    for syncs in range(100):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(tmp_path / "old", folder)
        room[0] = syncs
        if (done := invoke(*arguments, "-o", folder)).exit_code != 2:
            break
        assert "No space left" in done.stderr and visible(folder) == ["INCOMPLETE.txt"]
        assert results(folder / ".gpuprice-work" / "earlier") == results(tmp_path / "old")
        invoke(*arguments, "-o", folder)
        assert results(folder) == results(tmp_path / "expected")
    assert 10 < syncs < 99


def test_other_files_are_never_replaced(tmp_path):
    arguments = write_inputs(tmp_path, 10)
    (tmp_path / "summary.csv").write_text("mine")
    done = invoke(*arguments, "-o", tmp_path)
    assert done.exit_code == 2 and "summary.csv, which is not from a run" in done.stderr
    (tmp_path / "summary.csv").unlink()
    invoke(*arguments, "-o", tmp_path)
    done = invoke("revalue", tmp_path / "positions.parquet", *arguments[2:], "-o", tmp_path)
    assert done.exit_code == 2 and "is an input" in done.stderr and (tmp_path / "manifest.json").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker(undisturbed, tmp_path, monkeypatch):
    arguments, expected = undisturbed
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        arguments = [*arguments, "--scheduler", local.scheduler_address]
        victims = client.run(os.getpid)
        with paused_part_way(arguments, tmp_path / "killed") as process:
            assert chunks_done(tmp_path / "killed") < CHUNKS
            os.kill(min(victims.values()), signal.SIGKILL)
        assert process.returncode == 3 and results(tmp_path / "killed") == expected
        client.wait_for_workers(2)
        assert len(set(victims.values()) & set(client.run(os.getpid).values())) == 1

        tables = {"book": arguments[1], "market": arguments[3], "scenarios": arguments[5]}
        gpuprice.revalue(**tables, as_of=AS_OF, output=tmp_path / "python", chunk_rows=500, scheduler=client)
        assert results(tmp_path / "python") == expected

        done = invoke(*arguments, "-o", tmp_path / "cuda", "--backend", "cuda", "--device", 99)
        assert done.exit_code == 2 and "cuda backend cannot run" in done.stderr
        local.scale(0)
        while client.nthreads():
            time.sleep(0.05)
        monkeypatch.setattr(cluster, "_NO_WORKER_SECONDS", 0.5)
        done = invoke(*arguments, "-o", tmp_path / "idle")
        assert done.exit_code == 2 and "no worker" in (tmp_path / "idle" / "INCOMPLETE.txt").read_text()

        local.scale(1)
        with paused_part_way(arguments, tmp_path / "lost") as process:
            client.close()
            local.close()
        assert process.returncode == 2 and visible(tmp_path / "lost") == ["INCOMPLETE.txt"]

    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    done = invoke(*arguments, "-o", tmp_path / "gone")
    assert done.exit_code == 2 and "no scheduler answers" in done.stderr and not (tmp_path / "gone").exists()
