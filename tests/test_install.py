"""The ways of installing, each in a fresh environment outside the checkout. Run with `pytest -m slow`."""

import os
import shutil
import subprocess
import sys

import pytest

from support.command import EXAMPLE, ROOT, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The files of the checkout that git would keep, committed in a repository of their own."""
    folder = tmp_path_factory.mktemp("repository")
    listed = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True)
    for name in listed.splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in ["init", "-q"], ["add", "."], ["commit", "-qm", "Snapshot"]:
        subprocess.run([*git, *command], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


def install_and_price(scripts, requirement, **environment):
    """Checks the prices and the shipped CUDA source, and returns what the command said."""
    pip = [scripts / "pip", "--quiet"]
    subprocess.run([*pip, "uninstall", "--yes", "gpuprice"], check=True)
    subprocess.run([*pip, "install", requirement], check=True, env=os.environ | environment)
    done = subprocess.run(
        [scripts / "gpuprice", "price", EXAMPLE], cwd=scripts, capture_output=True, check=True
    )
    assert done.stdout == run("price", EXAMPLE).stdout
    code = "from gpuprice._pde.backends.cuda.device import source; assert '__global__' in source()"
    subprocess.run([scripts / "python", "-c", code], cwd=scripts, check=True)
    return done.stderr.decode()


def test_from_a_wheel(repository, scripts, tmp_path):
    subprocess.run([scripts / "pip", "--quiet", "wheel", "--no-deps", "-w", tmp_path, repository], check=True)
    assert "NumPy" not in install_and_price(scripts, next(tmp_path.glob("gpuprice-*.whl")))


def test_from_a_git_url_with_no_compiler(repository, scripts, tmp_path):
    absent = str(tmp_path / "no-such-compiler")
    said = install_and_price(scripts, f"git+{repository.as_uri()}", CXX=absent, CC=absent)
    assert "running on NumPy" in said and "without a working C++ compiler" in said

    refused = subprocess.run(
        [scripts / "gpuprice", "price", EXAMPLE, "--backend", "cpu"], capture_output=True
    )
    assert (refused.returncode, refused.stdout) == (2, b"")
    code = (
        "import gpuprice; gpuprice.price(option_type='put', spot=1, strike=1, maturity=1, vol=0.2, rate=0.1)"
    )
    warned = subprocess.run([scripts / "python", "-c", code], cwd=scripts, capture_output=True, check=True)
    assert b"RuntimeWarning: gpuprice is running on NumPy" in warned.stderr
