import polars as pl
import pytest

from gpuprice._base.errors import OutputError
from gpuprice._io.files.parquet_stream import write_parquet
from gpuprice._io.files.writing import write_errors

FRAME = pl.DataFrame({"^a.*$": range(50_000), "": "text", "lists": [[1.0]] * 50_000})


@pytest.mark.parametrize("blocks", [0, 1, 5])
def test_the_blocks_come_back_in_order(tmp_path, blocks):
    frames = [FRAME[start:] for start in range(blocks)]
    with write_parquet(tmp_path / "[a].parquet", FRAME.clear()) as append:
        for frame in frames:
            append(frame)
    assert pl.read_parquet(tmp_path / "[a].parquet", glob=False).equals(pl.concat([FRAME.clear(), *frames]))


def test_a_fault_on_either_side_ends_both(tmp_path):
    with (
        pytest.raises(OutputError),
        write_errors("it"),
        write_parquet(tmp_path / "no" / "a", FRAME.clear()) as append,
    ):
        for _ in range(20):
            append(FRAME)
    with pytest.raises(KeyboardInterrupt), write_parquet(tmp_path / "a", FRAME.clear()) as append:
        append(FRAME)
        raise KeyboardInterrupt
