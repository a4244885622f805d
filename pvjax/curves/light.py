"""What light can do."""

from collections.abc import Mapping

import numpy as np

from pvjax.curves.curves import effective_area, efficiency_of

ONE_SUN = 1000.0  # W/m²
# In A/cm². Every photon of the standard spectrum together gives 0.069, and lamps differ a little.
MOST_PER_SUN = 0.08
CONCENTRATED = 25  # suns; whoever measures under more must say so
LEEWAY = 2  # for an irradiance that is only nominal


def most_density(suns: np.ndarray | float) -> np.ndarray:
    """In A/cm², above which a unit must be wrong. `suns` is NaN where the light is not known."""
    return MOST_PER_SUN * np.where(np.asarray(suns) > 0, LEEWAY * suns, CONCENTRATED)


@np.errstate(all="ignore")
def is_impossible(
    facts: Mapping[str, np.ndarray], i_sc: np.ndarray, p_mp: np.ndarray
) -> np.ndarray:
    """Whether a device would give more current than its light has photons, or more power."""
    too_dense = i_sc / effective_area(facts) > most_density(facts["irradiance"] / ONE_SUN)
    return too_dense | (efficiency_of(facts, p_mp) > 1)
