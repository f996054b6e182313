"""Racing, statistics, tables and plots."""

from jmoea.analysis import plots
from jmoea.analysis.racing import race, stage_ranks
from jmoea.analysis.statistics import anova, friedman, rank_sum_table
from jmoea.analysis.text import to_latex, to_markdown

__all__ = [
    "anova",
    "friedman",
    "plots",
    "race",
    "rank_sum_table",
    "stage_ranks",
    "to_latex",
    "to_markdown",
]
