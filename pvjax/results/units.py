"""The unit of each column of a result."""

from pvjax.models import MODELS

KINDS = {name: kind for model in MODELS.values() for name, kind in model.kinds.items()}
KINDS["nNsVth"] = KINDS["ideality_factor"]
UNITS = {name: kind.unit for name, kind in KINDS.items()} | {
    **dict.fromkeys(("rmse", "i_sc", "i_mp"), "A"),
    **dict.fromkeys(("v_oc", "v_mp", "nNsVth"), "V"),
    "p_mp": "W",
    "j_sc": "A/cm²",
    "mu_tau": "cm²/V",
    "temp_cell": "°C",
    "irradiance": "W/m²",
    "area": "cm²",
}
PER_AREA = {"A": "A/cm²", "W": "W/cm²", "Ω": "Ω·cm²"}


def unit_of(column: str, density: bool) -> str:
    name = "rmse" if column.startswith("rmse_") else column
    unit = UNITS.get(name, UNITS.get(name.rstrip("_0123456789"), ""))
    return PER_AREA.get(unit, unit) if density else unit
