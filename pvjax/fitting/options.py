"""Sort the mixed keywords of a call, apply those that concern the points, and record them all."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvjax.curves.curves import Curves
from pvjax.curves.pooling import pooled
from pvjax.curves.weights import with_sigmas
from pvjax.errors import InputError, look_up
from pvjax.fitting.settings import Settings, plain
from pvjax.reading.api import PER_CURVE, recorded
from pvjax.reading.options import NAMES, ReadOptions
from pvjax.reading.sources import Source
from pvjax.runtime.process import refuse_a_fork

POINT_OPTIONS = ("sigma_current", "sigma_voltage", "pool")
GROUPS = ([field.name for field in dataclasses.fields(Settings)], NAMES, POINT_OPTIONS)
KNOWN = dict.fromkeys(name for group in GROUPS for name in group)


def sort_options(options: dict[str, Any]) -> tuple[Settings, ReadOptions, dict[str, Any]]:
    """Options of `fit` and `read`, mixed, as settings, reading options and the rest."""
    refuse_a_fork()  # before any work, some of which waits for threads
    for name in options:
        look_up("option", name, KNOWN)
    settings, reading, rest = ({k: options[k] for k in group if k in options} for group in GROUPS)
    return Settings(**settings), ReadOptions(**reading), rest


def prepare_curves(curves: Curves, settings: Settings, given: Mapping[str, Any]) -> Curves:
    """`curves` with the sigmas and the pooling that `given` asks for."""
    if not len(curves):
        raise InputError("There are no curves to fit. Check the data or its selection.")
    curves = with_sigmas(
        curves, settings.objective, given.get("sigma_current"), given.get("sigma_voltage")
    )
    pool = given.get("pool")
    return curves if pool is None or pool is False else pooled(curves, pool)


def describe(settings: Settings, given: Mapping[str, Any]) -> dict[str, Any]:
    """All the options as plain values. One that differs from curve to curve is only named."""
    single = str | int | float | np.generic
    stated = {
        k: x if isinstance(x, single) else PER_CURVE for k, x in given.items() if x is not None
    }
    return settings.describe() | plain(stated)


def about_a_fit(
    settings: Settings, given: Mapping[str, Any], sources: list[Source], reading: ReadOptions
) -> dict[str, Any]:
    """The record that is saved with a fit's results."""
    return {"kind": "fit", "settings": describe(settings, given) | recorded(sources, reading)}
