"""The two measured curves that ship with pvjax (Easwarakhanthan et al. 1986)."""

from importlib.resources import files

import numpy as np

from pvjax.curves.curves import Curves
from pvjax.errors import look_up

# Temperature in °C, and cells in series.
EXAMPLES = {"rtc_france": (33.0, 1), "pwp201": (45.0, 36)}


def example(name: str = "rtc_france") -> Curves:
    """The R.T.C. France cell ("rtc_france") or the Photowatt module ("pwp201")."""
    temp_cell, cells = look_up("example", name, EXAMPLES)
    text = (files("pvjax.curves") / "examples" / f"{name}.csv").read_text()
    voltage, current = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1).T
    return Curves(voltage, current, temp_cell, cells, names=[name])
