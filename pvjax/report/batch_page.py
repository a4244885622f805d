"""The sections of a report on groups, pairs and series, where the data has them."""

import pandas as pd

from pvjax.batch.answers import Asked, clock_in, tables_of
from pvjax.batch.grouping import usual_grouping
from pvjax.report.batch_plots import MOST_GROUPS, plot_batch
from pvjax.report.markup import image_of, table_of
from pvjax.results.contents import Contents
from pvjax.results.readable_batch import TITLES, for_people
from pvjax.results.summary import parameters_in


def pictures_for(
    name: str, table: pd.DataFrame, result: Contents, asked: Asked
) -> dict[str, tuple]:
    """The views that go with one of a batch's tables, each with its `by` and `against`."""
    by = usual_grouping(result.table) if asked.by is None else asked.by
    if name == "summary":
        keys = list(table)[: list(table).index("sweep_direction")]
        is_drawable = table["working"].any() and len(table.drop_duplicates(keys)) <= MOST_GROUPS
        views = ["box", "best"] if result.lookup else ["box"]
        return dict.fromkeys(views if is_drawable else [], (by, None))
    shown = {"hysteresis": "hysteresis_index", "intensity": "ideality_factor", "ageing": "loss"}
    time = clock_in(result.table) if asked.time is None else asked.time
    return (
        {name: (asked.device, time)} if name in shown and table[shown[name]].notna().any() else {}
    )


def batch_sections(result: Contents, asked: Asked) -> dict[str, str]:
    sections = {}
    for name, table in tables_of(result.table, parameters_in(result.table), asked).items():
        parts = [table_of(part) for part in for_people(name, table, result.table)]
        for view, options in pictures_for(name, table, result, asked).items():
            parts.append(image_of(plot_batch(result, view, *options), f"plot: {view}"))
        sections[TITLES[name]] = "".join(parts)
    return sections
