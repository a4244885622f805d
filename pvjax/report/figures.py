"""What all the plots share: figures, colours and labels."""

import math
import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from pvjax.results.units import unit_of
from pvjax.study.tables import cell_text

POINTS, FIT, MARK = "#1f6fb2", "#d9480f", "#212529"
LONGEST_NAME = 60  # characters of a curve's name in that of its file
MOST_BYTES = 120  # of them: about half of the 255 that a file's name may have
PALETTE = [
    plt.get_cmap(name)(k) for name, count in (("tab10", 10), ("Dark2", 8)) for k in range(count)
]


def figure(width: float, height: float) -> Any:
    return plt.figure(figsize=(width, height), layout="constrained")


def grid(canvas: Any, count: int, columns: int = 3) -> list[Any]:
    """`count` axes in rows, on a figure or part of one."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    return [styled(canvas.add_subplot(rows, columns, k + 1)) for k in range(count)]


def styled(axes: Any) -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    axes.tick_params(labelsize=8)
    return axes


def literal(text: Any, longest: int = 44) -> str:
    """A user's text, shortened, and kept from being read as a formula."""
    plain = cell_text(text)
    return (plain if len(plain) <= longest else "…" + plain[1 - longest :]).replace("$", r"\$")


def file_name_of(curve: Any) -> str:
    """The end of a curve's name, as a part of the name of a file."""
    name = re.sub(r"[^\w.-]+", "_", str(curve))[-LONGEST_NAME:]
    return name.encode()[-MOST_BYTES:].decode(errors="ignore")


def labelled(column: str, density: bool = False) -> str:
    unit = unit_of(column, density)
    return literal(column) + (f" ({unit})" if unit else "")


def spans_decades(values: np.ndarray) -> bool:
    """Whether nearly all of the values are positive, and a linear axis would squash most."""
    low, middle, high, top = np.percentile(values, [2, 50, 98, 100]) if len(values) else (0,) * 4
    return bool(low > 0 and (high > 30 * low or top > 20 * middle))
