"""Files as a laboratory's own scripts write them are read rightly, or the user is asked."""

import json
import re
from ast import literal_eval

import numpy as np
import pandas as pd

from pvjax import InputError
from tests.reading.test_reading import read
from tests.samples import cell

HEADINGS = [("Voltage (V)", "Current ({})"), ("U [V]", "I [{}]"), ("Bias (V)", "I ({})")]
UNITS = {"A": 1, "mA": 1e3, "Amps": 1, "mAmps": 1e3, "ma": 1e3, "mAA": 1e3, "?A": 1e6, "mAmpz": 1e3}


def clock(rng, count):
    seconds = 36_000 + np.arange(count) * rng.choice([0.02, 0.13, 1.0])
    if rng.random() < 0.5:
        return np.round(seconds - seconds[0], 3)
    return pd.to_datetime(seconds, unit="s").strftime("%H:%M:%S")


def draw(rng):
    """A file's text, and the voltages and currents of its sweeps."""
    points, count = rng.integers(20, 70), rng.choice([1, 1, 2, 3])
    light = rng.uniform(0.3, 0.9, count)
    v, i = np.stack([cell(points, -0.05, 0.6, 1e-4, photocurrent=x) for x in light], 1)
    v, i = (v[:, ::-1], i[:, ::-1]) if rng.random() < 0.3 else (v, i)
    unit = rng.choice(list(UNITS), p=[0.3, 0.3, *[0.4 / 6] * 6])
    volts, amps = HEADINGS[rng.integers(len(HEADINGS))]
    table = pd.DataFrame({volts: v.ravel(), amps.format(unit): i.ravel() * UNITS[unit]})
    if rng.random() < 0.4:
        index = np.arange(len(table)) % rng.choice([points, len(table)]) + rng.integers(2)
        table.insert(0, rng.choice(["", "#", "Index", "No", "Sample", "Point"]), index)
    if rng.random() < 0.4:
        place = rng.integers(table.shape[1] + 1)
        table.insert(place, rng.choice(["Time", "t", "Clock"]), clock(rng, len(table)))
    if count == 1 and rng.random() < 0.25:
        siblings = {"wavelengths": list(range(400, 400 + points)), "limits": [-0.05, 0.6]}
        return json.dumps(siblings | table.to_dict("list")), v, i
    text = table.to_csv(index=False, header=unit != "A" or rng.random() < 0.6, float_format="%.7g")
    if rng.random() < 0.3:
        text += rng.choice(
            ["Voc,0.57\nFF,0.71\n", "\nVoc,FF,Rs\n0.57,0.71,0.04\n", "Mean,0.3,0.5\n"]
        )
    return text, v, i


def is_right(curves, v, i):
    curves = curves[curves.lengths > 0]
    if curves.voltage.shape != v.shape:
        return False
    return np.allclose([curves.voltage, curves.current], [v, i], rtol=1e-5, atol=1e-8)


def offers_in(message):
    for line in re.findall(r"^ +(\w+=.*)", message, re.M):
        options = re.findall(r"(\w+)=(\[.*?\]|[^,]+)", line)
        yield {name: literal_eval(value) for name, value in options}


def outcome(seed):
    text, v, i = draw(np.random.default_rng(seed))
    try:
        curves = read(text)
    except InputError as error:
        answers = (read(text, **offer) for offer in offers_in(str(error)))
        return "asked" if any(is_right(x, v, i) for x in answers) else "asked in vain"
    return "right" if is_right(curves, v, i) else "misread"


def test_a_file_is_read_rightly_or_an_offer_reads_it():
    outcomes = {seed: outcome(seed) for seed in range(2000)}
    assert not {seed: x for seed, x in outcomes.items() if x not in ("right", "asked")}
    assert list(outcomes.values()).count("right") > 1500  # asking every time would be no answer


def test_a_clock_that_ticks_at_the_last_point_cuts_nothing_off():
    v, i = (x[::-1] for x in cell())
    table = pd.DataFrame({"Time": ["10:00:00"] * 29 + ["10:00:01"], "V (V)": v, "I (A)": i})
    assert list(read(table.to_csv(index=False)).lengths) == [30]
