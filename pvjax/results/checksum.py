"""A few numbers that tell the curves behind a result from others of the same names.

A hash would refuse the same curves saved with fewer digits. These sums bear that, and the sums
of a run's chunks add up to those of the whole.
"""

import numpy as np

from pvjax.curves.curves import Curves, offsets_of, points_of

KEY = "checksum"  # in a result's record
ROUNDING = 5e-5  # of a curve's size, by which five digits can change it


def checksum(curves: Curves, first_row: int = 0) -> list[float]:
    """The logarithms of each curve's mean |V| and |I|, summed with weights for its row."""
    rows = np.flatnonzero(curves.lengths)
    angle, starts = first_row + rows, offsets_of(curves)[rows]
    sums = []
    for name in ("voltage", "current"):
        size = np.add.reduceat(np.abs(points_of(curves)[name]), starts) / curves.lengths[rows]
        logs = np.log(np.where(size > 0, size, 1))
        sums += [logs.sum(), (logs * np.cos(angle)).sum(), (logs * np.sin(angle)).sum()]
    return [float(x) for x in sums]


def could_be(curves: Curves, saved: list[float] | None) -> bool:
    """Whether these could be the curves of a saved checksum. Older results have none."""
    allowed = ROUNDING * np.sqrt(len(curves))
    return saved is None or bool(np.allclose(checksum(curves), saved, rtol=0, atol=allowed))
