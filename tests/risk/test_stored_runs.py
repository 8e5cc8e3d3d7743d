"""A folder that a release wrote must open in every later one. tests/data has one of each format version."""

import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gpuprice
from books import DATA
from gpuprice._risk.manifest import FORMAT_VERSION, file_hash


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    folder = shutil.copytree(DATA / f"format-{request.param}", tmp_path / "stored")
    manifest = json.loads((folder / "friday" / "manifest.json").read_text())
    assert manifest["format_version"] == request.param
    assert all(file_hash(folder / "friday" / name) == own for name, own in manifest["files"].items())
    return folder


def revalue(folder, as_of, output, **options):
    tables = {role: folder / f"{role}.csv" for role in ("market", "vols", "scenarios")}
    return gpuprice.revalue(
        folder / "positions.csv", **tables, as_of=as_of, output=folder / output, **options
    )


def test_it_explains_the_change_to_the_next_day_with_every_position_matched(stored):
    was = pl.read_csv(stored / "friday" / "summary.csv")
    change = revalue(stored, "2026-03-23", "monday", previous=stored / "friday").change
    assert change["underlying"].to_list() == was["underlying"].to_list()
    assert change["previous_value"].to_list() == pytest.approx(was["value"].to_list(), rel=1e-12)
    assert not any(change[cause].abs().sum() for cause in ("new", "closed", "left_out"))
    assert abs(change["unexplained"][-1]) < 0.2 * abs(change["time"][-1])


def test_the_same_run_replaces_it_and_has_its_columns_and_values(stored):
    names = "summary.csv", "scenario_pnl.csv", "failures.csv"
    tables = {name: pl.read_csv(stored / "friday" / name) for name in names}
    was = pl.read_parquet(stored / "friday" / "positions.parquet")
    revalue(stored, "2026-03-20", "friday")
    now = pl.read_parquet(stored / "friday" / "positions.parquet")
    assert was.schema.items() <= now.schema.items()
    terms = [name for name in was.columns if name.startswith(("used_", "source_")) or name == "status"]
    assert_frame_equal(now.select(terms), was.select(terms))
    assert ((now["price"] - was["price"]).abs() <= now["error"] + was["error"]).all()
    assert all(
        {*own.columns} <= {*pl.read_csv(stored / "friday" / name).columns} for name, own in tables.items()
    )
