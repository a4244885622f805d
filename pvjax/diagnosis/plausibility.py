"""Numbers that no solar cell has, which point to a slip in a unit or in the cell count."""

import numpy as np

from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY

LEAST_IDEALITY = 2 / 3  # that of Auger recombination, the lowest of any mechanism
MOST_IDEALITY = 8  # for one cell; a triple junction of poor films stays below it
LEAST_SHARE = 0.55  # of a single diode's ideality factor, which lies between those of two real ones
SIGMAS = 2  # by which a value must pass a limit, so that a loose fit is not blamed on its units
HOTTEST = 200  # °C: solder melts, and nearly every temperature in kelvin is above it
MOST_EFFICIENT = 0.5  # the best concentrator cells reach 0.48
MOST_FILLED = 0.93  # an ideal diode with a Voc of 3 V gives this fill factor
CELL_VOLTAGE = 0.62  # V: the Voc of a silicon cell in the field
SEVERAL_CELLS = 4  # V: no single cell's Voc is as high, even with four junctions
USUAL_COUNTS = np.array([36, 48, 54, 60, 66, 72, 96])
NEAR_USUAL = 0.09  # how far temperature, light and cell type move Voc


def ideality_flags(
    model: Model, values: np.ndarray, stderr: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each ideality factor: is it too low, and is it too high for a stated cell count?"""
    which = of_kind(model, IDEALITY)
    n, margin = values[:, which], SIGMAS * np.fmax(stderr[:, which], 0)
    return n + margin < LEAST_IDEALITY, (n - margin > MOST_IDEALITY) & ~np.isnan(cells)[:, None]


def is_physical(
    model: Model, values: np.ndarray, cells: np.ndarray, single: np.ndarray
) -> np.ndarray:
    """Whether every diode could be real. With no cell count, the `single` diode's is the guide."""
    n, unknown = values[:, of_kind(model, IDEALITY)], np.isnan(cells)
    least = np.maximum(np.where(unknown, LEAST_SHARE * single, 0), LEAST_IDEALITY)
    return (n.min(axis=1) >= least) & (unknown | (n.max(axis=1) <= MOST_IDEALITY))


@np.errstate(invalid="ignore", divide="ignore")
def suggested_cells(v_oc: np.ndarray) -> np.ndarray:
    """The likely number of silicon cells behind each Voc, or 0 where one cell could give it."""
    count = np.where(v_oc > SEVERAL_CELLS, v_oc / CELL_VOLTAGE, 0)
    usual = USUAL_COUNTS[np.argmin(np.abs(count[:, None] / USUAL_COUNTS - 1), axis=1)]
    return np.where(np.abs(count / usual - 1) < NEAR_USUAL, usual, count.round()).astype(int)
