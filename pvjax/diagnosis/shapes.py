"""Tell from a curve's shape why no diode fits it."""

import numpy as np

SHAPES = ("bypass_steps", "s_shape")
SPANS = 24  # of voltage: enough to resolve a step, and few enough to average some noise
FEWEST_POINTS = 8
SHELF = 0.4  # of the fall before and after it: a span this flat between two steep ones
LEAST_STEP = 0.015  # of the current, in one span: less is within a lamp's flicker
LOWEST_SHELF = 0.08  # of the current: a lower shelf is the kink of an S-shape, at Voc
EASES = 0.7  # of the steepest fall so far: a diode's curve never gets flatter again
LEAST_KINK = 0.03  # of the current, in one span, before the curve eases


def shape_of(v: np.ndarray, i: np.ndarray) -> str:
    """Why one lit curve is not concave, from its fall over each span of voltage."""
    v, i = v[v >= 0], i[v >= 0]
    if len(v) < FEWEST_POINTS or v[0] == v[-1]:
        return "misfit"
    level = np.interp(np.linspace(v[0], v[-1], SPANS + 1), v, i) / i.max()
    fall = -np.diff(level)
    before, after = np.maximum.accumulate(fall), np.maximum.accumulate(fall[::-1])[::-1]
    wobble = -2 * min(fall.min(), 0)  # the current never rises, so a rise is noise or flicker
    flat = fall < SHELF * np.minimum(before, after)
    if np.any(flat & (before > LEAST_STEP + wobble) & (level[1:] > LOWEST_SHELF)):
        return "bypass_steps"
    kinked = (fall < EASES * before) & (before > LEAST_KINK + wobble)
    return "s_shape" if kinked.any() else "misfit"
