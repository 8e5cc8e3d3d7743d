"""A run's folder. It is complete if, and only if, it holds manifest.json."""

import json
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from gpuprice._base.build import build
from gpuprice._base.errors import OutputError
from gpuprice._io.files.locks import locked
from gpuprice._io.files.writing import sync, write_errors, write_part

MANIFEST, POSITIONS, SUMMARY, FAILURES = "manifest.json", "positions.parquet", "summary.csv", "failures.csv"
REPORT, SCENARIO_PNL, CHANGE = "report.html", "scenario_pnl.csv", "change.csv"
EXERCISE, VAR, BY_EXPIRY = "exercise.csv", "var.csv", "by_expiry.csv"
# The manifest is first to go, and last to come.
_RESULTS = (MANIFEST, POSITIONS, SUMMARY, FAILURES, REPORT, SCENARIO_PNL, CHANGE, EXERCISE, VAR, BY_EXPIRY)
_NOTICE, _WORK = "INCOMPLETE.txt", ".gpuprice-work"
_NOTICE_TEXT = f"""This valuation is not finished: it is still running, or it was stopped.
Run the same command again to go on from where it stopped.
Any earlier results from this folder are in {_WORK}/earlier until then.
"""


class Folder:
    """Chunks wait in a hidden folder, each as several parts, until `publish`."""

    def __init__(self, path: Path) -> None:
        self.path, self._work = path, path / _WORK
        self._chunks, self.drafts = self._work / "chunks", self._work / "drafts"
        self._done = 0

    def has(self, chunk: int) -> bool:
        return chunk < self._done

    def part(self, chunk: int, name: str) -> Path:
        return self._chunks / str(chunk) / name

    def read(self, chunk: int, name: str) -> pl.DataFrame:
        with write_errors(str(self.path)):
            return pl.read_parquet(self.part(chunk, name), glob=False)

    def sync_draft(self, name: str) -> None:
        with write_errors(str(self.path)):
            sync(self.drafts / name)

    def keep(self, chunk: int, parts: Mapping[str, pl.DataFrame]) -> None:
        """All of the parts, or none."""
        with write_errors(str(self.path)):
            (draft := self.drafts / str(chunk)).mkdir()
            for name, frame in parts.items():
                write_part(draft / name, frame)
                sync(draft / name)
            sync(draft)
            draft.rename(self._chunks / str(chunk))

    def publish(self) -> None:
        """Moves the results from `drafts` into place."""
        with write_errors(str(self.path)):
            names = [name for name in reversed(_RESULTS) if (self.drafts / name).exists()]
            for name in names:
                sync(self.drafts / name)
            try:
                for name in names:
                    if name == MANIFEST:
                        sync(self.path)
                        (self.path / _NOTICE).unlink(missing_ok=True)
                    (self.drafts / name).rename(self.path / name)
                sync(self.path)
            except BaseException:
                for name in reversed(names):
                    (self.path / name).unlink(missing_ok=True)
                raise
        # Without its identity, whatever of the work outlives a kill here is never taken up.
        with suppress(OSError):
            (self._work / "identity.json").unlink()
            shutil.rmtree(self._work)

    def start(
        self, identity: Mapping[str, Any], inputs: Collection[Path], note: Callable[[str], None]
    ) -> None:
        """Takes earlier results out of sight, and keeps only the chunks of a run with this `identity`."""
        found = [name for name in _RESULTS if (self.path / name).exists()]
        # Not every run has written these, so a user may keep files of such names in a run's folder.
        for name in {EXERCISE, VAR, BY_EXPIRY}.intersection(found) - self._files_of_last_run():
            if name != VAR or "var" in identity["settings"]:
                raise OutputError(
                    f"{self.path} holds {name}, which is not from a run: move it, or choose another folder"
                )
            found.remove(name)
        for name in _RESULTS:
            if (self.path / name).resolve() in inputs:
                raise OutputError(
                    f"{self.path / name} is an input, and would be replaced: choose another folder"
                )
        if found and not (self._work.exists() or self._is_finished_run()):
            raise OutputError(f"{self.path} holds {found[0]}, which is not from a run: choose another folder")
        self._work.mkdir(exist_ok=True)
        (self.path / _NOTICE).write_text(_NOTICE_TEXT)
        earlier = self._work / "earlier"
        if MANIFEST in found:
            shutil.rmtree(earlier, ignore_errors=True)
        for name in found:
            earlier.mkdir(exist_ok=True)
            # What is there already is from the last whole run, and this is from one that was cut short.
            (self.path / name).replace(self._work / name if (earlier / name).exists() else earlier / name)

        stamp, text = self._work / "identity.json", json.dumps([identity, build()], sort_keys=True)
        done = len(list(self._chunks.glob("*")))
        if stamp.exists() and stamp.read_text() == text:
            note(f"going on from an unfinished run, which has {done:,} of its chunks done")
        else:
            stamp.unlink(missing_ok=True)
            if done:
                note(
                    f"{self.path} holds an unfinished run with other inputs, settings or gpuprice: starting "
                    "afresh"
                )
                shutil.rmtree(self._chunks)
            self._chunks.mkdir(exist_ok=True)
            stamp.write_text(text)
            for path in stamp, self._work, self.path:
                sync(path)
        shutil.rmtree(self.drafts, ignore_errors=True)
        self.drafts.mkdir()
        # A crash may have lost a chunk and kept a later one. Only those before the first gap count.
        self._done = next(chunk for chunk in count() if not (self._chunks / str(chunk)).exists())
        for path in self._chunks.iterdir():
            if not (path.name.isdigit() and int(path.name) < self._done):
                shutil.rmtree(path, ignore_errors=True)

    def _files_of_last_run(self) -> set[str]:
        """Those of a finished one, or of one that was stopped while its files were being moved."""
        for manifest in self.path / MANIFEST, self.drafts / MANIFEST, self._work / "earlier" / MANIFEST:
            with suppress(OSError, ValueError, LookupError, TypeError):
                return set(json.loads(manifest.read_bytes())["files"])
        return set()

    def _is_finished_run(self) -> bool:
        try:
            return bool(json.loads((self.path / MANIFEST).read_bytes())["product"] == "gpuprice")
        except (OSError, ValueError, LookupError, TypeError):
            return False

    def account_for(self, failure: BaseException) -> None:
        """As far as the disk allows."""
        if (self.path / MANIFEST).exists():
            return
        shutil.rmtree(self.drafts, ignore_errors=True)
        reason = str(failure) if isinstance(failure, Exception) else "it was interrupted"
        with suppress(OSError):
            done = len(list(self._chunks.glob("*")))
            text = f"{_NOTICE_TEXT}\nIt stopped with {done:,} of its chunks done: {reason}\n"
            (self.path / _NOTICE).write_text(text, errors="backslashreplace")


@contextmanager
def claim(
    path: Path, identity: Mapping[str, Any], inputs: Collection[Path], note: Callable[[str], None]
) -> Iterator[Folder]:
    folder = Folder(path)
    with locked(path):
        with write_errors(str(path)):
            folder.start(identity, inputs, note)
        try:
            yield folder
        except BaseException as failure:
            folder.account_for(failure)
            raise
