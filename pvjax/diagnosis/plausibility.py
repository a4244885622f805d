"""Numbers that no solar cell has, which point to a slip in a unit or in the cell count."""

import numpy as np

from pvjax.curves.curves import assumed_conditions
from pvjax.curves.rows import Mask, PerCurve
from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY, thermal_voltage

LEAST_IDEALITY = 2 / 3  # that of Auger recombination, the lowest of any mechanism
MOST_IDEALITY = 8  # for one cell; a triple junction of poor films stays below it
MOST_RECOMBINING = 3  # the most that recombination gives; a higher n stands for something else
ONE_JUNCTION = 1.2  # V: the most Vmp of one junction in common use
LEAST_SHARE = 0.55  # of a single diode's ideality factor, which lies between those of two real ones
SIGMAS = 2  # by which a value must pass a limit, so that a loose fit is not blamed on its units
HOTTEST = 200  # °C: solder melts, and nearly every temperature in kelvin is above it
MOST_EFFICIENT = 0.5  # the best concentrator cells reach 0.48
WIDEST_GAP = 1.5  # V: the most Voc for each junction that a stack with an unknown count can have
CELL_VOLTAGE = 0.62  # V: the Voc of a silicon cell in the field
SEVERAL_CELLS = 4  # V: no single cell's Voc is as high, even with four junctions
USUAL_COUNTS = np.array([36, 48, 54, 60, 66, 72, 96])
NEAR_USUAL = 0.09  # how far temperature, light and cell type move Voc


def _coldness(facts: dict[str, np.ndarray]) -> PerCurve:
    """In the cold, tunnelling keeps n·kT as it is, so that n may grow by this factor."""
    return np.maximum(thermal_voltage() / thermal_voltage(assumed_conditions(facts)[0]), 1)


def _most_ideality(facts: dict[str, np.ndarray]) -> PerCurve:
    """With no cell count, it may be that of any number of cells."""
    return np.where(np.isnan(facts["cells_in_series"]), np.inf, MOST_IDEALITY * _coldness(facts))


@np.errstate(invalid="ignore", divide="ignore")
def most_filled(facts: dict[str, np.ndarray], v_oc: PerCurve) -> PerCurve:
    """The sharpest diode's fill factor with no losses (Green, Solid-State Electronics, 1981)."""
    temperature, cells = assumed_conditions(facts)
    each = np.where(np.isnan(facts["cells_in_series"]), np.minimum(v_oc, WIDEST_GAP), v_oc / cells)
    x = each / (LEAST_IDEALITY * thermal_voltage(temperature))
    return np.where(x > 10, (x - np.log(x + 0.72)) / (x + 1), np.inf)  # the formula's own range


def ideality_flags(
    model: Model, values: np.ndarray, stderr: np.ndarray, facts: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For each ideality factor: is it too low, and is it too high for a stated cell count?"""
    which = of_kind(model, IDEALITY)
    n, margin = values[:, which], SIGMAS * np.fmax(stderr[:, which], 0)
    return n + margin < LEAST_IDEALITY, n - margin > _most_ideality(facts)[:, None]


@np.errstate(invalid="ignore")
def is_effective(
    n: PerCurve, stderr: PerCurve, facts: dict[str, np.ndarray], v_mp: PerCurve
) -> Mask:
    """Whether an ideality factor is that of one junction, and too high for any recombination."""
    is_known = ~np.isnan(facts["cells_in_series"]) | (v_mp > 0) & (v_mp < ONE_JUNCTION)
    return is_known & (n - SIGMAS * np.fmax(stderr, 0) > MOST_RECOMBINING * _coldness(facts))


def is_physical(
    model: Model, values: np.ndarray, facts: dict[str, np.ndarray], single: np.ndarray
) -> np.ndarray:
    """Whether every diode could be real. With no cell count, the `single` diode's is the guide."""
    n, unknown = values[:, of_kind(model, IDEALITY)], np.isnan(facts["cells_in_series"])
    least = np.maximum(np.where(unknown, LEAST_SHARE * single, 0), LEAST_IDEALITY)
    return (n.min(axis=1) >= least) & (n.max(axis=1) <= _most_ideality(facts))


@np.errstate(invalid="ignore", divide="ignore")
def suggested_cells(v_oc: np.ndarray) -> np.ndarray:
    """The likely number of silicon cells behind each Voc, or 0 where one cell could give it."""
    count = np.where(v_oc > SEVERAL_CELLS, v_oc / CELL_VOLTAGE, 0)
    usual = USUAL_COUNTS[np.argmin(np.abs(count[:, None] / USUAL_COUNTS - 1), axis=1)]
    return np.where(np.abs(count / usual - 1) < NEAR_USUAL, usual, count.round()).astype(int)
