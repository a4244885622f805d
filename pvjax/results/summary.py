"""What a result table holds: its parameters, and how many of each status."""

from collections.abc import Mapping

import pandas as pd

from pvjax.curves.measured import KEY_POINTS

STATUSES = ("ok", "poor_fit", "not_converged", "invalid")
DERIVED = (*KEY_POINTS, "mismatch_loss")


def parameters_in(table: pd.DataFrame) -> list[str]:
    fitted = (name for name in table if f"{name}_stderr" in table and name not in DERIVED)
    return [name for name in fitted if table[name].notna().any()]


def count_statuses(table: pd.DataFrame) -> dict[str, int]:
    return {str(status): int(count) for status, count in table["status"].value_counts().items()}


def describe_counts(counts: Mapping[str, int], what: str = "curve") -> str:
    total = sum(counts.values())
    parts = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts.get(status))
    return f"{total:,} {what}{'' if total == 1 else 's'}: {parts}"
