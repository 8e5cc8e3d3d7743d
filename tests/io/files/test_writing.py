import errno

import polars as pl
import pytest

from gpuprice._base.errors import OutputError
from gpuprice._io.files.writing import create_table

FRAME = pl.DataFrame({"id": ["007", 'a,"b"'], "price": [0.1 + 0.2, None]})


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_failure_part_way_leaves_the_old_file_and_nothing_else(tmp_path, name):
    (tmp_path / name).write_text("yesterday")
    with pytest.raises(KeyboardInterrupt), create_table(tmp_path / name, FRAME.clear()) as append:
        append(FRAME)
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "yesterday"}


def test_a_full_disk_is_explained(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    with (
        pytest.raises(OutputError, match="No space left"),
        create_table(tmp_path / "out.csv", FRAME.clear()) as append,
    ):
        append(FRAME)
    assert not list(tmp_path.iterdir())


def test_blocks_keep_their_order_in_parquet(tmp_path):
    blocks = [pl.DataFrame({"row": [index]}) for index in range(12)]
    with create_table(tmp_path / "out[1].parquet", blocks[0].clear()) as append:
        for block in blocks:
            append(block)
    assert pl.read_parquet(tmp_path / "out[1].parquet", glob=False).equals(pl.concat(blocks))


def test_a_replaced_file_keeps_its_permissions_and_its_link(tmp_path):
    target, link = tmp_path / "real.csv", tmp_path / "latest.csv"
    target.touch(0o600)
    link.symlink_to(target)
    with create_table(link, FRAME.clear()) as append:
        append(FRAME)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert pl.read_csv(target, schema=FRAME.schema).equals(FRAME)


def test_a_column_that_csv_cannot_hold_is_named(tmp_path):
    with (
        pytest.raises(OutputError, match="column 'tags'"),
        create_table(tmp_path / "a.csv", pl.DataFrame({"tags": [[1]]})),
    ):
        pass
