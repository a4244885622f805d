from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pvjax import study
from pvjax.study.statistics import _possibly_true, _shaffer_factors

SCORES = pd.DataFrame(
    np.random.default_rng(0).normal(size=(20, 5)) + [0, 0.2, 0.4, 1, 2], columns=list("abcde")
)


@given(p=st.lists(st.floats(0, 0.999), min_size=1, max_size=12))
@patch("gc.collect", int)  # multipletests collects on each call, which is slow beside JAX
def test_adjustments_match_statsmodels(p):
    for ours, theirs in (
        ("holm", "holm"),
        ("hochberg", "simes-hochberg"),
        ("holland", "holm-sidak"),
        ("nemenyi", "bonferroni"),
    ):
        np.testing.assert_allclose(
            study.adjust(p, ours), multipletests(p, method=theirs, maxiter=0)[1], atol=1e-12
        )


def test_published_check_values():
    assert study.adjust([0.01, 0.04, 0.045], "holm") == pytest.approx([0.03, 0.08, 0.08])
    assert study.adjust([0.01, 0.04, 0.045], "hochberg") == pytest.approx([0.03, 0.045, 0.045])
    p = [1e-9] * 9 + [7.3677e-4, 0.5, 0.6, 0.7]
    tenth = [study.adjust(p, method)[9] for method in ("finner", "holm", "holland")]
    assert tenth == pytest.approx([9.577e-4, 2.947e-3, 2.944e-3], rel=2e-4)
    assert list(_shaffer_factors(10)) == [10, 6, 6, 6, 6, 4, 4, 3, 2, 1]
    assert len(_possibly_true(14)) == 54 and sorted(_possibly_true(14))[-4:] == [66, 67, 78, 91]


def test_omnibus_tests_match_scipy_and_analyses_of_variance():
    def f_statistic(y):  # two-way, for the columns
        n, k = y.shape
        residual = y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()
        return n * y.mean(axis=0).var(ddof=1) / (np.sum(residual**2) / ((n - 1) * (k - 1)))

    y, ours = SCORES.to_numpy(), study.omnibus(SCORES)
    assert list(ours.loc["friedman"]) == pytest.approx(list(stats.friedmanchisquare(*y.T)))
    ranks = stats.rankdata(y, axis=1)
    assert ours["statistic"]["iman_davenport"] == pytest.approx(f_statistic(ranks))
    assert ours["statistic"]["quade"] == pytest.approx(
        f_statistic(stats.rankdata(np.ptp(y, axis=1))[:, None] * (ranks - 3))
    )
    aligned = stats.rankdata(y - y.mean(axis=1, keepdims=True)).reshape(y.shape)
    within = np.sum((aligned - aligned.mean(axis=1, keepdims=True)) ** 2)
    assert ours["statistic"]["aligned_ranks"] == pytest.approx(
        4 * np.sum((aligned.sum(axis=0) - 20 * 50.5) ** 2) / within
    )


def test_a_true_null_is_rejected_about_one_time_in_twenty():
    rng = np.random.default_rng(1)
    tables = rng.normal(size=(1000, 30, 4))
    rates = np.mean([study.omnibus(y)["p_value"] < 0.05 for y in tables], axis=0)
    assert np.all((rates > 0.03) & (rates < 0.07))


# Derrac's standard error for Quade's ranks is √((k − 1)/2) times the true one, which is cautious.
@pytest.mark.parametrize(
    ("test", "spread"), [("friedman", 1), ("aligned_ranks", 1), ("quade", (2 / 7) ** 0.5)]
)
def test_post_hoc_z_under_a_true_null(test, spread):
    tables = np.random.default_rng(2).normal(size=(200, 30, 8))
    assert np.std([study.one_vs_all(y, 0, test)["z"] for y in tables]) == pytest.approx(
        spread, rel=0.15
    )


def test_pairs():
    row = study.wilcoxon(SCORES).set_index(["first", "second"]).loc["a", "e"]
    assert row["p_value"] == pytest.approx(stats.wilcoxon(SCORES["a"], SCORES["e"]).pvalue)
    assert (row["winner"], row["wins"]) == ("a", (SCORES["a"] < SCORES["e"]).sum())
    pairs = study.all_pairs(SCORES)
    assert (
        len(pairs) == 10
        and np.all(pairs["shaffer"] <= pairs["holm"])
        and np.all(pairs["holm"] <= pairs["nemenyi"])
    )
    assert np.all(study.one_vs_all(SCORES)["z"] > 0)


def test_ties_failures_and_too_few_cases():
    same = np.tile(np.arange(10.0)[:, None] / 7, 3)
    assert set(study.omnibus(same)["p_value"]) == set(study.wilcoxon(same)["p_value"]) == {1}
    assert set(study.all_pairs(same)["shaffer"]) == {1}
    assert study.omnibus(same + [0, 1, 2])["p_value"].max() < 1e-3
    assert study.mean_ranks(SCORES.assign(a=np.nan))["friedman"]["a"] == 5
    with pytest.warns(UserWarning, match="too few"):
        study.omnibus(SCORES[:4])


def test_tables_keep_text_as_text():
    table = pd.DataFrame({"name": ["=a_b|<i>&"], "x": [0.123456]})
    assert "'=a_b" in study.format_table(table, "csv")
    assert r"=a_b\|\<i\>&" in study.format_table(table, "markdown")
    assert (
        r"=a\_b" in (latex := study.format_table(table, "latex"))
        and r"\&" in latex
        and "0.1235" in latex
    )
