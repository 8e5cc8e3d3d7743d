"""The script that checks the fitted constants stays complete, and works."""

import re

import pytest

from allowances import FAMILIES, measure, without
from support.command import ROOT

# These steer the adaptive mesh or a search, or are for a boundary: none is a part of a price's error.
OTHERS = {"fem._STEP_ERROR", "fem._ELEMENT_ERROR", "search._OWN_ERRORS", "engine._BOUNDARY_ERROR"}
# Like the vanilla engine's rules, these are checked by a hunt: bench/hunt_scenarios.py.
OTHERS |= {"probes._CENTRED_ERROR", "probes._ONE_SIDED_ERROR"}
# And these by bench/hunt_two_factors.py.
OTHERS |= {
    f"refinement._{own}_ERROR"
    for own in ("CHANGE", "EARLIER_CHANGE", "STEP", "ROUGHNESS", "BOUNDARY", "EDGE")
}


def test_every_allowance_is_checked_by_some_family():
    checked = {
        f"{module.rpartition('.')[2]}.{name}"
        for family in FAMILIES.values()
        for module, names in family.constants.items()
        for name in names.split()
    }
    defined = {
        f"{path.stem}.{name}"
        for path in (ROOT / "gpuprice" / "_pricing").rglob("*.py")
        for names in re.findall(r"^([A-Z_, ]+) = ", path.read_text(), re.MULTILINE)
        for name in re.findall(r"\w+_ERRORS?\b", names)
    }
    assert len(defined) > 20 and defined - OTHERS <= checked


@pytest.mark.parametrize(
    ("name", "module", "constant"),
    [
        ("bermudan", "_pricing.events.allowances", "_RINGING_ERROR"),
        ("fixed-grid", "_pde.accuracy.estimate", "_MISPLACED_BOUNDARY"),
    ],
)
def test_an_allowance_covers_what_the_grids_alone_miss(name, module, constant):
    misses = measure(FAMILIES[name], 1000, seed=0)
    with without(module, constant):
        bare = misses()
    assert misses().worst_of_tol < 1 and misses().short <= 5 and bare.short > misses().short
