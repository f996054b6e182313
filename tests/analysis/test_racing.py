import numpy as np
import pandas
import pytest
import xarray

from jmoea import analysis
from jmoea.analysis.racing import DIMS


def test_the_papers_example():
    ratios = [0.64, 0.78, 0.84, 0.995]
    assert analysis.stage_ranks(ratios, 0.1).tolist() == [4, 3, 3, 0]
    assert analysis.stage_ranks(ratios).tolist() == [4, 3, 2, 0]
    assert analysis.stage_ranks([0.005, 0.5, 0.5]).tolist() == [4, 2, 2]
    with pytest.raises(ValueError, match="percent"):
        analysis.stage_ranks([64, 78])


def test_means_of_another_tools_table():
    ratios = {
        ("a", "p"): [0, 0.5],
        ("b", "p"): [0.2, 0.53],
        ("a", "q"): [0.9, 1],
        ("b", "q"): [0.1, 0.2],
    }
    rows = [
        [*key, 100 * (i + 1), v] for key, stages in ratios.items() for i, v in enumerate(stages)
    ]
    table = pandas.DataFrame(rows, columns=["algorithm", "problem", "evaluations", "hv_ratio"])
    ranks = analysis.race(table, "pess-5")
    assert ranks["rank"].values.tolist() == [[[3, 2], [1, 0]], [[1, 2], [2, 2]]]
    assert ranks.mu_P.values.tolist() == [[2.5, 0.5], [1.5, 2]]
    assert ranks.mu_S.values.tolist() == [[2, 1], [1.5, 2]]
    assert ranks.mu_F.values.tolist() == [1, 2] and ranks.mu_A.values.tolist() == [1.5, 1.75]
    assert analysis.plots.racing(ranks).lines[0].get_xydata().tolist() == [[100, 2], [200, 1]]
    with pytest.raises(ValueError, match="finite ratio on every"):
        analysis.race(table[:-1])
    with pytest.raises(ValueError, match="schema must be"):
        analysis.race(table, "pess")


def test_a_better_rank_can_need_significance():
    noise = np.linspace(0, 0.1, 10)
    ratios = xarray.DataArray(np.add.outer([0.5, 0.501, 0.7], noise)[:, None, :, None], dims=DIMS)
    assert analysis.race(ratios).mu_A.values.tolist() == [3, 2, 1]
    assert analysis.race(ratios, "significance").mu_A.values.tolist() == [3, 3, 1]
