"""Tell from a curve's shape why no diode fits it. The curve of any parallel diodes is concave."""

import numpy as np

from pvjax.curves.artefacts import calmed
from pvjax.curves.rows import Mask, PerCurve, PerPoint, highest, quietest_step, steps_of
from pvjax.objectives import NORMAL_SPREAD

SPANS = 24  # of voltage: enough to resolve a step, and few enough to average some noise
FEWEST_POINTS = 8
SIGMAS = 5  # times the wander of the current, that a step or a bend must stand out by
BYPASS_VOLTAGE = 2  # V: a lower Voc is one cell's, which has no bypass diodes
SHELF = 0.4  # of the fall before and after it: a span this flat between two steep ones
LEAST_STEP = 0.012  # of the current; a smaller step costs less power than a fit can tell
LOWEST_SHELF = 0.08  # of the current: a lower shelf is the kink of an S-shape, at Voc
EASES = 0.7  # of the steepest fall so far: a diode's curve never gets flatter again
NEAR_VOC = 1  # times the current: a curve that eases further forward shows its contacts
LEAST_KINK = 0.03  # of the current, in one span, before the curve eases
FLAT_PART = 0.5  # of the top voltage; below it the diode draws next to nothing
LEAST_BEND = 0.003  # of the current: a slighter bend in reverse leaves the parameters alone
FAR_REVERSE = 0.5  # of the top voltage, that a sweep must go into reverse for a breakdown to show
BENDS = (2, 8, 32)  # powers of the voltage, for a soft breakdown and for steep ones
LEAST_JUMP = 0.02  # of the current, as for a gross error
# Each level is a mean over a third of a span, which a dense sweep's noise averages out of.
_AROUND = (np.arange(SPANS + 1)[:, None] + np.linspace(-1 / 6, 1 / 6, 5)) / SPANS
_AROUND[0], _AROUND[-1] = 0, 1


def _falls(v: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The level at the end of each span, and the fall over it, as shares of the top current."""
    level = np.interp(v[0] + (v[-1] - v[0]) * _AROUND, v, i).mean(axis=1) / i.max()
    return level[1:], level[:-1] - level[1:]


def shape_of(v: np.ndarray, i: np.ndarray) -> str:
    """Whether one lit curve has steps or an S-shaped kink, or else ""."""
    v, i = v[v >= 0], i[v >= 0]
    if len(v) < FEWEST_POINTS or v[0] == v[-1] or i.max() <= 0:
        return ""
    level, fall = _falls(v, i)
    before, after = np.maximum.accumulate(fall), np.maximum.accumulate(fall[::-1])[::-1]
    # A step may straddle two spans.
    pair = np.maximum.accumulate(np.concatenate([fall[:1], fall[1:] + fall[:-1]]))
    step, eases = pair - 2 * np.maximum(fall, 0), (fall < EASES * before) & (before > 1 / SPANS)
    eases &= level > -NEAR_VOC
    shelf = (
        (fall < SHELF * np.minimum(before, after)) & (level > LOWEST_SHELF) & (step > LEAST_STEP)
    )
    if not (shelf | eases).any():
        return ""
    # Noise and a drifting lamp change the fall from every span to the next, a step only from a
    # few. And the current never rises, so the largest rise is theirs too.
    flat = np.abs(np.diff(fall))[(fall < 1 / SPANS)[1:] & (fall < 1 / SPANS)[:-1]]
    wander = NORMAL_SPREAD * np.median(flat) if len(flat) > FEWEST_POINTS / 2 else 0
    wobble = max(SIGMAS * wander, -SIGMAS / 2 * fall.min())
    if np.any(shelf & (step > wobble)) and v[i > 0].max() > BYPASS_VOLTAGE:
        return "bypass_steps"
    return "s_shape" if np.any(eases & (before > LEAST_KINK) & (before - fall > wobble)) else ""


def _bends(v: np.ndarray, i: np.ndarray, power: int, least: float) -> bool:
    """Whether a line fits clearly better with this power of the reverse voltage added to it."""
    # Only the reverse part may bend, so the diode's own bend the other way cannot add to it.
    design = np.column_stack([np.ones_like(v), v, np.maximum(v / v[0], 0) ** power])
    inverse = np.linalg.pinv(design)
    bend, rest = inverse[-1] @ i, i - design @ (inverse @ i)
    scatter = np.sqrt(rest @ rest / (len(v) - 3))
    memory = np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0, 1 - 1 / len(v))
    error = scatter * np.linalg.norm(inverse[-1]) * np.sqrt((1 + memory) / (1 - memory))
    return bool(bend > max(SIGMAS * error, least))


def breaks_down(v: np.ndarray, i: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether one curve bends upwards in reverse, in a way that its fit does not."""
    flat = v < FLAT_PART * max(v[-1], 0)
    v, i, residuals = v[flat], i[flat], residuals[flat]
    if np.count_nonzero(v < 0) < FEWEST_POINTS / 2 or len(np.unique(v)) < FEWEST_POINTS:
        return False
    least = LEAST_BEND * np.median(np.abs(i))
    return all(any(_bends(v, y, power, least) for power in BENDS) for y in (i, -residuals))


@np.errstate(invalid="ignore")
def jumps(v: PerPoint, i: PerPoint, lengths: np.ndarray, peak: PerCurve) -> Mask:
    """Whether the current jumps up before its `peak` voltage, and stays there. No circuit's does.

    The jumps may be many, so the noise is taken from the smallest steps.
    """
    flat = v < peak[:, None]
    noise = quietest_step(np.where(flat, i, np.nan))
    rise = highest(np.where(flat, steps_of(calmed(i, lengths)), 0))
    enough = flat.sum(axis=1) >= 2 * FEWEST_POINTS
    return enough & (rise > np.fmax(LEAST_JUMP * highest(i), SIGMAS * noise))
