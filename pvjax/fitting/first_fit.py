"""Fit curves as they are given, and again after cleaning wherever that changes them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Shaped

from pvjax.curves.artefacts import zero_tail
from pvjax.curves.cleaning import Cleaned, corrected, without, without_offset
from pvjax.diagnosis.faults import find_faults
from pvjax.fitting import screen
from pvjax.fitting.job import Job
from pvjax.fitting.requests import fits_an_offset, floors_of
from pvjax.fitting.solving import fit_as_given, fit_once
from pvjax.runtime.rows import replaced, take
from pvjax.solver.record import Fit


class FirstFit(NamedTuple):
    """A chunk once it is cleaned."""

    cleaned: Cleaned
    faults: Shaped[np.ndarray, " curves"]  # why a curve cannot be fitted, or ""
    fit: Fit | None  # of the others, if there are any


def _tail_of_zeros(job: Job, cleaned: Cleaned) -> Bool[np.ndarray, "curves points"]:
    """The points past Voc at which a load could sink no current, if they are to be left out."""
    v, i = cleaned.points["voltage"], cleaned.points["current"]
    if job.settings.keep_outliers:
        return np.zeros(v.shape, bool)
    tail = zero_tail(v, i, cleaned.lengths)
    return tail & (cleaned.lengths - tail.sum(axis=1) > job.plan.free + 1)[:, None]


def fit_cleaned(job: Job, cleaned: Cleaned) -> Fit:
    """Fit cleaned curves without any tail of zeros, and dark ones on relative errors."""
    tail = _tail_of_zeros(job, cleaned)
    rest = without(cleaned, tail)
    if fits_an_offset(job.settings):
        rest = without_offset(rest)
    return fit_once(job, rest, floors_of(job.settings, rest))._replace(outliers=tail.sum(axis=1))


def _needs_new_fit(job: Job, fit: Fit, cleaned: Cleaned) -> Bool[np.ndarray, " curves"]:
    """Whether `fit`, of the curves as they were given, is not that of the cleaned ones."""
    turned = (cleaned.current_sign != fit.curves.current_sign) | (cleaned.voltage_sign < 0)
    shortened = (cleaned.lengths < fit.curves.lengths) | _tail_of_zeros(job, cleaned).any(axis=1)
    was_skipped = ~fit.summary.outline.is_clearly_lit
    return turned | shortened | was_skipped | cleaned.unsigned | cleaned.dark


def first_fit(job: Job, as_given: Cleaned) -> FirstFit:
    """Fit sorted curves. Only those that the screen picks are cleaned on the host."""
    settings, free = job.settings, job.plan.free
    if screen.cleans_first(settings, as_given):
        cleaned = corrected(as_given, settings.dark, settings.voltage_range)
        faults = find_faults(cleaned, free)
        usable = faults == ""
        fit = fit_cleaned(job, take(cleaned, usable)) if usable.any() else None
        return FirstFit(cleaned, faults, fit)

    fit = fit_as_given(job, as_given)
    no_faults = np.full(len(as_given.lengths), "", object)
    if not len(rows := screen.for_cleaning(settings, fit)):
        return FirstFit(fit.curves, no_faults, fit)
    some = corrected(take(as_given, rows), settings.dark, settings.voltage_range)
    cleaned = replaced(fit.curves, rows, some)
    faults = replaced(no_faults, rows, find_faults(some, free))
    usable = faults == ""
    stale = rows[_needs_new_fit(job, take(fit, rows), some) & usable[rows]]
    if len(stale):
        fit = replaced(fit, stale, fit_cleaned(job, take(cleaned, stale)))
    return FirstFit(cleaned, faults, take(fit, usable) if usable.any() else None)
