import numpy as np
import pandas
import pytest
import xarray
from scipy import stats

from jmoea import analysis
from jmoea.analysis.statistics import holm

NOISE = np.linspace(0, 1, 10)
MEANS = [[0, 0, 0], [5, 0.05, -5], [0.5, 5, 5]]
VALUES = xarray.DataArray(
    np.add.outer(MEANS, NOISE),
    {"algorithm": list("abc"), "problem": list("pqr"), "seed": range(10)},
    name="hv",
)


def test_rank_sum_marks():
    table = analysis.rank_sum_table(VALUES.to_dataset())
    assert [cell[-1] for cell in table.b[:3]] == ["+", "≈", "-"]
    assert table.loc["+/-/≈"].tolist() == ["", "1/1/1", "3/0/0"]
    assert analysis.rank_sum_table(VALUES.rename("igd"), "c").a.iloc[-1] == "3/0/0"
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.03])), [0.06, 0.03, 0.06])
    with pytest.raises(ValueError, match="higher_is_better"):
        analysis.rank_sum_table(VALUES.rename("cost"))


def test_friedman_and_anova():
    ranks = analysis.friedman(VALUES)
    assert ranks["mean rank"].to_dict() == pytest.approx({"c": 4 / 3, "b": 2, "a": 8 / 3})
    assert ranks.p.iloc[0] == pytest.approx(np.exp(-4 / 3))
    row = analysis.anova(VALUES).loc[("q", "a", "b")]
    assert row.difference == pytest.approx(-0.05) and row.low < 0 < row.high
    assert pytest.approx(stats.f_oneway(*VALUES.sel(problem="q").values).statistic) == row.F


def test_text_stays_text_in_tables():
    table = pandas.DataFrame({"a|b_c": [r"\input{x} 5% ≈"]}, ["<i>\n$"])
    assert analysis.to_markdown(table).splitlines()[::2] == [
        r"|  | a\|b\_c |",
        r"| \<i\> \$ | \\input{x} 5% ≈ |",
    ]
    assert r"$<$i$>$ \$ & \textbackslash{}input\{x\} 5\% $\approx$ \\" in analysis.to_latex(table)


def test_a_verdict_does_not_depend_on_the_other_problems():
    apart, tied = np.arange(30.0).reshape(6, 1, 5), np.ones((6, 1, 5))
    both = xarray.DataArray(np.hstack([apart, tied]), dims=VALUES.dims, name="hv")
    table = analysis.rank_sum_table(both)
    # The exact p-value is 2/252, which five comparisons keep under 0.05.
    assert [cell[-1] for cell in table.iloc[0, 1:]] == ["+"] * 5
    assert [cell[-1] for cell in table.iloc[1, 1:]] == ["≈"] * 5
