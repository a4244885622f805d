"""One visitor's files, the reading that they have chosen, and their fit."""

import tempfile
import threading
import time
from concurrent.futures import Future
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pvjax.app.uploads import Upload, store
from pvjax.curves.bundled import example
from pvjax.errors import InputError
from pvjax.fitting.api import fit
from pvjax.reading.api import Reader
from pvjax.reading.options import ReadOptions
from pvjax.reading.presets import FILE_NAME, with_options
from pvjax.reading.preview import Preview, preview_of
from pvjax.reading.refusals import Offer
from pvjax.reading.sources import Source, find_sources
from pvjax.results.result import FitResult
from pvjax.runtime.progress import Watcher


class Fitting:
    """A fit on a thread of its own, which goes on while the page is drawn again."""

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.options, self.watcher, self.began = options, Watcher(), time.monotonic()
        self.outcome: Future[FitResult] = Future()
        threading.Thread(target=self._run, args=(path,), daemon=True).start()

    def _run(self, path: Path) -> None:
        try:
            options: Any = self.options | {"progress": self.watcher}
            self.outcome.set_result(fit(path, **options))
        except Exception as error:
            self.outcome.set_exception(error)


class Workspace:
    """Files in a temporary folder below `root`."""

    def __init__(self, root: str | None, uploads: list[Upload] | None) -> None:
        """With no `uploads` at all, it holds the example."""
        self.temporary = tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True)
        self.folder, self.is_example = Path(self.temporary.name), uploads is None
        self.refusals = store(uploads or [], self.folder)
        if self.is_example:
            example("batch").save(self.folder / "batch.csv")
        self.choices: list[tuple[Offer, list[str]]] = []
        self.fitting: Fitting | None = None

    @cached_property
    def sources(self) -> dict[str, Source]:
        """By their paths below the folder. A pvjax.toml that is wrong raises."""
        if not any(path.name != FILE_NAME for path in self.folder.iterdir()):
            return {}
        found = (x for x in find_sources(self.folder) if not x.is_passed_over)
        return {Path(x.content).relative_to(self.folder).as_posix(): x for x in found}

    def _reader(self, options: Offer) -> Reader:
        return Reader(list(self.sources.values()), ReadOptions(**options))

    @cached_property
    def overview(self) -> pd.DataFrame:
        """A row for each file, those that need a look first."""
        reader, rows = self._reader({}), []
        for name, source in self.sources.items():
            seen = preview_of(reader, source)
            state = "not read" if seen.curves is None else "check" if seen.problem else "read"
            rows.append((name, len(seen.curves or ()), state, seen.problem))
        table = pd.DataFrame(rows, columns=["file", "curves", "state", "remark"])
        order = table["state"].map({"not read": 0, "check": 1, "read": 2})
        return table.iloc[order.argsort(kind="stable")]

    def preview(self, name: str, options: Offer) -> Preview:
        """One file as it is read with some further options."""
        try:
            return preview_of(self._reader(options), self.sources[name], in_detail=True)
        except InputError as error:
            return Preview(None, str(error))

    def files_like(self, name: str) -> list[str]:
        reader = self._reader({})
        each = {x: preview_of(reader, source, True).signature for x, source in self.sources.items()}
        return [x for x in each if x == name or (each[name] and each[x] == each[name])]

    @property
    def preset(self) -> str:
        """The text of the folder's pvjax.toml."""
        path = self.folder / FILE_NAME
        return path.read_text("utf-8-sig", "replace") if path.is_file() else ""

    def settle(self, options: Offer, names: list[str]) -> None:
        """Read these files so from now on. If they are all the files, so are any added later."""
        text, is_for_all = self.preset, {*names} == {*self.sources} and "[" not in self.preset
        for glob in [None] if is_for_all else names:
            text = with_options(text, options, glob)
        (self.folder / FILE_NAME).write_text(text, "utf-8")
        self.choices.append((options, names))
        self.fitting = None
        for name in ("sources", "overview"):
            vars(self).pop(name, None)

    @property
    def target(self) -> Path:
        """What is fitted: a lone file by itself, so that its curves keep their plain names."""
        return self.folder / next(iter(self.sources)) if len(self.sources) == 1 else self.folder

    def start_fitting(self, options: dict[str, Any]) -> None:
        self.fitting = Fitting(self.target, options)
