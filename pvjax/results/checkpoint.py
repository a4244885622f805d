"""The folder of finished chunks beside an output, from which a stopped run goes on."""

import contextlib
import hashlib
import json
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from pvjax._version import __version__
from pvjax.curves.curves import Curves, facts_of, metadata_of, offsets_of, points_of
from pvjax.errors import InputError, PvjaxWarning
from pvjax.reading.sources import Source
from pvjax.results import checksum, storage
from pvjax.runtime.files import atomically
from pvjax.runtime.scheduling import read_ahead

CHECKPOINT_VERSION = 1
DERIVED_FACTS = ("pooled",)  # follow from the settings, and are in no fingerprint
PART = re.compile(r"\d+-\d+-\d+\.parquet")  # a copy from a Mac has other files beside them
RELEASE = "fitted_with_pvjax"  # in a chunk's metadata, and a column of a table that is mixed
START_OVER = "To start again, give restart=True (--restart)."


class Position(NamedTuple):
    """How far a run has come: whole sources, then curves of the next one, and rows in all."""

    source: int = 0
    curves: int = 0
    rows: int = 0


def fingerprint(sources: list[Source]) -> str:
    """A digest of the inputs' names and contents. Copying or touching a file does not change it."""
    digest = hashlib.sha256()
    for name, content, *_ in sources:
        digest.update(name.encode() + b"\0")
        if isinstance(content, str):
            with contextlib.suppress(OSError), open(content, "rb") as file:
                while block := file.read(2**18):
                    digest.update(block)
        elif isinstance(content, Curves):
            arrays = (offsets_of(content), *points_of(content).values())
            facts = (x for name, x in facts_of(content).items() if name not in DERIVED_FACTS)
            for values in (*arrays, *facts, *metadata_of(content).values()):
                numeric = values.dtype.kind in "iuf"
                digest.update(values.tobytes() if numeric else str(values.tolist()).encode())
        else:
            digest.update(
                content.to_json().encode() if isinstance(content, pd.DataFrame) else content
            )
    return digest.hexdigest()


def identity(sources: list[Source]) -> dict[str, str]:
    """The fingerprint sees ten decimals of a DataFrame, as saved runs expect. Picoamps need all."""
    digest = hashlib.sha256()
    for frame in (x.content for x in sources if isinstance(x.content, pd.DataFrame)):
        for _, column in frame.select_dtypes("floating").items():
            digest.update(column.to_numpy(float, na_value=np.nan).tobytes())
    return {"inputs": fingerprint(sources), "input_digits": digest.hexdigest()}


def check_same(path: Any, saved: dict[str, Any], about: dict[str, Any]) -> None:
    """Refuse to go on with saved work that had other inputs or settings."""
    new = about["settings"]
    newer = {name: new.get(name) for name in ("keep_outliers", "substrings")}  # than version 0.1
    old = newer | saved["settings"]
    changes = [
        f"{name} was {old.get(name)!r} and is now {new.get(name)!r}"
        for name in {**old, **new}
        if old.get(name) != new.get(name)
    ]
    digits_differ = "input_digits" in saved and saved["input_digits"] != about.get("input_digits")
    if saved.get("inputs") != about["inputs"] or digits_differ:
        changes.append("the inputs have changed")
    if changes:
        raise InputError(f"Cannot resume {path}: {'; '.join(changes)}. {START_OVER}")


def unfinished(path: Any) -> InputError:
    return InputError(
        f"An unfinished run for {path} is saved. To go on with it, give resume=True (--resume). "
        + START_OVER
    )


def warn_of_releases(path: Any, others: list[str]) -> None:
    warnings.warn(
        f"{path} has rows from pvjax {', '.join(others)}, and this is {__version__}, whose answers "
        f"can differ. The column {RELEASE} says which fitted each row. {START_OVER}",
        PvjaxWarning,
        stacklevel=2,
    )


def _mark(schema: pa.Schema, name: str) -> str:
    """What a chunk's metadata has under this name, or else nothing."""
    return (schema.metadata or {}).get(name.encode(), b"").decode()


def _total_checksum(schemas: list[pa.Schema]) -> dict[str, list[float]]:
    """The record of all the chunks' checksum, or nothing if an earlier release wrote one."""
    sums = [_mark(x, checksum.KEY) for x in schemas]
    return {checksum.KEY: np.sum(list(map(json.loads, sums)), axis=0).tolist()} if all(sums) else {}


def _release_before_marks(saved: dict[str, Any]) -> str:
    """Two releases left their chunks unmarked. A setting that the second added tells which."""
    return "0.2.0" if "keep_outliers" in saved["settings"] else "0.1.0"


# Arrow gets open files and not paths, which it would need in UTF-8.
def _read(part: Path, columns: list[str] | None = None) -> pa.Table:
    with open(part, "rb") as file:
        stored = pq.ParquetFile(file, page_checksum_verification=True)
        return stored.read(columns, use_threads=False)


def _schema(part: Path) -> pa.Schema:
    with open(part, "rb") as file:
        return pq.read_schema(file)


class Checkpoint:
    """A context that holds one output for one run."""

    def __init__(self, target: Path) -> None:
        self.target = target
        self.folder = target.with_name(f".{target.name}.partial")
        self.manifest = self.folder / "run.json"
        self.lock = FileLock(self.folder / "lock", timeout=0)

    def __enter__(self) -> "Checkpoint":
        self.folder.mkdir(exist_ok=True)
        try:
            self.lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing {self.target.name}. Wait for it, or choose another output."
            ) from None
        for leftover in self.folder.glob(".*.tmp"):
            leftover.unlink()
        return self

    def __exit__(self, *_: Any) -> None:
        empty = not self.parts()
        if empty:
            self.manifest.unlink(missing_ok=True)
        self.lock.release()
        if empty:
            with contextlib.suppress(OSError):
                (self.folder / "lock").unlink(missing_ok=True)
                self.folder.rmdir()

    def parts(self) -> list[Path]:
        return sorted(path for path in self.folder.glob("*.parquet") if PART.fullmatch(path.name))

    def clear(self) -> None:
        self.manifest.unlink(missing_ok=True)  # first, so that a kill here leaves no half run
        for part in self.parts():
            part.unlink()

    def _saved(self) -> dict[str, Any] | None:
        """The record of the run. Without it, nothing shows what its chunks were fitted for."""
        with contextlib.suppress(OSError, ValueError):
            saved = json.loads(self.manifest.read_text())
            if isinstance(saved, dict) and {"checkpoint_version", "settings"} <= saved.keys():
                return saved
        return None

    def begin(self, about: dict[str, Any], resume: bool, restart: bool) -> Position:
        """Where to start: after the last whole chunk of a run that is resumed, or else at 0."""
        saved = self._saved()
        if restart or not (self.parts() and saved):
            self.clear()
            with atomically(self.manifest) as file:
                file.write(json.dumps({"checkpoint_version": CHECKPOINT_VERSION, **about}).encode())
            return Position()
        if not resume:
            raise unfinished(self.target.name)
        if saved["checkpoint_version"] > CHECKPOINT_VERSION:
            raise InputError(f"A newer pvjax began {self.target.name}. Upgrade it. {START_OVER}")
        check_same(self.target.name, saved, about)
        done, whole = Position(), True
        for part in self.parts():  # a lost or damaged chunk is fitted again, with all after it
            rows, source, curves = map(int, part.stem.split("-"))
            try:
                whole = whole and done.rows + len(_read(part)) == rows
            except (OSError, ValueError, pa.ArrowException):
                whole = False
            if whole:
                done = Position(source, curves, rows)
            else:
                part.unlink()
        return done

    def add(self, frame: pd.DataFrame, reached: Position, sums: list[float]) -> None:
        """Save a chunk's rows, with the checksum of its curves."""
        name = f"{reached.rows:012d}-{reached.source}-{reached.curves}.parquet"
        table = storage.to_arrow(frame)
        marks = {RELEASE: __version__, checksum.KEY: json.dumps(sums)}
        with atomically(self.folder / name) as file:
            pq.write_table(
                table.replace_schema_metadata(marks),
                file,
                use_dictionary=["warnings", "message"],
                compression="none",  # fitted values have no pattern to compress
                write_statistics=False,
                write_page_checksum=True,
            )

    def tables(self, columns: list[str] | None = None) -> Iterator[pa.Table]:
        return read_ahead(_read(part, columns) for part in self.parts())

    def names_from_other_releases(self) -> list[str]:
        """The names of the finished curves, unless this release fitted them all."""
        if all(_mark(_schema(part), RELEASE) == __version__ for part in self.parts()):
            return []
        return [str(x) for part in self.tables(["curve"]) for x in part["curve"].to_pylist()]

    def _with_releases(self, releases: list[str]) -> Iterator[pa.Table]:
        for table, release in zip(self.tables(), releases):
            yield table.append_column(RELEASE, pa.repeat(release, len(table)))

    def publish(self, about: dict[str, Any], kind: str) -> None:
        """Join the chunks into the output, which appears at once, and only then drop them."""
        schemas = [_schema(part) for part in self.parts()]
        schema = storage.common_schema(schemas)
        tables: Callable[[], Iterator[pa.Table]] = self.tables
        unmarked = _release_before_marks(self._saved() or about)
        releases = [_mark(x, RELEASE) or unmarked for x in schemas]
        if others := sorted(set(releases) - {__version__}):
            warn_of_releases(self.target.name, others)
            schema = schema.append(pa.field(RELEASE, pa.string()))
            tables = partial(self._with_releases, releases)
        about = about | _total_checksum(schemas)
        storage.write_parts(self.target, tables, schema, about, kind, self.folder)
        self.clear()
