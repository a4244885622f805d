"""Non-parametric comparison of methods, after Derrac et al., Swarm Evol. Comput. 1 (2011) 3."""

import warnings
from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.errors import InputError, look_up


def _stats() -> Any:
    from scipy import stats  # slow to import, and fitting does not need it

    return stats


def _table(scores: Any, least: Callable[[int], int] = lambda k: 2 * k) -> pd.DataFrame:
    """The scores, with a failed case (NaN or infinite) as the worst of all."""
    table = pd.DataFrame(scores).astype(float)
    n, k = table.shape
    if k < 2 or n < 1:
        raise InputError(f"A comparison needs two methods and one case, not {k} and {n}.")
    if n < least(k):
        message = f"{n} cases are too few to rely on for {k} methods. Use at least {least(k)}."
        warnings.warn(message, stacklevel=3)
    finite = np.isfinite(table)
    return table.where(
        finite, 2 * np.max(np.abs(table.to_numpy()), where=finite.to_numpy(), initial=0) + 1
    )


class Ranking(NamedTuple):
    ranks: np.ndarray  # the mean rank of each method
    error: float  # the standard error of a difference between two of them
    statistic: float
    p_value: float


def _quotient(top: float, bottom: float) -> float:
    """With no differences a statistic is 0, and with perfect agreement it is infinite."""
    return 0.0 if top < 1e-9 else top / bottom if bottom > 1e-9 else np.inf


def _friedman(y: np.ndarray) -> Ranking:
    n, k = y.shape
    ranks = _stats().rankdata(y, axis=1).mean(axis=0)
    statistic = 12 * n / (k * (k + 1)) * np.sum((ranks - (k + 1) / 2) ** 2)
    return Ranking(
        ranks, np.sqrt(k * (k + 1) / (6 * n)), statistic, _stats().chi2.sf(statistic, k - 1)
    )


def _aligned(y: np.ndarray) -> Ranking:
    (n, k), m = y.shape, y.size
    shifted = y - y.min(axis=1, keepdims=True)  # so that equal scores align to exactly 0
    ranks = _stats().rankdata(shifted - shifted.mean(axis=1, keepdims=True)).reshape(n, k)
    statistic = _quotient(
        (k - 1) * np.sum((ranks.sum(axis=0) - n * (m + 1) / 2) ** 2),
        m * (m + 1) * (2 * m + 1) / 6 - np.sum(ranks.sum(axis=1) ** 2) / k,
    )
    return Ranking(
        ranks.mean(axis=0), np.sqrt(k * (m + 1) / 6), statistic, _stats().chi2.sf(statistic, k - 1)
    )


def _quade(y: np.ndarray) -> Ranking:
    n, k = y.shape
    ranks, weights = _stats().rankdata(y, axis=1), _stats().rankdata(np.ptp(y, axis=1))[:, None]
    s = weights * (ranks - (k + 1) / 2)
    between = np.sum(s.sum(axis=0) ** 2) / n
    statistic = _quotient((n - 1) * between, np.sum(s**2) - between)  # exact with ties too
    error = np.sqrt(k * (k + 1) * (2 * n + 1) * (k - 1) / (18 * n * (n + 1)))
    p_value = _stats().f.sf(statistic, k - 1, (k - 1) * (n - 1)) if n > 1 else 1.0
    return Ranking((weights * ranks).sum(axis=0) / (n * (n + 1) / 2), error, statistic, p_value)


RANKINGS = {"friedman": _friedman, "aligned_ranks": _aligned, "quade": _quade}


def omnibus(scores: Any) -> pd.DataFrame:
    """Do the methods differ at all? Friedman, Iman–Davenport, aligned ranks and Quade.

    Friedman's statistic has no correction for ties, unlike SciPy's, so ties make it cautious.
    """
    y = _table(scores).to_numpy()
    n, k = y.shape
    rows = {name: ranking(y)[2:] for name, ranking in RANKINGS.items()}
    chi2 = rows["friedman"][0]
    f = _quotient((n - 1) * chi2, n * (k - 1) - chi2)
    rows["iman_davenport"] = f, _stats().f.sf(f, k - 1, (k - 1) * (n - 1)) if n > 1 else 1.0
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "p_value"])
    return table.iloc[[0, 3, 1, 2]].rename_axis("test")


def mean_ranks(scores: Any) -> pd.DataFrame:
    """Each method's mean rank under the three rankings, best first."""
    table = _table(scores, lambda _: 1)
    ranks = {name: ranking(table.to_numpy()).ranks for name, ranking in RANKINGS.items()}
    return pd.DataFrame(ranks, table.columns).sort_values("friedman", kind="stable")


@cache
def _possibly_true(k: int) -> frozenset[int]:
    """Shaffer's S(k): how many of the pairwise equalities among k methods can hold at once."""
    if k < 2:
        return frozenset({0})
    return frozenset(h * (h - 1) // 2 + s for h in range(1, k + 1) for s in _possibly_true(k - h))


def _shaffer_factors(m: int) -> np.ndarray:
    k = (1 + isqrt(1 + 8 * m)) // 2
    if k * (k - 1) // 2 != m:
        raise InputError(f"Shaffer's method needs one p-value for each pair of methods, not {m}.")
    return np.array([max(s for s in _possibly_true(k) if s <= left) for left in range(m, 0, -1)])


def adjust(p_values: Any, method: str) -> np.ndarray:
    """P-values adjusted by "holm", "hochberg", "holland", "finner", "nemenyi" or "shaffer".

    "nemenyi" is Derrac's use of the name: a Bonferroni correction over all pairs.
    """
    raw = np.asarray(p_values, float)
    order, m = np.argsort(raw, kind="stable"), len(raw)
    p, left, rising = raw[order], np.arange(m, 0, -1), np.maximum.accumulate

    def sidak(power: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.expm1(power * np.log1p(-p))

    methods: dict[str, Callable[[], np.ndarray]] = {
        "holm": lambda: rising(left * p),
        "hochberg": lambda: np.minimum.accumulate((left * p)[::-1])[::-1],
        "holland": lambda: rising(sidak(left)),
        "finner": lambda: rising(sidak(m / left[::-1])),
        "nemenyi": lambda: m * p,
        "shaffer": lambda: rising(_shaffer_factors(m) * p),
    }
    return np.minimum(look_up("adjustment", method, methods)(), 1)[np.argsort(order)]


def _post_hoc(
    table: pd.DataFrame, test: str, pairs: list[Any], methods: tuple[str, ...]
) -> pd.DataFrame:
    ranking = look_up("ranking", test, RANKINGS)(table.to_numpy())
    first, second = np.array(pairs).T
    z = (ranking.ranks[second] - ranking.ranks[first]) / ranking.error
    p = 2 * _stats().norm.sf(np.abs(z))
    columns = {"first": table.columns[first], "second": table.columns[second], "z": z, "p_value": p}
    frame = pd.DataFrame(columns | {method: adjust(p, method) for method in methods})
    return frame.sort_values("p_value", kind="stable", ignore_index=True)


def one_vs_all(scores: Any, control: Any = None, test: str = "friedman") -> pd.DataFrame:
    """A control (by default the best ranked) against each other method. z > 0 favours it."""
    table = _table(scores)
    names = {str(name): k for k, name in enumerate(table.columns)}
    ranks = look_up("ranking", test, RANKINGS)(table.to_numpy()).ranks
    first = int(np.argmin(ranks)) if control is None else look_up("control", str(control), names)
    pairs = [(first, k) for k in names.values() if k != first]
    return _post_hoc(table, test, pairs, ("finner", "holm", "hochberg", "holland"))


def all_pairs(scores: Any, test: str = "friedman") -> pd.DataFrame:
    """Every pair of methods. z > 0 favours the first."""
    table = _table(scores)
    pairs = list(combinations(range(table.shape[1]), 2))
    return _post_hoc(table, test, pairs, ("nemenyi", "holm", "shaffer"))


def wilcoxon(scores: Any, alpha: float = 0.05) -> pd.DataFrame:
    """The signed-rank test of every pair: cases won, lost and tied by the first, and the winner."""
    table, rows = _table(scores, lambda _: 6), []
    for first, second in combinations(table.columns, 2):
        gain = (table[second] - table[first]).to_numpy()
        untied = gain[gain != 0]
        p = float(_stats().wilcoxon(untied).pvalue) if len(untied) > 1 else 1.0
        lead = np.sum(np.sign(untied) * _stats().rankdata(np.abs(untied)))
        winner = "" if p >= alpha else first if lead > 0 else second
        rows.append(
            (first, second, np.sum(gain > 0), np.sum(gain < 0), np.sum(gain == 0), p, winner)
        )
    return pd.DataFrame(
        rows, columns=["first", "second", "wins", "losses", "ties", "p_value", "winner"]
    )
