"""Write curves as a long table that `pvjax.read` takes back with no guess."""

import codecs
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from pvjax.curves.curves import Curves
from pvjax.curves.long_table import FIRST_COLUMNS, FORMAT_VERSION, VERSION_COLUMN, to_long_table
from pvjax.errors import InputError
from pvjax.results import storage
from pvjax.results.targets import check_target, refuse_unless_empty
from pvjax.runtime.files import atomically


def save_curves(curves: Curves, path: Any, overwrite: bool) -> None:
    kind = storage.FORMATS.get(Path(path).suffix.lower())
    if kind not in ("csv", "parquet"):
        raise InputError(f"{path}: curves are saved as .csv or .parquet. Rename the output.")
    if not len(curves):
        raise InputError("There are no curves to save. Check the selection.")
    target = check_target(path, overwrite=overwrite)
    if not overwrite:
        refuse_unless_empty(path, target)
    frame = to_long_table(curves)
    frame.insert(len(FIRST_COLUMNS), VERSION_COLUMN, FORMAT_VERSION)
    table = storage.to_arrow(storage.as_one_type(frame))
    with atomically(target) as file:
        if kind == "parquet":
            pq.write_table(table, file)
        else:
            file.write(b"" if storage.is_ascii(table) else codecs.BOM_UTF8)
            storage.write_csv(file, table)
