"""`load_results`: open whatever pvjax has saved."""

from collections.abc import Mapping
from typing import Any

from pvjax.curves.curves import Curves
from pvjax.curves.pooling import pooled
from pvjax.errors import InputError
from pvjax.reading.api import PER_CURVE, read_all
from pvjax.reading.options import NAMES, OF_A_TABLE, ReadOptions
from pvjax.reading.sources import Source, are_curves, find_sources, paths_of
from pvjax.results import checksum, stored
from pvjax.results.contents import Contents
from pvjax.results.result import FitResult, Saved
from pvjax.results.targets import without_output


def _class_of(kind: str) -> type[Saved]:
    """The other kinds of result are built on fits, so each is imported when it is met."""
    if kind == "comparison":
        from pvjax.study.comparison import Comparison

        return Comparison
    if kind == "module":
        from pvjax.modules.result import ModuleResult

        return ModuleResult
    return FitResult


def _read_again(sources: list[Source], settings: Mapping[str, Any]) -> Curves:
    """The curves as they were read and pooled for the saved result."""
    usable = set(NAMES).difference(OF_A_TABLE if are_curves(sources) else ())
    options = {k: x for k, x in settings.items() if k in usable and x != PER_CURVE}
    curves = read_all(sources, ReadOptions(**options))
    return pooled(curves, settings["pool"]) if settings.get("pool") else curves


def load_results(path: Any, data: Any = None) -> Any:
    """Open any saved result. With their `data`, fits and comparisons show the measured points."""
    table, about = stored.read(path)
    for name in {"warnings", "message"} & set(table):
        table[name] = table[name].fillna("")
    kind = _class_of(about["kind"])
    if data is None or about["kind"] == "module":
        return kind(Contents(table, about))
    sources = without_output(find_sources(data), path)
    curves = _read_again(sources, about["settings"])
    rows = table.drop_duplicates("position") if about["kind"] == "comparison" else table
    has_the_names = list(map(str, rows["curve"])) == list(map(str, curves.names))
    if not (has_the_names and checksum.could_be(curves, about.get(checksum.KEY))):
        raise InputError(
            f"{path} holds other curves than this data. Give the data that was fitted."
        )
    return kind(Contents(table, about, curves.__getitem__, None, paths_of(sources)))
