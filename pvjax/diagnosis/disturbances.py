"""Name what an instrument adds to a sweep and no circuit explains: a ripple, or slow settling.

Each is a family of waveforms along the sweep. The fit has taken up a part of any of them, so they
are compared with the residuals only in what the model's own columns leave of them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pvjax.curves.rows import Marks, Mask, PerCurve, PerPoint, at, total
from pvjax.diagnosis.residuals import misfit_sizes, whitened_columns
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit
from pvjax.solver.residuals import BEND

MOSTLY = 0.6  # of the residuals' squares, that a waveform must explain
SIGMAS = 7  # by which it must: the best of many waveforms explains a share of any noise
CORRELATED = 4  # standard errors, for either of two correlations and either sign
FLAT_PART = 0.8  # of Vmp
FEWEST_CYCLES = 1.7  # in that part; a bend of the curve itself looks like one
FAINT = 0.3  # of the residuals' size: a ripple below this explains too little of them
OVERSAMPLING = 8  # frequencies for each that the sweep resolves, which miss the best by 1%
SETTLING_TIMES = (0.01, 0.02, 0.04)  # of the sweep; the model itself takes up a slower one


class Disturbances(NamedTuple):
    ripple: Mask
    settling: Mask
    waveform: PerPoint  # the part of the residuals that is one of those, in A


@np.errstate(invalid="ignore", divide="ignore")
def could_have_any(fit: Fit) -> Mask:
    """Whether a residual matters, and they are correlated at a lag of one or of two.

    A sinusoid of any period shows at one of those. The roughness gives the second.
    """
    sizes = misfit_sizes(fit)
    second = (BEND * (sizes.noise / sizes.size) ** 2 - BEND + 8 * sizes.memory) / 2
    strongest = np.maximum(np.abs(sizes.memory), np.abs(second))
    correlated = strongest * np.sqrt(fit.curves.lengths) > CORRELATED
    return ~fit.curves.dark & (fit.floor == 0) & (sizes.worst > sizes.reference) & correlated


def _apart_from(basis: np.ndarray, waves: np.ndarray) -> Float[np.ndarray, "curves points waves"]:
    return waves - basis @ (basis.mT @ waves)


def _fitted(basis: np.ndarray, r: PerPoint, waves: np.ndarray) -> tuple[PerCurve, PerPoint]:
    """The share of the residuals that some waves explain together, and their sum."""
    rest = _apart_from(basis, waves)
    gram = rest.mT @ rest + np.finfo(float).eps * r.shape[1] * np.eye(waves.shape[2])
    sizes = np.linalg.solve(gram, rest.mT @ r[..., None])
    return total((rest @ sizes)[..., 0] ** 2) / total(r**2), (waves @ sizes)[..., 0]


def _ripple(
    basis: np.ndarray, r: PerPoint, count: np.ndarray, flat: Marks
) -> tuple[PerCurve, PerPoint]:
    """The strongest sinusoid, if it also fills the `flat` part, where no model has a misfit."""
    # Each curve has its own frequencies, among those of the longest, whatever its neighbours are.
    own_size = OVERSAMPLING * 2 ** np.ceil(np.log2(count)).astype(int)
    size, place = own_size.max(), np.arange(r.shape[1])
    inside, frequency = place < count[:, None], np.fft.rfftfreq(size)
    line = whitened_columns(np.stack([inside, inside * place], axis=2), flat) * flat[..., None]
    level = _apart_from(line, (r * flat)[..., None])[..., 0]
    cycles = frequency * flat.sum(axis=1, keepdims=True)
    is_tried = (np.arange(len(frequency)) % (size // own_size)[:, None] == 0) & (
        cycles >= FEWEST_CYCLES
    )
    best = np.argmax(np.abs(np.fft.rfft(level, size)) * is_tried, axis=1)
    phase = 2 * np.pi * frequency[best, None] * place
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=2) * inside[..., None]
    share, _ = _fitted(line, level, waves * flat[..., None])
    is_main = total(level**2) / flat.sum(axis=1) > FAINT**2 * total(r**2) / count
    # Its size may change along the sweep, as a lamp's does with the light that the cell passes.
    _, waveform = _fitted(
        basis, r, np.concatenate([waves, waves * (place / count[:, None])[..., None]], axis=2)
    )
    return np.where(is_main & (at(cycles, best) >= FEWEST_CYCLES), share, 0), waveform


def _settling(
    basis: np.ndarray, r: PerPoint, count: np.ndarray, falling: Mask
) -> tuple[PerCurve, PerPoint]:
    """The best exponential decay from the point that was measured first."""
    place = np.arange(r.shape[1]) / count[:, None]
    time = np.where(place < 1, np.where(falling[:, None], 1 - place, place), np.inf)
    tries = [_fitted(basis, r, np.exp(-time / each)[..., None]) for each in SETTLING_TIMES]
    shares, waveforms = (np.stack(x, axis=1) for x in zip(*tries))
    best = np.argmax(shares, axis=1)
    # A fit bends to a transient, but not so far that its residuals are larger anywhere else.
    starts_large = at(time, np.argmax(np.abs(r), axis=1)) < SETTLING_TIMES[-1]
    return np.where(starts_large, at(shares, best), 0), waveforms[np.arange(len(r)), best]


@np.errstate(invalid="ignore", divide="ignore")
def find_disturbances(fit: Fit, misfit: Misfit, is_concave: Mask) -> Disturbances:
    """Those that explain most of what the fit leaves. Steps and kinks would imitate them."""
    count, r = fit.curves.lengths, np.nan_to_num(misfit.residuals, posinf=0, neginf=0)
    basis = whitened_columns(misfit.columns, ~np.isnan(misfit.residuals))
    r = _apart_from(basis, r[..., None])[..., 0]
    flat = (
        fit.curves.points["voltage"] < FLAT_PART * fit.summary.outline.extent.peak_voltage[:, None]
    )
    of_ripple, ripple = _ripple(basis, r, count, flat)
    of_settling, settling = _settling(basis, r, count, fit.curves.direction < 0)
    share = np.fmax(of_ripple, of_settling)
    is_ripple = of_ripple >= of_settling
    spare = np.where(is_ripple, flat.sum(axis=1), count) - basis.shape[2]
    clear = (share > MOSTLY) & (share * spare > SIGMAS**2 * (1 - share))
    clear &= could_have_any(fit) & is_concave
    waveform = np.where(clear[:, None], np.where(is_ripple[:, None], ripple, settling), 0)
    return Disturbances(clear & is_ripple, clear & ~is_ripple, waveform)
