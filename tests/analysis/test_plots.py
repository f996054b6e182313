import warnings

import numpy as np
import pandas as pd
import pytest
import xarray

from jmoea.analysis import plots
from jmoea.results.dataset import Table

# Run r has the two points (r, 9) and (9, r).
RUNS = np.array([[[r, 9.0], [9, r]] for r in range(4)])


def drawn(f, percentiles):
    ax = plots.attainment(f, percentiles)
    return {line.get_label(): line.get_xydata().min() for line in ax.lines}


@pytest.mark.parametrize(
    ("empty", "expected"),
    [
        (0, {"25% of runs": 0, "50% of runs": 1, "90% of runs": 3}),
        (2, {"25% of runs": 2, "50% of runs": 3}),
        (3, {"25% of runs": 3}),
        (4, {}),
    ],
)
def test_attainment_counts_the_runs_that_found_nothing(empty, expected):
    violation = np.repeat(np.arange(4)[:, None] < empty, 2, axis=1).astype(float)
    assert drawn(np.where(violation[..., None], np.inf, RUNS), [25, 50, 90]) == expected
    table = Table({"seed": range(4)}, [1], {})
    table.add(np.arange(4), {"f": RUNS, "violation": violation})
    assert drawn(table.dataset(), [25, 50, 90]) == expected


def test_objectives_without_their_violations_get_a_warning():
    table = Table({"seed": range(4)}, [1], {})
    table.add(np.arange(4), {"f": RUNS, "violation": np.eye(4, 2)})
    data = table.dataset()
    with pytest.warns(RuntimeWarning, match="includes infeasible points"):
        plots.front(data.f.sel(seed=0))
    with warnings.catch_warnings(action="error"):
        plots.attainment(data.f.where(data.violation <= 0))


def comparison():
    """Its first problem has two objectives, and is padded to the three of the second."""
    f = np.stack([np.dstack([RUNS, np.full((4, 2), np.nan)]), np.dstack([RUNS, RUNS[..., :1]])])
    runs, scores = (
        ("algorithm", "problem", "seed"),
        np.arange(2.0)[:, None, None] + np.zeros((4, 3)),
    )
    variables = {
        "f": ((*runs, "individual", "objective"), f[None]),
        "violation": ((*runs, "individual"), np.zeros((1, 2, 4, 2))),
        "hv": ((*runs, "record"), scores[None]),
    }
    return xarray.Dataset(variables, {"algorithm": ["a"], "problem": ["$two$", "three"]})


def test_a_problem_is_drawn_without_the_objectives_that_only_others_have():
    data = comparison().sel(problem="$two$")
    assert drawn(data, [50]) == drawn(data.f.sel(algorithm="a"), [50]) == {"50% of runs": 1}
    points = plots.front(data.sel(algorithm="a", seed=0)).collections[0].get_offsets()
    np.testing.assert_array_equal(points, RUNS[0])
    with pytest.raises(ValueError, match="it draws runs in two objectives"):
        plots.attainment(comparison().sel(problem="three"))


def test_convergence_has_a_panel_for_each_problem_or_says_that_it_averages():
    scores = comparison().hv
    panels = plots.convergence(scores).figure.axes
    shown = {ax.get_title(): ax.lines[0].get_ydata().tolist() for ax in panels}
    assert shown == {r"\$two\$": [0] * 3, "three": [1] * 3}
    merged = plots.convergence(scores, ax=panels[0])
    assert (
        merged.get_title("right") == "mean over problem" and merged.lines[1].get_ydata()[0] == 0.5
    )


def test_parallel_coordinates_of_a_table_with_text():
    table = pd.DataFrame(
        {"alloy": ["tin", "$steel$", "tin"], "mass": [10, 30, 20], "sag": [3, 1, 2.0]}
    )
    ax = plots.parallel_coordinates(table)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 0, 1], [0, 1, 0], [1, 0.5, 0.5]]
    assert [label.get_text() for label in ax.get_xticklabels()] == list(table)
    assert {"tin", r"\$steel\$", "10", "30"} <= {text.get_text() for text in ax.texts}
