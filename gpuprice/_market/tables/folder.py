"""A fit's folder. Its fit.json lists the fit's files, so that a later fit replaces only those."""

import json
import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from gpuprice._base.errors import OutputError
from gpuprice._io.files.locks import locked
from gpuprice._io.files.writing import sync, without_formulas, write_errors
from gpuprice._market.tables.fitted import Tables
from gpuprice._market.tables.market import FittedMarket
from gpuprice._market.tables.report import report

FORMAT_VERSION = 1
MANIFEST, QUOTES, REPORT = "fit.json", "quotes.csv", "report.html"
_OURS = re.compile(
    rf"(?:{'|'.join(Tables._fields)}|quotes|local_vol(?:_[\w.-]+)?)\.csv|report\.html|fit\.json"
)
_LONGEST_NAME = 60


@contextmanager
def claim(folder: Path, chain: str) -> Iterator[None]:
    """Refuses, before any work, a folder in which a fit would replace what is not a fit's."""
    is_new = not folder.exists()
    try:
        with locked(folder):
            with write_errors(str(folder)):
                present = sorted(path.name for path in folder.iterdir() if _OURS.fullmatch(path.name))
            listed = _earlier_files(folder)
            for name in present:
                if os.path.realpath(folder / name) == os.path.realpath(chain):
                    raise OutputError(
                        f"{folder / name} is the input, and would be replaced: choose another folder"
                    )
                if name not in listed:
                    raise OutputError(
                        f"{folder} holds {name}, which is not from a fit: choose another folder"
                    )
            yield
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise


def write_fit(folder: Path, fitted: FittedMarket, source: str) -> None:
    """Into a folder that is claimed. If anything fails, an earlier fit there stays as it was."""
    frames = {f"{name}.csv": own for name, own in fitted.tables._asdict().items()}
    frames[QUOTES] = _as_text(fitted.quotes)
    local_names = _local_vol_names(list(fitted.local_vols), len(fitted.local_vols) + len(fitted.failures))
    frames |= {local_names[name]: own for name, own in fitted.local_vols.items()}
    manifest = {"product": "gpuprice", "format_version": FORMAT_VERSION, "files": [*frames, REPORT]}
    manifest |= {"local_vols": local_names, "failures": fitted.failures}
    with write_errors(str(folder)), tempfile.TemporaryDirectory(".partial", ".gpuprice-", folder) as hidden:
        drafts, earlier = Path(hidden), Path(hidden) / "earlier"
        for name, frame in frames.items():
            without_formulas(frame).write_csv(drafts / name)
        (drafts / REPORT).write_text(report(fitted, source), encoding="utf-8")
        (drafts / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
        earlier.mkdir()
        # The manifest is last to go and first to come, so that it always lists what is there. Without the
        # two files that `revalue` reads, which are first to go and last to come, nothing passes for whole.
        order = [MANIFEST, REPORT, *reversed(frames)]
        moves = [
            (folder / name, earlier / name) for name in _earlier_files(folder) if (folder / name).exists()
        ]
        moves += [(drafts / name, folder / name) for name in order]
        for name in order:
            sync(drafts / name)
        _move_all(moves)
        sync(folder)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            done.append((source, source.rename(target)))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise


def _earlier_files(folder: Path) -> list[str]:
    """With the manifest last."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["product"] == "gpuprice":
            return [*filter(_OURS.fullmatch, manifest["files"]), MANIFEST]
    return []


def _local_vol_names(underlyings: Collection[str], count: int) -> dict[str, str]:
    """Safe on any disk, and distinct even where letter case does not count."""
    if count == 1:
        return dict.fromkeys(underlyings, "local_vol.csv")
    names, taken = {}, set[str]()
    for number, underlying in enumerate(underlyings, 1):
        name = re.sub(r"[^A-Za-z0-9.-]", "_", underlying)[:_LONGEST_NAME]
        while name.lower() in taken:
            name += f"_{number}"
        taken.add(name.lower())
        names[underlying] = f"local_vol_{name}.csv"
    return names


def _as_text(frame: pl.DataFrame) -> pl.DataFrame:
    """A CSV file cannot hold the lists and records that a Parquet or JSON chain may have."""
    return pl.DataFrame(
        [
            pl.Series(own.name, [None if cell is None else str(cell) for cell in own.to_list()], pl.String)
            if own.dtype.is_nested() or own.dtype in (pl.Object, pl.Binary, pl.Duration)
            else own
            for own in frame
        ]
    )
