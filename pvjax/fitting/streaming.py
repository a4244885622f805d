"""`fit_to_file`: read, fit and write in chunks, in bounded memory, losing nothing."""

import contextlib
import os
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

import jax
import numpy as np

from pvjax.curves.curves import CONDITIONS, Curves, join, offsets_of
from pvjax.errors import InputError, whole_number
from pvjax.fitting.api import DASK_CHUNK
from pvjax.fitting.chunks import chunk_size as solver_chunk
from pvjax.fitting.chunks import fit_table
from pvjax.fitting.options import about_a_fit, prepare_curves, sort_options
from pvjax.fitting.settings import Settings
from pvjax.reading.api import (
    Reader,
    announce_pictures,
    overridden,
    read_all,
    refuse_unused,
)
from pvjax.reading.log import Log
from pvjax.reading.options import ReadOptions
from pvjax.reading.sources import Source, find_sources, paths_of
from pvjax.results import storage, stored, workbook
from pvjax.results.checkpoint import START_OVER, Checkpoint, Position, check_same, identity
from pvjax.results.checksum import checksum
from pvjax.results.contents import Lookup
from pvjax.results.summary import count_statuses
from pvjax.results.targets import check_target, without_output
from pvjax.runtime.progress import progress_bar
from pvjax.runtime.scheduling import read_ahead, run_each

REREAD = 4096  # curves at a time, when some are looked up for a plot
CHUNK_POINTS = 2**20  # so that a chunk of long curves fits in memory too


def _chunks(
    sources: list[Source], reading: ReadOptions, size: int, done: Position
) -> Iterator[tuple[Curves, Position, float]]:
    """The curves after `done`, with the position after each chunk and the share read so far."""
    held: list[Curves] = []
    count = points = 0
    rows, reader = done.rows, Reader(sources, reading)
    for index in range(done.source, len(sources)):
        seen, skip, log = 0, done.curves if index == done.source else 0, Log()
        for curves in reader.curves_of(sources[index], True, log):
            first, before = min(max(skip - seen, 0), len(curves)), log.earlier_share
            while first < len(curves):
                offsets = offsets_of(curves)
                room = int(np.searchsorted(offsets, offsets[first] + CHUNK_POINTS - points))
                last = min(first + size - count, max(room, first + 1), len(curves))
                held.append(curves if last - first == len(curves) else curves[first:last])
                count += last - first
                points += int(offsets[last] - offsets[first])
                first = last
                if count >= size or points >= CHUNK_POINTS:
                    rows += count
                    sources_read = index + before + (log.share - before) * last / len(curves)
                    reached = Position(index, seen + last, rows)
                    yield join(held), reached, sources_read / len(sources)
                    held, count, points = [], 0, 0
            seen, log.earlier_share = seen + len(curves), log.share
    if held:
        yield join(held), Position(len(sources), 0, rows + count), 1.0


def _from_the_start(
    sources: list[Source], reading: ReadOptions
) -> Iterator[tuple[Curves, Position, float]]:
    return _chunks(sources, reading, REREAD, Position())


class Rereader:
    """Finds a few curves by their row in the results, by reading the inputs again.

    It goes on from where it stopped, so rows that are asked for in order cost one reading.
    """

    def __init__(self, sources: list[Source], reading: ReadOptions) -> None:
        self.sources, self.reading = sources, reading
        self.chunks: Iterator[tuple[Curves, Position, float]] = iter(())
        self.held: Curves | None = None
        self.end = 0  # the row after those that are held

    def _curve(self, row: int) -> Curves:
        if self.held is None or row < self.end - len(self.held):
            self.chunks = _from_the_start(self.sources, self.reading)
            self.end = 0
        while self.held is None or row >= self.end:
            self.held, reached, _ = next(self.chunks)
            self.end = reached.rows
        return self.held[row - self.end]

    def __call__(self, rows: np.ndarray) -> Curves:
        wanted = np.unique(rows)
        return join([self._curve(int(row)) for row in wanted])[np.searchsorted(wanted, rows)]


def _default_size(settings: Settings, client: Any) -> int:
    """Some seconds of work for each device, or each task of a cluster."""
    size = solver_chunk(settings.candidates()[-1], 128) * (
        4 if jax.default_backend() == "cpu" else 1
    )
    return min(size, DASK_CHUNK if client else 2**16)


def stream(
    sources: list[Source],
    output: Any,
    options: dict[str, Any],
    *,
    resume: bool,
    restart: bool,
    overwrite: bool,
    chunk_size: int | None,
    client: Any,
    progress: bool | None,
) -> tuple[dict[str, int], Lookup]:
    settings, reading, given = sort_options(options)
    refuse_unused(sources, reading)
    size = (
        _default_size(settings, client)
        if chunk_size is None
        else whole_number("chunk_size", chunk_size)
    )
    kind, target = storage.format_of(output), check_target(output, paths_of(sources), overwrite)
    about = about_a_fit(settings, given, sources, reading)
    if _needs_all(reading, given):
        sources = [Source("curves", prepare_curves(read_all(sources, reading), settings, given))]
        reading, given = ReadOptions(), {}
    announce_pictures(sources)
    if kind == "xlsx" and _most_curves(sources) > workbook.MOST_ROWS:
        workbook.check_rows(sum(len(x) for x, *_ in _from_the_start(sources, reading)))
    lookup = Rereader(sources, reading)

    with Checkpoint(target) as checkpoint:
        about |= identity(sources)
        if resume and not restart and not checkpoint.parts() and target.exists():
            # An output of other work is an older one, and this run had saved nothing yet.
            with contextlib.suppress(InputError):
                table, saved = stored.read(target, ["status"])
                check_same(output, saved, about)
                return count_statuses(table), lookup
        done = checkpoint.begin(about, resume, restart)
        if not _start_with(checkpoint.names_from_other_releases(), sources, reading):
            raise InputError(
                f"Cannot resume {output}: another release of pvjax began it, and found other "
                f"curves in these inputs. Finish it with that release. {START_OVER}"
            )
        places: deque[tuple[Position, list[float]]] = deque()

        def jobs() -> Iterator[tuple[Any, ...]]:
            for curves, reached, share in read_ahead(_chunks(sources, reading, size, done)):
                places.append((reached, checksum(curves, reached.rows - len(curves))))
                bar.total = in_all = round(reached.rows / max(share, 1e-9))
                ready = prepare_curves(overridden(curves, reading), settings, given)
                yield (settings, ready, in_all) if client else (settings, ready, in_all, bar.update)

        with progress_bar(progress, None, done=done.rows) as bar:
            for frame in run_each(fit_table, jobs(), client):
                checkpoint.add(frame, *places.popleft())
                bar.update(len(frame) if client else 0)
        counts: Counter[str] = Counter()
        for part in checkpoint.tables(["status"]):
            for each in part["status"].value_counts().to_pylist():
                counts[each["values"]] += each["counts"]
        checkpoint.publish(about, kind)
    return dict(counts), lookup


def _start_with(names: list[str], sources: list[Source], reading: ReadOptions) -> bool:
    """Whether the inputs' first curves have these names. If not, rows would be lost or doubled."""
    chunks = _from_the_start(sources, reading)
    found = (str(name) for curves, *_ in chunks for name in curves.names)
    return list(islice(found, len(names))) == names


def _most_curves(sources: list[Source]) -> int:
    """A bound that needs no reading: each curve takes at least a row, or a byte of a file."""
    in_memory = (x.content for x in sources if not isinstance(x.content, str))
    files = filter(os.path.isfile, paths_of(sources))
    return sum(map(len, in_memory)) + sum(map(os.path.getsize, files))


def _needs_all(reading: ReadOptions, given: dict[str, Any]) -> bool:
    """Pooling, and values given for each curve or point, need every curve in memory at once."""
    values = [*(getattr(reading, name) for name in CONDITIONS), *given.values()]
    return any(not (x is None or np.isscalar(x)) for x in values) or bool(given.get("pool"))


def fit_to_file(
    data: Any,
    output: Any,
    model: Any = "single_diode",
    *,
    resume: bool = False,
    restart: bool = False,
    overwrite: bool = False,
    chunk_size: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> dict[str, int]:
    """Fit any number of curves into a .csv, .xlsx, .parquet or .json file, and count each status.

    `options` are those of `fit` and of `read`. Each chunk of `chunk_size` curves is saved as it
    finishes, and `output` appears only when it is whole. `resume` goes on with a run that was
    stopped, if its inputs and settings are the same; `restart` discards that run. An `output`
    that holds measurements, or is read-only, is replaced only with `overwrite`.
    """
    sources, options = without_output(find_sources(data), output), {"model": model, **options}
    counts, _ = stream(
        sources,
        output,
        options,
        resume=resume,
        restart=restart,
        overwrite=overwrite,
        chunk_size=chunk_size,
        client=client,
        progress=progress,
    )
    return counts
