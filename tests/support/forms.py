"""The made-up files in vendors' and brokers' forms, and ways of writing them again."""

import csv
import io
import json
import random
import re
from datetime import date, timedelta

import polars as pl

from books import DATA
from support.command import invoke

FOLDER = DATA / "forms"
FORMS = {own["file"]: own for own in json.loads((FOLDER / "index.json").read_text())}
VOL, VALUE = 0.30, 17_429.11
# Each way in which those files write a date.
_DATE_FORMATS = (
    *(
        "%Y-%m-%d",
        "%m/%d/%Y",
        "%-m/%-d/%Y",
        "%m/%d/%y",
        "%Y%m%d",
        "%y%m%d",
        "%b %d %Y",
        "%b %-d %Y",
        "%b-%d-%Y",
    ),
    *("%B %d, %Y", "%b %d '%y", "%^b %d %Y", "%^b %d %y", "%d%^b%y", "%-d %^b %y", "%-d%^b%y"),
)
_SHORT_FORMATS = {"optionmetrics-opprcd.csv": "%-d/%-m/%y", "thinkorswim-chain.csv": "%-m/%-d/%y"}


def text_of(name):
    return (FOLDER / name).read_text(encoding="utf-8-sig")


def run(form, folder, content=None, change=str, *flags):
    """The command's result, and its table if it wrote one. `change` rewrites the flags and the market."""
    path, is_chain = folder / form["file"], form["kind"] == "chain"
    content = text_of(form["file"]) if content is None else content
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "market.csv").write_text(change(text_of("market.csv")))
    flags = [folder / own if own == "market.csv" else change(own) for own in form["flags"]] + [*flags]
    output = folder / ("vols.csv" if is_chain else "run")
    done = invoke("implied-vol" if is_chain else "revalue", path, *flags, "-o", output)
    if done.exit_code == 2:
        return done, None
    return done, pl.read_csv(output, infer_schema_length=None) if is_chain else pl.read_parquet(
        output / "positions.parquet"
    )


def rewritten(text, each_row, separator=","):
    """`each_row` gets the cells of a line."""
    written = io.StringIO()
    csv.writer(written, delimiter=separator).writerows(map(each_row, csv.reader(io.StringIO(text))))
    return written.getvalue()


def shuffled(text, seed):
    """The table's columns in another order. Title lines, and a statement's first two cells, stay."""
    rows = list(csv.reader(io.StringIO(text)))
    start = max(
        range(min(len(rows), 10)),
        key=lambda row: sum(
            bool(re.fullmatch(r"(?i)\W*(strike|symbol|quantity|instrument).*", own)) for own in rows[row]
        ),
    )
    fixed, width = 2 * (rows[0][1:2] == ["Header"]), len(rows[start])
    order = [*range(fixed), *random.Random(seed).sample(range(fixed, width), width - fixed)]
    numbers = iter(range(len(rows)))
    return rewritten(
        text,
        lambda cells: (
            cells
            if next(numbers) < start or len(cells) < width
            else [cells[own] for own in order] + cells[width:]
        ),
    )


def later(name, days):
    """A function that moves each date in a text."""
    formats = [*_DATE_FORMATS, *filter(None, [_SHORT_FORMATS.get(name)])]
    dates = [date(2026, 1, 1) + timedelta(day) for day in range(220)]
    moved = {
        own.strftime(form): (own + timedelta(days)).strftime(form)
        for form in reversed(formats)
        for own in dates
    }
    known = re.compile(
        rf"(?<![\d.])(?:{'|'.join(map(re.escape, sorted(moved, key=len, reverse=True)))})(?!\d)"
    )
    stamp = re.compile(r"(?<![\d.])17\d{8}")
    return lambda text: stamp.sub(
        lambda own: str(int(own[0]) + 86_400 * days), known.sub(lambda own: moved[own[0]], text)
    )
