"""model="auto": for each curve, the simplest model that its data supports."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvjax.curves.curves import Curves
from pvjax.fitting.settings import Settings
from pvjax.fitting.table import Columns, blank_columns, fit_model


def _worth_a_try(best: Columns, model_is_costly: bool) -> np.ndarray:
    """Whether the best model so far leaves structure that another could explain."""
    size, noise, matters = best["_size"], best["_noise"], best["_reference"]
    structured = (best["_memory"] > 2 / np.sqrt(np.maximum(best["points"], 1))) | (
        size > 1.5 * noise
    )
    structured &= size > 1e-6 * matters
    return structured & ((size > 0.4 * matters) | (size > 10 * noise) | (not model_is_costly))


@np.errstate(invalid="ignore", divide="ignore")
def _supported(simple: np.ndarray, rich: Columns, extra: np.ndarray) -> np.ndarray:
    """Whether `extra` more parameters earn their place, against a model whose error is `simple`.

    Schwarz's criterion, on the number of independent points that the richer model's correlated
    residuals are worth. While they stay correlated no model is right, and any flexible one
    gains a little, so the error must also halve. At equal size, a tenth less error wins.
    """
    memory = np.clip(np.nan_to_num(rich["_memory"]), 0, 1)
    correlated = memory > 2 / np.sqrt(rich["points"])
    independent = np.where(correlated, (1 - memory) / (1 + memory), 1) * rich["points"]
    independent = np.maximum(independent, 8)
    gain = simple / rich["_size"]
    evidence = 2 * independent * np.log(gain) > extra * np.log(independent) + 6
    return np.where(extra > 0, evidence & (gain > np.where(correlated, 2, 1.1)), gain > 1.1)


def fit_simplest(settings: Settings, curves: Curves, advance: Callable[[int], Any]) -> Columns:
    """The chosen model's columns, and `rmse_<model>` for each model that was tried."""
    candidates = settings.candidates()
    blanks = [blank_columns(candidate, len(curves)) for candidate in candidates]
    best = {name: values.copy() for blank in blanks[::-1] for name, values in blank.items()}
    order = list(dict.fromkeys(name for blank in blanks for name in blank))
    # The parameters of the richer models go with the first one's, before its `rmse`.
    tail = list(blanks[0])[list(blanks[0]).index("rmse") :]
    order.sort(key=lambda name: (name in tail or ":" in name, name.endswith("_stderr")))
    size, comparison = np.zeros(len(curves), int), {}
    evaluations = np.zeros(len(curves), np.int64)
    for candidate, blank in zip(candidates, blanks):
        model, first = candidate.plan().model, blank is blanks[0]
        rows = np.flatnonzero(first | _worth_a_try(best, not model.recipe.linear))
        tried = fit_model(candidate, curves if first else curves[rows], lambda _: None)
        comparison[f"rmse_{model.name}"] = blank["rmse"].copy()
        comparison[f"rmse_{model.name}"][rows] = tried["rmse"]
        evaluations[rows] += tried["evaluations"]
        wins = first | _supported(best["_size"][rows], tried, len(model.kinds) - size[rows])
        for name, values in best.items():
            values[rows[wins]] = tried[name][wins] if name in tried else np.nan
        size[rows[wins]] = len(model.kinds)
    advance(len(curves))
    return {name: best[name] for name in order} | {"evaluations": evaluations} | comparison
