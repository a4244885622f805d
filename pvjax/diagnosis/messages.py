"""Each finding as a code for `warnings`, and as advice for `message`."""

import numpy as np

ADVICE = {
    "no_diode": "No diode shows: a straight line fits about as well. The cell may be dead, "
    "shorted or out of contact, or the sweep too short.",
    "no_knee": "The sweep ends before the knee, so it cannot fix the diode. Sweep up to Voc.",
    "bypass_steps": "The curve has steps, as from bypass diodes under partial shade, which no "
    "model here describes. Measure it again under even light.",
    "s_shape": "The curve is S-shaped. Try model 'opposed_three_diode'.",
    "noisy": "The points scatter by over a tenth of the current. Check contacts and range.",
    "misfit": "The model misses the points by far more than their noise. Try model 'auto', and "
    "check any bounds and fixed values against the temperature and cell count.",
    "not_converged": "The fit was still improving when it stopped. Try refinement, more "
    "generations or runs, or a simpler model.",
    "dark": "Dark curve, fitted with no photocurrent.",
    "clipped_points": "Points at the compliance limit were left out.",
    "dropped_points": "Points that were not finite numbers were left out.",
    "reversed_voltage": "The voltage axis was reversed.",
    "assumed_temp_cell": "Ideality factors assume 25 C; give temp_cell.",
    "assumed_cells_in_series": "Ideality factors assume one cell; give cells_in_series.",
    "assumed_voltage_unit": "The voltage has no stated unit; give voltage_unit if it is not V.",
    "assumed_current_unit": "The current has no stated unit; check it, or give current_unit.",
    "assumed_columns": "The columns have no known names, and were told apart by their values.",
    "assumed_encoding": "The file's encoding was guessed.",
    "assumed_area_unit": "The area has no stated unit, and was taken as cm2.",
    "assumed_temp_cell_unit": "The temperature has no unit, and was read as C (K above 200).",
    "assumed_irradiance_unit": "The irradiance has no stated unit, and was taken as W/m2.",
    "unread_sweeps": "Some sweeps of this pool could not be read.",
    "correlated_residuals": "The residuals are not random, so the errors given are lower limits.",
}
PARAMETER_ADVICE = {"at_bound": "On a bound", "unidentified": "Not fixed by the data"}


def put_in_words(flags: dict[str, np.ndarray], notes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `warnings` and `message` columns. Each distinct set of flags is worded only once."""
    kinds, note_index = np.unique(notes.astype(str), return_inverse=True)
    table = np.column_stack(list(flags.values()))
    keys = np.column_stack(
        [np.packbits(table, axis=1), note_index.astype(np.uint32)[:, None].view(np.uint8)]
    )
    _, first, index = np.unique(
        keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    warnings, messages = np.empty((2, len(first)), object)
    for place, row in enumerate(first):
        codes = [code for code, raised in zip(flags, table[row]) if raised]
        codes += filter(None, kinds[note_index[row]].split(";"))
        sentences = [advice for code, advice in ADVICE.items() if code in codes]
        for prefix, opening in PARAMETER_ADVICE.items():
            if names := [code.partition(":")[2] for code in codes if code.startswith(f"{prefix}:")]:
                sentences.append(f"{opening}: {', '.join(names)}.")
        warnings[place], messages[place] = ";".join(codes), " ".join(sentences)
    return warnings[index], messages[index]
