"""The ways of installing, each in a fresh environment outside the checkout. Run with `pytest -m slow`."""

import os
import shutil
import subprocess
import sys
import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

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


def install_and_price(scripts, *requirements, **environment):
    """Checks the prices and the shipped CUDA source, and returns what the command said."""
    pip = [scripts / "pip", "--quiet"]
    subprocess.run([*pip, "uninstall", "--yes", "gpuprice"], check=True)
    subprocess.run([*pip, "install", *requirements], check=True, env=os.environ | environment)
    done = subprocess.run(
        [scripts / "gpuprice", "price", EXAMPLE], cwd=scripts, capture_output=True, check=True
    )
    # Other versions of NumPy and SciPy may round their functions differently.
    assert_frame_equal(pl.read_csv(done.stdout), pl.read_csv(run("price", EXAMPLE).stdout), abs_tol=1e-9)
    code = "from gpuprice._pde.backends.cuda.kernels import BUILD_SYSTEMS as own;"
    code += "assert '__global__' in own.source()"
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


@pytest.fixture(scope="module")
def lowest(repository, tmp_path_factory):
    """The scripts of an install from a git URL, with the compiler and the lowest version of everything."""
    project, folder = tomllib.loads((ROOT / "pyproject.toml").read_text()), tmp_path_factory.mktemp("lowest")
    extras = project["project"]["optional-dependencies"]
    tables = [own for own in extras["test"] if own.startswith(("pandas", "pyarrow"))]
    wanted = [
        *project["project"]["dependencies"],
        *extras["dask"],
        *extras["excel"],
        *extras["plot"],
        *tables,
    ]
    pins = [own.replace(">=", "==") for own in (*project["build-system"]["requires"], *wanted)]
    assert all("==" in pin for pin in pins)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "--quiet", "install", *pins], check=True)
    said = install_and_price(folder / "bin", "--no-build-isolation", f"git+{repository.as_uri()}")
    assert "backend cpu" in said and "NumPy" not in said
    return folder / "bin"


def test_the_main_commands_at_the_lowest_versions(lowest, tmp_path):
    shutil.copytree(ROOT / "examples" / "portfolio", tmp_path, dirs_exist_ok=True)
    tables = "positions.csv --market market.csv --vols vols.csv --scenarios scenarios.csv"
    put = "--option-type put --rate 0.04 --vol 0.3"
    commands = {
        f"price {EXAMPLE} --greeks -o prices.xlsx": (0, "prices.xlsx"),
        "price prices.xlsx -o prices.jsonl": (0, "prices.jsonl"),
        "price prices.jsonl -o prices.parquet": (0, "prices.parquet"),
        "price prices.parquet -o prices.csv": (0, "prices.csv"),
        f"revalue {tables} --as-of 2026-03-20 -o friday": (0, "friday/report.html"),
        f"revalue {tables} --as-of 2026-03-23 -o monday --previous friday": (0, "monday/change.csv"),
        "implied-vol chain.csv --rate 4.2% -o vols.parquet --plot smiles.png": (3, "smiles.png"),
        f"surface {put} --spot 100 --strike 80:120:9 --maturity 0.5,1 --plot surface.svg": (0, "surface.svg"),
        f"boundary {put} --strike 100 --maturity 1 --plot boundary.pdf": (0, "boundary.pdf"),
        f"check {EXAMPLE} --sample 3 --tol 1e-3": (0, ""),
        f"check {EXAMPLE} --sample 3 --tol 1e-3 --methods": (0, ""),
        "info": (0, ""),
        "price --help": (0, ""),
    }
    for line, (status, written) in commands.items():
        done = subprocess.run(
            [lowest / "gpuprice", *line.split()], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status and (tmp_path / written).exists(), (line, done.stderr)
        assert "Warning" not in done.stderr, (line, done.stderr)


def test_tables_and_a_cluster_at_the_lowest_versions(lowest, tmp_path):
    code = f"""
import gpuprice, pandas, polars, pyarrow
from distributed import Client

book = pandas.read_csv({str(EXAMPLE)!r})
assert set(gpuprice.price_table(book)["status"]) == {{"ok"}}
assert set(gpuprice.price_table(pyarrow.Table.from_pandas(book))["status"].to_pylist()) == {{"ok"}}
polars.from_pandas(book).write_ipc("book[1].arrow")
assert not gpuprice.revalue("book[1].arrow", as_of="2026-03-20", output="arrow").failures
with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
    there = gpuprice.revalue(book, as_of="2026-03-20", output="there", scheduler=client, chunk_rows=5)
assert there.summary.equals(gpuprice.revalue(book, as_of="2026-03-20", output="here", chunk_rows=5).summary)
"""
    subprocess.run([lowest / "python", "-c", code], cwd=tmp_path, check=True, timeout=120)
