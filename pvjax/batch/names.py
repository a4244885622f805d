"""What a curve's name says of its sweep."""

import re

import numpy as np
import pandas as pd

# The short forms are words or initials too, so they count only at the end of a name.
_LAST = r"(?=[\W_\d]*(?:\.\w{1,4})?$)"
_FORWARD = rf"forwards?|fwd|(?:for|fw|fs){_LAST}"
_REVERSE = rf"reversed?|rev|backwards?|bwd|(?:back|rv|bw|rs){_LAST}"
DIRECTION = re.compile(rf"(?i)(?<![^\W\d_])(?:({_FORWARD})|({_REVERSE}))(?![^\W\d_])")
DARK = re.compile(r"(?i)(?<![^\W\d_])(?:dark|dunkel)(?![^\W\d_])")
SWEEP = re.compile(r"(?:^|:)sweep \d+")  # as the reader numbers repeated sweeps


def direction_in(name: str) -> str:
    """The last direction that a name states: "forward", "reverse" or ""."""
    found = DIRECTION.findall(name)
    return "" if not found else "forward" if found[-1][0] else "reverse"


def directions_in(names: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(names):
        return np.full(len(names), "", object)
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    return np.array([direction_in(str(name)) for name in distinct.tolist()], object)[codes]


def without_direction(name: str) -> str:
    """The name that a sweep shares with the one in the other direction."""
    if not (found := list(DIRECTION.finditer(name))):
        return name
    before, after = name[: found[-1].start()].rstrip(" _-:.("), name[found[-1].end() :].lstrip(")")
    return (before + after).strip(" _-:/")
