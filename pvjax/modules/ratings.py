"""What a model's own datasheet would say: its key points at STC and their coefficients."""

import numpy as np

from pvjax.models.model import KeyPoints
from pvjax.modules.laws import IRRADIANCE, TEMPERATURE, Law, Parameters
from pvjax.modules.prediction import key_points

AT_STC = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")
COEFFICIENTS = ("alpha_isc", "beta_voc", "gamma_pmp")  # in A/K, V/K and %/K
RATINGS = (*(f"{name}_ref" for name in AT_STC), *COEFFICIENTS)
WARMING = 0.25  # K to each side, over which a key point is as good as straight


def ratings(law: Law, parameters: Parameters) -> np.ndarray:
    """A row of RATINGS for each module."""
    cool, rated, warm = (
        key_points(law, parameters, IRRADIANCE, TEMPERATURE + step)
        for step in (-WARMING, 0, WARMING)
    )
    slope = KeyPoints(*((high - low) / (2 * WARMING) for low, high in zip(cool, warm)))
    coefficients = slope.i_sc, slope.v_oc, 100 * slope.p_mp / rated.p_mp
    return np.stack([*(getattr(rated, name) for name in AT_STC), *coefficients], axis=1)
