"""The two measured curves that ship with pvjax (Easwarakhanthan et al. 1986), and a batch."""

from importlib.resources import files
from itertools import product

import numpy as np

from pvjax.curves.curves import Curves
from pvjax.errors import look_up

# Temperature in °C, and cells in series.
EXAMPLES = {"rtc_france": (33.0, 1), "pwp201": (45.0, 36)}


# Of the simulated batch: each recipe's Jsc in A/cm², its Voc, and the Rs of its forward sweeps.
RECIPES = {
    "control": (0.0215, 1.08, 6.0),
    "additive": (0.0224, 1.12, 4.0),
    "anneal": (0.0208, 1.1, 9.0),
}
PIXELS = 6
DEAD = {("control", 4), ("anneal", 2)}
DIODE_VOLTAGE = 0.04  # n·kT/q


def _batch() -> Curves:
    """Perovskite cells, swept both ways in the light, and one of each recipe in the dark."""
    rng, v, u = np.random.default_rng(0), np.linspace(-0.1, 1.2, 66), np.linspace(-0.5, 1.4, 4000)
    rows = []
    for (sample, (j_sc, v_oc, slow)), pixel in product(RECIPES.items(), range(1, PIXELS + 1)):
        light, at_voc, leak, series = np.array([j_sc, v_oc, 3e-4, 1]) * rng.normal(
            1, [0.02, 0.01, 0.2, 0.1]
        )
        drawn = light * np.expm1(u / DIODE_VOLTAGE) / np.exp(at_voc / DIODE_VOLTAGE) + leak * u
        if (sample, pixel) in DEAD:
            drawn = u / 5  # a short circuit
        sweeps = {"forward": (light, slow * series), "reverse": (light, 2.5 * series)}
        for name, (source, ohms) in (sweeps | ({"dark": (0, 2.5)} if pixel == 1 else {})).items():
            i = np.interp(v, u - ohms * (source - drawn), source - drawn)
            i += rng.normal(0, 2e-5 if source else 1e-7, len(v))
            way = slice(None, None, -1 if name == "reverse" else 1)
            rows.append(
                (v[way], i[way], f"{sample} {pixel} {name}", 1000 * bool(source), sample, pixel)
            )
    voltage, current, names, irradiance, samples, pixels = map(np.array, zip(*rows))
    metadata = {"sample": samples.astype(object), "pixel": pixels}
    return Curves(
        voltage, current, 25, 1, None, names.tolist(),
        irradiance=irradiance, current_unit="A/cm2", metadata=metadata,
    )  # fmt: skip


def example(name: str = "rtc_france") -> Curves:
    """The R.T.C. France cell ("rtc_france"), the Photowatt module ("pwp201"), or "batch".

    That is simulated: three samples of six pixels, two of which are dead.
    """
    if look_up("example", name, EXAMPLES | {"batch": None}) is None:
        return _batch()
    temp_cell, cells = EXAMPLES[name]
    text = (files("pvjax.curves") / "examples" / f"{name}.csv").read_text()
    voltage, current = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1).T
    return Curves(voltage, current, temp_cell, cells, names=[name])
