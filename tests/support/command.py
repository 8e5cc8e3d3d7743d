"""Runs the installed command."""

import os
import pty
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from click.testing import CliRunner

from gpuprice._cli.main import main

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "book.csv"
COMMAND = [sys.executable, "-P", "-m", "gpuprice"]


def invoke(*arguments, stdin=None):
    """Runs it in this process, which is quicker and sees a test's patches."""
    with tempfile.TemporaryFile() as stream:
        stream.write((stdin or "").encode())
        stream.seek(0)
        return CliRunner().invoke(main, list(map(str, arguments)), input=stream, catch_exceptions=False)


def run(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, check=False, **options)
    assert b"Traceback" not in done.stderr
    return done


def in_new_process(script, *arguments):
    """What a script prints. It can import what the tests can."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "bench")])}
    command = [sys.executable, "-P", "-c", script, *map(str, arguments)]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, env=environment
    ).stdout.strip()


def run_in_terminal(*arguments, columns=120):
    return in_terminal([*COMMAND, *map(str, arguments)], columns)


def in_terminal(command, columns):
    """Everything that the command writes to a pseudo-terminal."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": str(columns), "TERM": "xterm"}
    output = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while piece := os.read(ours, 65536):
                output += piece
    os.close(ours)
    return output.decode()
