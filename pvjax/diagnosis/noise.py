"""A first look at a fit's errors: are they white, and if not, what noise could make them?

The errors are in sweep order, with 0 for padding. A point's lever is the square of the slope
through which the other axis's noise reaches it, with a mean of 1.
"""

import numpy as np

from pvjax.curves.rows import dot
from pvjax.diagnosis.residuals import bends_of
from pvjax.solver.noise import Grid

# Standard errors of each test. White noise fails one of the two about once in eight, which only
# costs time; coloured noise that passes both is too mild to matter.
CORRELATED = 1.4
UNEVEN = 1.6
# On a short curve the fit takes up most of the evidence, so the tests are eased below this length.
SHORT, EASING = 80, (2.0, 2.2)
CORRELATIONS = 6  # on the grid
SHARES = np.array([0, 0.6, 1.8])  # on the grid, as multiples of a first estimate
SHARE_RANGE = (0.3, 300)  # of that estimate: less changes nothing, and more is all of the noise
PRIOR = 0.8  # the power of 1 − correlation: 1 is an even prior, and less allows for slow drift
SHORTEST_SWEEP = 0.5  # correlation lengths; noise that is slower still is part of the curve
SYSTEMATIC = 3.5  # standard errors, which chance all but never gives
SMOOTH = 2.5  # the same for the steps, whose correlation noise makes negative
LEAST_CORRELATION = 0.3  # below this, whatever is systematic is under the noise
FEWEST_INDEPENDENT = 5  # points; the fit itself takes up whatever is slower
LAG = 1 / 40  # of the points: far enough for noise to fade, and short beside a misfit's waves


def _memory(errors: np.ndarray, linked: np.ndarray) -> np.ndarray:
    later = errors[:, 1:] if linked.all() else errors[:, 1:] * linked
    return dot(later, errors[:, :-1]) / dot(errors, errors)


def looks_white(
    errors: np.ndarray, lever: np.ndarray, linked: np.ndarray, count: np.ndarray, free: np.ndarray
) -> np.ndarray:
    ease = np.maximum(1 - count / SHORT, 0)
    # Each fitted parameter takes up a smooth part of the noise, which lowers the correlation.
    correlated = (_memory(errors, linked) + free / count) * np.sqrt(count) > CORRELATED - EASING[
        0
    ] * ease
    squares = errors**2
    excess = dot(squares, lever) / squares.sum(axis=1) * count - count
    uneven = excess > (UNEVEN - EASING[1] * ease) * np.sqrt(2 * (dot(lever, lever) - count))
    return ~(correlated | uneven)


def _share(errors: np.ndarray, lever: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """The roughness that comes through the slope, over the rest of it."""
    rough, lever = bends_of(errors, linked) ** 2, lever[:, 1:-1].copy()
    counted, share = (linked[:, 1:] & linked[:, :-1]).astype(float), np.ones((len(errors), 1))
    for _ in range(3):  # a straight line in the lever, reweighted by its own last estimate
        root = counted / (1 + share * lever)
        x, y, total = root * lever, root * rough, dot(root, root)
        mean_x, mean_y = dot(root, x) / total, dot(root, y) / total
        slope = (dot(x, y) / total - mean_x * mean_y) / (dot(x, x) / total - mean_x**2)
        base = np.maximum(mean_y - slope * mean_x, mean_y / 10)
        share = np.clip(np.nan_to_num(slope / base), *SHARE_RANGE)[:, None]
    return share


def grid_for(
    errors: np.ndarray, lever: np.ndarray, linked: np.ndarray, count: np.ndarray, free: np.ndarray
) -> Grid:
    """Correlations and shares that span what is likely."""
    share = _share(errors, lever, linked)
    memory = np.clip(np.nan_to_num(_memory(errors / (1 + share * lever), linked)), 0, 1 - 1 / count)
    sweep = count / (count - linked.sum(axis=1))
    # The grid is even in ln(1 − correlation), on which the error bars depend evenly.
    spread, bias = np.sqrt((1 + memory) / (1 - memory) / count), 2 * free / count / (1 - memory)
    most = np.maximum(
        np.log(1 - memory) - 3 * spread - 2 * bias - 0.2, np.log(SHORTEST_SWEEP / sweep)
    )
    least = np.minimum(np.maximum(np.log(1 - memory) + 2 * spread, most + 0.5), 0)
    rest = np.exp(np.linspace(least, np.minimum(most, 0), CORRELATIONS, axis=1))
    # A slow process is smooth, so the same roughness stands for more of its variance.
    shares = (share * SHARES)[:, :, None] * (rest * (2 + rest) / 3)[:, None]
    return Grid(1 - rest, shares, np.broadcast_to(PRIOR * np.log(rest)[:, None], shares.shape))


def _lasts(
    errors: np.ndarray, memory: np.ndarray, lag: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Whether the correlation at `lag` is above what is left of `memory` by then."""
    far = np.zeros(len(errors))
    for own in np.unique(lag):
        some = errors[lag == own]
        far[lag == own] = dot(some[:, own:], some[:, :-own])
    # Bartlett's variance of a correlation at that lag, less the part that the first one explains.
    faded = np.abs(memory) ** (2 * lag - 2)
    variance = (1 + memory**2) * (1 - faded * memory**2) / (1 - memory**2)
    variance -= lag * faded * (2 * memory**2 + lag * (1 - memory**2))
    return far / dot(errors, errors) - memory**lag > SYSTEMATIC * np.sqrt(variance / count)


@np.errstate(invalid="ignore", divide="ignore")
def is_systematic(errors: np.ndarray, linked: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Whether the errors are smoother, or last longer, than any noise of the model's kind.

    The steps of an AR(1) process are never positively correlated, its correlation fades
    geometrically, and what a fit leaves of it is worth several independent points.
    """
    memory, steps = _memory(errors, linked), np.diff(errors, axis=1) * linked
    smooth = _memory(steps, linked[:, 1:]) > SMOOTH / np.sqrt(count)
    few = (1 - memory) / (1 + memory) * np.maximum(count, SHORT) < FEWEST_INDEPENDENT
    lag = np.maximum(LAG * count / (count - linked.sum(axis=1)), 2).astype(int)
    return (memory > LEAST_CORRELATION) & (smooth | few | _lasts(errors, memory, lag, count))
