"""One book, compressed, in Arrow, in Parquet parts, and as JSON of many shapes."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import polars as pl
import pytest

import gpuprice
from books import random_book
from gpuprice._io.files import json_tables, unpacking
from gpuprice._io.files.unpacking import zstd
from gpuprice._io.tables import opening
from support.command import invoke, run

BOOK = pl.DataFrame(random_book(12, seed=0)).sort("option_type", maintain_order=True)
EXPECTED, ROWS, CSV = gpuprice.price_table(BOOK)["price"], BOOK.to_dicts(), BOOK.write_csv().encode()


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return written(write)


def nested(row):
    return {
        "details": {name: row[name] for name in ("option_type", "strike", "maturity")},
        "lots": [{"n": 1}],
        "greeks": {"vol": 9},
    } | {
        "underlying_asset": {"price": row["spot"]},
        "model": {name: row[name] for name in ("vol", "rate")},
        "dividend_yield": row["dividend_yield"],
    }


def side(kind):
    return [
        {name: own for name, own in row.items() if name not in ("option_type", "strike")}
        for row in ROWS
        if row["option_type"] == kind
    ]


JSON = {
    "an array": ROWS,
    "a reply": {"status": "OK", "links": [{"rel": "next"}], "data": {"results": ROWS}},
    "nested records": {"results": list(map(nested, ROWS))},
    "calls and puts, with a term beside them": {
        "result": [{"options": [{"strike": 100, "calls": side("call"), "puts": side("put")}]}]
    },
    "keyed by date and number": {
        f"{kind}Map": {
            "2026-05-08:49": {f"{n}.0": [row] for n, row in enumerate(ROWS) if row["option_type"] == kind}
        }
        for kind in ("call", "put")
    },
    "keyed by a code": {"snapshots": {f"A{n:06}": row for n, row in enumerate(ROWS)}},
    "columns": BOOK.to_dict(as_series=False),
    **{
        f"pandas {orient}": json.loads(BOOK.to_pandas().to_json(orient=orient))
        for orient in ("columns", "split", "index", "table")
    },
}
FILES = {
    "gzip": gzip.compress(CSV),
    "zstd": zstd.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"export/book.csv": CSV, "__MACOSX/._book.csv": b"x", "export/.DS_Store": b"x"}),
    "Parquet in gzip in zip": zipped({"book.parquet.gz": gzip.compress(written(BOOK.write_parquet))}),
    "Arrow": written(BOOK.write_ipc),
    "compressed Arrow": written(lambda buffer: BOOK.write_ipc(buffer, compression="zstd")),
    "an Arrow stream": written(BOOK.write_ipc_stream),
    "nested JSON Lines": "\n".join(json.dumps(nested(row)) for row in ROWS).encode(),
    "JSON with a row on each line": ('{"rows": [\n' + ",\n".join(map(json.dumps, ROWS)) + "\n]}").encode(),
    **{f"JSON: {name}": json.dumps(own).encode() for name, own in JSON.items()},
    **{f"indented JSON: {name}": json.dumps(own, indent=1).encode("utf-16") for name, own in JSON.items()},
}


@pytest.fixture
def price(tmp_path):
    def price(content, command="price"):
        if isinstance(content, bytes):
            (tmp_path / "book").write_bytes(content)
        done = invoke(command, tmp_path / "book", "-o", tmp_path / "out.parquet")
        return done, pl.read_parquet(tmp_path / "out.parquet") if done.exit_code != 2 else None

    return price


@pytest.mark.parametrize("name", FILES)
def test_the_same_prices(price, name):
    done, out = price(FILES[name])
    assert done.exit_code == 0 and out["price"].equals(EXPECTED), done.stderr


@pytest.mark.parametrize("name", ["gzip", "zip", "Arrow"])
def test_through_a_pipe(name):
    assert pl.read_csv(run("price", "-", input=FILES[name]).stdout)["price"].equals(EXPECTED)


def test_a_folder_of_parts(price, tmp_path):
    for number, row in enumerate(BOOK.with_columns(pl.col("strike").cast(pl.Int32)).iter_slices(1)):
        (folder := tmp_path / "book" / f"option_type={row['option_type'][0]}").mkdir(
            parents=True, exist_ok=True
        )
        part = row.cast({"strike": pl.Float64}).with_columns(note=pl.lit("odd")) if number % 2 else row
        part.drop("option_type").write_parquet(folder / f"part-{number}.parquet")
    (folder / "_SUCCESS").touch()
    (folder / ".part-0.parquet").touch()
    assert price(None)[1]["price"].equals(EXPECTED)

    def digest():
        gpuprice.revalue(tmp_path / "book", as_of="2026-03-20", output=tmp_path / "run")
        return json.loads((tmp_path / "run" / "manifest.json").read_text())["inputs"]["book"]["sha256"]

    before = digest()
    BOOK.write_parquet(folder / "more.parquet")
    assert digest() != before
    (folder / "more.parquet").write_bytes(b"PAR1")
    assert "more.parquet is damaged" in price(None)[0].stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((FILES[name][:-20], "damaged") for name in ("gzip", "zstd", "xz", "bzip2", "zip", "Arrow")),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "holds 2 files ('a.csv', 'b.csv')"),
        (gzip.compress(gzip.compress(FILES["gzip"])), "several times over"),
        (gzip.compress(b""), "is empty"),
        (
            json.dumps({"today": ROWS, "yesterday": ROWS}).encode(),
            "'today' and 'yesterday' both look like the table",
        ),
        (b'{"a":' * 100_000, "not valid JSON"),
        (written(pl.DataFrame({str(n): [1] for n in range(2001)}).write_parquet), "over 2,000 columns"),
        (json.dumps([{str(n): 1 for n in range(2001)}]).encode(), "over 2,000 columns"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_clear_refusal(price, content, message):
    done, _ = price(content)
    assert done.exit_code == 2 and message in done.stderr


def test_the_limits_are_on_what_is_unpacked(price, monkeypatch):
    monkeypatch.setattr(opening, "MOST_WHOLE_ROWS", 5)
    assert "over 5 rows" in price(FILES["gzip"], "implied-vol")[0].stderr
    monkeypatch.setattr(json_tables, "MOST_JSON_CHARACTERS", 100)
    assert "over 100 characters" in price(gzip.compress(FILES["JSON: an array"]))[0].stderr
    monkeypatch.setattr(unpacking, "MOST_UNPACKED_BYTES", len(CSV) - 1)
    assert all("unpacks to over" in price(FILES[name])[0].stderr for name in ("gzip", "zstd", "zip"))


def test_an_item_that_is_no_object_spoils_only_its_row(price):
    _, out = price(json.dumps([ROWS[0], 7, ROWS[1]]).encode())
    assert out["status"].to_list() == ["ok", "invalid", "ok"] and out["unread_line"][1] == "7"
