import warnings

import numpy as np
import pytest

from jmoea.analysis import plots
from jmoea.runner.table import Table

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
