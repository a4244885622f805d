"""Repeated runs, error measures and rank statistics.

The tests take a table with a row for each case and a column for each method; lower is better.
"""

from pvjax.study.statistics import adjust, all_pairs, mean_ranks, omnibus, one_vs_all, wilcoxon
from pvjax.study.tables import format_table

__all__ = ["adjust", "all_pairs", "format_table", "mean_ranks", "omnibus", "one_vs_all", "wilcoxon"]
