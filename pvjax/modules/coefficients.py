"""Are a datasheet's temperature coefficients in the units that they are taken in?

Datasheets print them in %/K, and pvlib wants A/K and V/K. A number can be plausible in both, so
the readings are compared: the three coefficients of a real module go together.
"""

from collections.abc import Mapping, Sequence

import numpy as np

COEFFICIENTS = ("alpha_sc", "beta_voc", "gamma_pmp")
# In %/K. All but one in 2,000 of the CEC's modules, of every technology, lie within these.
PLAUSIBLE = {"alpha_sc": (-0.15, 0.25), "beta_voc": (-0.7, -0.1), "gamma_pmp": (-1.0, -0.1)}
UNITS = {"alpha_sc": "A/K", "beta_voc": "V/K", "gamma_pmp": "%/K"}
# The middle and the spread of real modules.
TYPICAL_ALPHA = np.log(0.05), 0.4  # the logarithm of its size in %/K
TYPICAL_BETA = -0.32, 0.06  # in %/K
TYPICAL_SHARE = 0.77, 0.07  # of beta_voc in gamma_pmp
MIXED = 2.0  # the oddness of a sheet that has one coefficient in %/K and the other not
MATTERS = 0.03  # %/K, which is 1% at -10 °C: readings that differ by less are as good as one
Sheets = Mapping[str, np.ndarray]


def _oddness(alpha: np.ndarray, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """How unlike a real module's some coefficients in %/K are: −ln of Cauchy densities."""
    size = np.log(np.abs(alpha) + np.finfo(float).tiny)
    pairs = (size, TYPICAL_ALPHA), (beta, TYPICAL_BETA), (beta / gamma, TYPICAL_SHARE)
    return np.nansum([np.log1p(((x - middle) / spread) ** 2) for x, (middle, spread) in pairs], 0)


def _look_like_percent(sheets: Sheets, percent: Sheets) -> dict[str, np.ndarray]:
    """Where the bare number of a coefficient makes a likelier module if it is in %/K."""
    (alpha, beta, gamma), bare = (percent[name] for name in COEFFICIENTS), {}
    for name in COEFFICIENTS[:2]:
        bare[name] = np.where(sheets[f"{name}_has_unit"].astype(bool), percent[name], sheets[name])
    likeliest = np.argmin(
        [
            _oddness(alpha, beta, gamma),
            _oddness(bare["alpha_sc"], beta, gamma) + MIXED,
            _oddness(alpha, bare["beta_voc"], gamma) + MIXED,
            _oddness(bare["alpha_sc"], bare["beta_voc"], gamma),
        ],
        axis=0,
    )
    in_percent = {"alpha_sc": np.isin(likeliest, (1, 3)), "beta_voc": np.isin(likeliest, (2, 3))}
    return {
        name: in_percent[name] & (np.abs(bare[name] - percent[name]) > MATTERS) for name in bare
    }


def objections_to(sheets: Sheets, needed: Sequence[str]) -> dict[str, np.ndarray]:
    """Each objection, and the datasheets that it applies to."""
    percent = {
        "alpha_sc": 100 * sheets["alpha_sc"] / sheets["i_sc"],
        "beta_voc": 100 * sheets["beta_voc"] / sheets["v_oc"],
        "gamma_pmp": sheets.get("gamma_pmp", np.nan * sheets["i_sc"]),
    }
    found = {}
    for name in (name for name in COEFFICIENTS if name in needed):
        low, high = PLAUSIBLE[name]
        text = (
            f"{name} is outside {low} to {high} %/K, so its unit or sign looks wrong. Give it in "
            f"{UNITS[name]}, or put its unit in the heading, as in '{name} (%/K)'."
        )
        found[text] = (percent[name] < low) | (percent[name] > high)
    for name, is_percent in _look_like_percent(sheets, percent).items():
        text = (
            f"{name} fits the other figures better in %/K than in {UNITS[name]}. Put its unit in "
            f"the heading, as '{name} (%/K)' or '{name} ({UNITS[name]})'."
        )
        found[text] = is_percent
    return found
