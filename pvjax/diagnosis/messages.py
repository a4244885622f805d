"""Each finding as a code for `warnings`, and as advice for `message`."""

from functools import lru_cache
from itertools import compress

import numpy as np
import pandas as pd

from pvjax.errors import option

# Each remedy is a sentence of its own, which is dropped if the user has already tried it.
REMEDIES = {
    "auto": "Try model 'auto'.",
    "single_diode": "Use model 'single_diode'.",
    "bypass_diodes": "Fit it with model 'bypass_diodes'.",
    "opposed_three_diode": "Try model 'opposed_three_diode'.",
    "voltage_range": f"Leave out the far end of the sweep with {option('voltage_range')}.",
    "no_limits": "Check the bounds and fixed values against the temperature and cell count.",
    "refine": "Turn refinement on.",
}
# The gravest first.
ADVICE = {
    "no_diode": "No diode shows: a straight line fits about as well. The cell may be dead, "
    "shorted or out of contact, or the sweep too short.",
    "resistive": "The curve is a straight line that misses the origin, so a resistance hides the "
    "diode, or the meter has an offset. Check the leads and contacts, or sweep further.",
    "sweeps_disagree": "The points are several sweeps that disagree, as in a hysteresis loop or a "
    "pool over different conditions. Fit each by itself; a file or DataFrame is split for you.",
    "current_jumps": "The current jumps from one level to another. Check the contacts and the "
    "lamp, and measure again.",
    "bypass_steps": "The curve has steps, as from bypass diodes under partial shade. "
    "{bypass_diodes} For a single diode, measure it again under even light.",
    "s_shape": "The curve is S-shaped. {opposed_three_diode}",
    "reverse_breakdown": "The current bends upwards in reverse, as in breakdown, which spoils the "
    "forward parameters. {voltage_range}",
    "noisy": "The points scatter by over a tenth of the current. Check contacts and range.",
    "misfit": "The model misses the points by far more than their noise. {auto} {no_limits}",
    "power_quadrant": "The fit misses the measured Isc, Voc, Pmp or fill factor by over 1%. Use "
    "the measured_ columns. {auto} {voltage_range}",
    "not_converged": "The fit was still improving when it stopped. {refine} More generations or "
    "runs may help, or a simpler model.",
    "implausible:temp_cell": f"The temperature is over 200 C. Was {option('temp_cell')} in kelvin?",
    "implausible:efficiency": "The efficiency is over 50%. Was the current in mA, the area in "
    f"other units than cm2, or the irradiance in mW/cm2? See {option('current_unit')}.",
    "implausible:current_density": "No light gives so much current for this area, so Jsc is left "
    f"empty. Check {option('current_unit')} and {option('area')}, or for a concentrator give "
    f"{option('irradiance')}.",
    "implausible:fill_factor": "No cell has so high a fill factor. Check for swapped columns and "
    "for a current that is clipped.",
    "implausible/low": "No diode has an ideality factor below 2/3. Were half-cells counted twice "
    f"in {option('cells_in_series')}, was the temperature in kelvin, or are the axes swapped?",
    "implausible/high": "The ideality factor is far too high for the stated cells. Is this a "
    f"string of modules, or the voltage in mV? See {option('cells_in_series')} and "
    f"{option('voltage_unit')}.",
    "stated_figures_differ": "The curve disagrees with the Voc, Isc or fill factor that its file "
    "states. Check the columns and units with `pvjax inspect`.",
    "no_knee": "The sweep ends before it has passed the knee, so it says little of the diode. "
    "Sweep up to Voc.",
    "outliers": f"Gross errors were left out; {option('keep_outliers')} fits every point.",
    "cropped": "The model cannot describe the whole sweep, so the part around the power quadrant "
    "was fitted.",
    "relative_errors": "Far-forward points pulled the fit off the power quadrant, so it was "
    "fitted on relative errors.",
    "voltage_noise": "Noise on the voltage had biased the fit, so it was fitted with errors on "
    "both axes.",
    "second_diode_not_needed": "One diode fits as well, so the second is not needed and the two "
    "cannot be told apart. {single_diode}",
    "dark_substring": "Voc is too low for the stated cells: a substring may be dark, or its bypass "
    "diode shorted. The curve does not show what that costs, so mismatch_loss is empty. Check "
    f"{option('cells_in_series')} and {option('temp_cell')}.",
    "unseen_light": "No whole substring seems to be in the full light, so the curve does not show "
    "that light: the top level and the ideality factor are not to be trusted, and mismatch_loss is "
    "empty. Compare with a curve in even light.",
    "merged_groups": "Fewer levels show than there are substrings, so some groups were fitted as "
    "one, and their share split evenly.",
    "ripple": "The current has a ripple, which no circuit explains. Check the lamp and the mains.",
    "settling": "The current was still settling when the sweep began. Wait longer before it.",
    "effective:ideality_factor": "An ideality factor above 3 is an effective value: it describes "
    "the curve's shape, and not its recombination.",
    "correlated_residuals": "The model is systematically off, which the error bars cannot "
    "include. {auto}",
    "unsigned_current": "The current had lost its sign, as when it is saved as a magnitude, and "
    f"was given it back. To fit it as it is, give {option('current_sign')}.",
    "dark": "Dark curve, fitted with no photocurrent.",
    "clipped_points": "Points at the compliance limit, or at the top of the meter's range, were "
    "left out.",
    "dropped_points": "Points that were not finite numbers were left out.",
    "reversed_voltage": "The voltage axis was reversed.",
    "unread_sweeps": "Some sweeps of this pool could not be read.",
    "assumed_columns": "The columns have no known names, and were told apart by their values.",
    "assumed_voltage_unit": "The voltage has no stated unit; check it, or give "
    f"{option('voltage_unit')}.",
    "assumed_current_unit": "The current has no stated unit; check it, or give "
    f"{option('current_unit')}.",
    "assumed_encoding": "The file's encoding was guessed; if names are garbled, give "
    f"{option('encoding')}.",
    "assumed_area_unit": "The area has no stated unit, and was taken as cm2.",
    "assumed_temp_cell_unit": "The temperature has no unit, and was read as C (K above 200).",
    "assumed_irradiance_unit": "The irradiance has no stated unit, and was taken as W/m2.",
    "assumed_temp_cell": f"Ideality factors assume 25 C; give {option('temp_cell')}.",
    "assumed_cells_in_series": "Ideality factors are those of the whole device; give "
    f"{option('cells_in_series')}.",
}
PARAMETER_ADVICE = {
    "at_bound": "On a bound",
    "unidentified": "Not fixed by the data",
    "rival": "Fitting as well, with other parameters",
}


def advice_for(code: str, tried: frozenset[str]) -> str:
    """What a code means, with those of its remedies that have not been `tried`."""
    remedies = {name: "" if name in tried else text for name, text in REMEDIES.items()}
    return " ".join(ADVICE[code].format_map(remedies).split())


@lru_cache(maxsize=4096)
def _words(codes: tuple[str, ...], cells: int, tried: frozenset[str]) -> tuple[str, str]:
    keys = {code if "/" not in code else f"implausible/{code.partition('/')[2]}" for code in codes}
    if "cropped" in codes:
        tried |= {"voltage_range"}
    sentences = [advice_for(key, tried) for key in ADVICE if key in keys]
    for remedy in REMEDIES.values():  # two findings may share one
        for k in [k for k, text in enumerate(sentences) if remedy in text][1:]:
            sentences[k] = sentences[k].replace(f" {remedy}", "")
    if cells:
        sentences.append(f"Voc suggests about {cells} silicon cells in series.")
    for prefix, opening in PARAMETER_ADVICE.items():
        if names := [code.partition(":")[2] for code in codes if code.startswith(f"{prefix}:")]:
            sentences.append(f"{opening}: {', '.join(names)}.")
    return ";".join(code.partition("/")[0] for code in codes), " ".join(sentences)


def with_window(messages: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The messages of cropped fits, with the voltages that were used."""
    advice = ADVICE["cropped"]
    return np.array(
        [
            x.replace(advice, f"{advice} It runs from {a:.4g} to {b:.4g} V.")
            for x, a, b in zip(messages, low, high)
        ],
        object,
    )


def put_in_words(
    flags: dict[str, np.ndarray], notes: np.ndarray, cells: np.ndarray, tried: frozenset[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The `warnings` and `message` columns. `cells` is a cell count to suggest, or 0.

    Each distinct set of findings is worded only once.
    """
    raised = np.array(list(flags.values()))
    somewhere: np.ndarray = np.any(raised, axis=1)
    codes, raised = list(compress(flags, somewhere)), raised[somewhere]
    # Number the distinct sets of findings, a byte of flags at a time.
    kind = pd.factorize(notes)[0] * (int(cells.max()) + 1) + cells
    for byte in np.packbits(raised, axis=0):
        kind = (pd.factorize(kind)[0] if kind.max() >= 2**55 else kind) * 256 + byte
    kind = pd.factorize(kind)[0]
    example = np.zeros(kind.max() + 1, int)
    example[kind] = np.arange(len(kind))
    words = np.empty((2, len(example)), object)
    for place, row in enumerate(example):
        found = (*compress(codes, raised[:, row]), *filter(None, notes[row].split(";")))
        words[:, place] = _words(found, int(cells[row]), tried)
    return words[0, kind], words[1, kind]
