"""The rules of the layout that import-linter cannot see."""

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
    assert alone == ["scalar_lane.h"]  # NumPy's own arrays are its twin.


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").glob("*/**/test_*.py")}
    assert all((PACKAGE / f"_{folder}").is_dir() for folder in folders)
