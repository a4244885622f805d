"""Judge a published RMSE by a certificate, allowing for the digits that were printed."""

from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from pvjax.errors import InputError


def meant_by(claim: Any) -> tuple[float, float]:
    """The least and the most that a printed figure can stand for, rounded or cut short."""
    try:
        figure = Decimal(str(claim).strip())
    except InvalidOperation:
        figure = Decimal("nan")
    if not (figure.is_finite() and figure > 0):
        raise InputError(
            f"A claim is an RMSE as it was printed, such as '9.8602e-4', not {claim!r}."
        )
    digit = Decimal(1).scaleb(int(figure.as_tuple().exponent))
    return float(figure - digit / 2), float(figure + digit)


def verdict_on(claim: Any, bound: np.ndarray, value: np.ndarray, proved: np.ndarray) -> np.ndarray:
    """A claim between a bound and a fit that were not brought together is "undecided"."""
    least, most = meant_by(claim)
    cases = {"impossible": most <= bound, "improvable": least > value, "optimal": proved}
    return np.select(list(cases.values()), list(cases), "undecided").astype(object)
