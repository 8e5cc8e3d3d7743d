"""The rules of the layout that import-linter cannot see."""

import re

from gpuprice._pricing.vanilla.rules import Rules
from support.command import ROOT

PACKAGE = ROOT / "gpuprice"


def test_no_loose_module_is_beside_the_package_root():
    assert {path.name for path in PACKAGE.glob("*.py*")} == {"__init__.py", "__main__.py"}


def test_a_kernel_has_the_path_of_its_twin():
    shared = [
        path for folder in ("core", "fd1d", "fd2d", "lcp") for path in (ROOT / "kernels" / folder).iterdir()
    ]
    alone = [
        own.name for own in shared if not (PACKAGE / "_pde" / own.parent.name / f"{own.stem}.py").exists()
    ]
    assert sorted(alone) == [
        "executor.h",
        "scalar_lane.h",
        "strided_array.h",
    ]  # NumPy's arrays are their twin.
    vanilla = {path.stem for path in (ROOT / "kernels" / "vanilla").iterdir()}
    assert vanilla <= {path.stem for path in (PACKAGE / "_pricing" / "vanilla").iterdir()}


def test_the_kernel_names_the_rules_in_their_own_order():
    header = (ROOT / "kernels" / "vanilla" / "contract.h").read_text()
    fields = header.partition("struct Rules {")[2].partition("double tail")[0]
    assert tuple(re.findall(r"(\w+)[,;]", fields)) == Rules._fields


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").glob("*/**/test_*.py")}
    assert all((PACKAGE / f"_{folder}").is_dir() for folder in folders)
