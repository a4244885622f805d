"""`read`: from sources to `Curves`, with each one's presets, its siblings' habits and its name."""

import os
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import (
    CONDITIONS,
    Curves,
    altered,
    join,
    metadata_of,
    unreadable,
    with_conditions,
    with_notes,
)
from pvjax.errors import InputError, PvjaxWarning, option
from pvjax.reading.asking import question
from pvjax.reading.files import frame_curves, read_file
from pvjax.reading.interpret import prefixed
from pvjax.reading.layouts import LIST_MARK
from pvjax.reading.log import Log
from pvjax.reading.options import (
    MOST_POINTS_IN_MEMORY,
    OF_A_CURVE,
    OF_A_TABLE,
    ReadOptions,
    read_options,
)
from pvjax.reading.pieces import too_much_for_memory
from pvjax.reading.presets import FILE_NAME
from pvjax.reading.refusals import Offer, Unclear
from pvjax.reading.saved import is_saved, saved_curves
from pvjax.reading.siblings import Habit, Siblings, habit_of, is_small_file, signature_of
from pvjax.reading.sources import Source, are_curves, find_sources, is_alone

PER_CURVE = "per curve"  # stands in a record for an option with a value for each
QUESTIONS = ("columns", "voltage_unit", "current_unit")  # that siblings can answer, in this order


def _parts(content: Any, options: ReadOptions, stream: bool, log: Log) -> Iterator[Curves]:
    if isinstance(content, pd.DataFrame):
        yield frame_curves(content, options, log)
    else:
        yield from read_file(content, options, stream, log)


class Reader:
    """Reads the sources of one call."""

    def __init__(self, sources: list[Source], options: ReadOptions) -> None:
        self.sources, self.options = sources, options

    @cached_property
    def small_files(self) -> dict[str, Source]:
        small = (x for x in self.sources if not x.is_passed_over and is_small_file(x.content))
        return {source.content: source for source in small}

    @cached_property
    def siblings(self) -> Siblings:
        return Siblings(self.small_files, lambda path: self._read_with(path, {}, Log()))

    def _read_with(self, path: str, offer: Offer, log: Log) -> tuple[list[Curves], Habit | None]:
        options = self.options.over(offer | self.small_files[path].preset_options())
        parts = list(read_file(path, options, False, log))
        return parts, habit_of(log.readings, options)

    def _like_its_siblings(self, path: str, log: Log) -> list[Curves]:
        """Each question that the file leaves open gets its siblings' answer, if they agree."""
        answers: Offer = {}
        assumed: list[str] = []
        parts: list[Curves] = []
        habit, refusal = None, None
        try:
            parts, habit = self.siblings.on_its_own(path)
        except Unclear as error:
            refusal = error
        for name in QUESTIONS:
            own = habit.choices.get(name) if habit else None
            table = refusal.table if refusal else None
            signature = habit.signature if habit else table and signature_of(table)
            is_asked = refusal and (
                name in refusal.offers[0] if refusal.offers else name == "columns"
            )
            if not (signature and (is_asked or (own and own.is_guess))):
                continue
            answer = self.siblings.answer(path, signature, name)
            if answer and not (own and answer == dict(own.options)):
                answers, assumed = answers | answer, [*assumed, f"assumed_{name}"]
                try:
                    (parts, habit), refusal = self._read_with(path, answers, Log()), None
                except Unclear as error:
                    habit, refusal = None, error
        if refusal:
            raise refusal
        if log.lines is not None:
            log.lines += [f"read as the others in its folder are: {answers}"] if answers else []
            self._read_with(path, answers, log)
        return [with_notes(curves, assumed) for curves in parts]

    def _refusal(self, source: Source, error: InputError, alone: bool) -> str:
        """One line in a batch. A lone source also shows its first rows and likeliest readings."""
        where = source.content if isinstance(source.content, str) and alone else source.name
        message = f"{where}{', ' if str(error).startswith(('line', 'sheet')) else ': '}{error}"
        if not isinstance(error, Unclear) or not (error.table or error.offers):
            return message
        if not alone:
            return f"{message} `pvjax inspect` shows the likeliest readings."
        given = self.options.over(source.preset_options()).given()

        def try_out(offer: Offer) -> Curves:
            """The first piece is enough, however large the file."""
            return next(_parts(source.content, ReadOptions(**given | offer), True, Log()))

        return "\n".join([message, *question(error, try_out)])

    def _with_signs(self, curves: Curves) -> Curves:
        """Curves that need no reading take only the signs and the compliance."""
        stated = {name: x for name, x in self.options.given().items() if name in OF_A_CURVE}
        facts = {name: np.full(len(curves), x) for name, x in stated.items()}
        return altered(curves, None, None, **facts)

    def unnamed_curves(self, source: Source, stream: bool, log: Log) -> Iterator[Curves]:
        """A file's or a frame's curves, without its name. A refusal is raised as it is."""
        preset = source.preset_options()
        conditions = {name: preset.get(name) for name in CONDITIONS}
        is_among_others = isinstance(source.content, str) and len(self.sources) > 1
        if self.options.changed().keys().isdisjoint(OF_A_TABLE) and is_saved(source.content):
            log.add("curves that pvjax saved")
            parts: Any = map(self._with_signs, saved_curves(source.content))
        elif is_among_others and source.content in self.small_files:
            parts = self._like_its_siblings(source.content, log)
        else:
            parts = _parts(source.content, self.options.over(preset), stream, log)
        return (with_conditions(curves, **conditions) for curves in parts)

    def curves_of(
        self,
        source: Source,
        stream: bool = False,
        log: Log | None = None,
        alone: bool | None = None,
    ) -> Iterator[Curves]:
        """One source's curves. Unless it is `alone`, an unreadable one becomes an invalid curve."""
        alone = is_alone(self.sources) if alone is None else alone
        if isinstance(source.content, Curves):
            yield self._with_signs(source.content)
            return
        try:
            for piece, curves in enumerate(
                [] if source.is_passed_over else self.unnamed_curves(source, stream, log or Log())
            ):
                if not alone:
                    curves = prefixed(curves, source.name)
                    file = np.full(len(curves), source.name, object)
                    curves = altered(curves, metadata={"file": file, **metadata_of(curves)})
                elif piece == 0 and len(curves) == 1 and curves.names[0] == "":
                    curves = prefixed(curves, source.name)
                yield curves
        except InputError as error:
            if alone:
                raise InputError(self._refusal(source, error, alone)) from None
            yield unreadable(source.name, self._refusal(source, error, alone))


def announce_pictures(sources: list[Source]) -> None:
    if count := sum(source.is_passed_over for source in sources):
        if count == len(sources):
            raise InputError("The input holds only pictures. Give files of voltages and currents.")
        warnings.warn(f"Passed over {count:,} picture{'s' * (count > 1)}.", PvjaxWarning, 3)


def overridden(curves: Curves, options: ReadOptions) -> Curves:
    return with_conditions(curves, **{name: getattr(options, name) for name in CONDITIONS})


def refuse_unused(sources: list[Source], options: ReadOptions) -> None:
    """A unit that was given for arrays and then passed over would make every result wrong."""
    for name in options.changed() if are_curves(sources) else ():
        if name in OF_A_TABLE:
            raise InputError(
                f"{option(name)} is for files and DataFrames. Arrays and Curves are taken as they "
                "are, in V and A: convert them, and leave the option out."
            )


def _as_recorded(name: str, value: Any) -> Any:
    if name.endswith("column") and isinstance(value, list | tuple):
        names = list(map(str, value))
        return names if any(LIST_MARK in x for x in names) else LIST_MARK.join(names)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float) else PER_CURVE


def recorded(sources: list[Source], options: ReadOptions) -> dict[str, Any]:
    """What a result records of the reading: the options, and each pvjax.toml that applies."""
    files = [source for source in sources if source.preset_options()]
    preset_names = {name for source in files for name in source.preset_options()}
    telling = options.changed() | {k: x for k, x in options.given().items() if k in preset_names}
    record = {name: _as_recorded(name, value) for name, value in telling.items()}
    if not files:
        return record
    root = os.path.abspath(files[0].content).removesuffix(files[0].name)
    used = {x.path: x for source in files for x in source.presets if x.options_for(source.content)}
    by_path = {
        Path(os.path.relpath(path, root)).as_posix(): preset.for_all | preset.by_glob
        for path, preset in used.items()
    }
    return record | {FILE_NAME: by_path}


def read_all(sources: list[Source], options: ReadOptions) -> Curves:
    refuse_unused(sources, options)
    announce_pictures(sources)
    parts, points, reader = [], 0, Reader(sources, options)
    for source in sources:
        for curves in reader.curves_of(source):
            parts.append(curves)
            points += curves.lengths.sum()
        if points > MOST_POINTS_IN_MEMORY and len(sources) > 1:
            raise InputError(f"The input: {too_much_for_memory()}")
    return overridden(join(parts), options)


def read(source: Any, **options: Any) -> Curves:
    """Read I–V curves from a file, folder, glob, DataFrame, open file, "-" or a list of them.

    Text, gzip, workbooks, Parquet, JSON, MATLAB, NumPy and HDF5 are recognised by their content.
    A `pvjax.toml` in a file's folder, or above it, gives the options that the call does not. A lone
    unreadable file raises `InputError`; among several it becomes an invalid curve.

    Each guess has an override: `voltage_column`, `current_column`, `id_column` (a heading, a
    position counted from 1, or a list of them), `voltage_unit`, `current_unit`, `voltage_sign`,
    `current_sign` (+1 or -1, which makes generated current positive), `compliance`, `split`,
    `layout` ("columns" or "rows"), `delimiter`, `decimal`, `encoding`, `skip_rows`, `sheet`,
    `temp_cell` (°C), `cells_in_series`, `area` (cm²) and `irradiance` (W/m²).
    """
    return read_all(find_sources(source), read_options(options))
