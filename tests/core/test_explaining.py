"""What a result says and shows of a front whose shape is known."""

import numpy as np
import pytest

import jmoea
from jmoea.variables import Choice, Real

T = np.linspace(0.1, 0.9, 9)


@pytest.fixture(scope="module")
def result():
    space = {name: Real(0, 1) for name in ("t", "full", "still")}
    space |= {"kind": Choice(["$a$", "b"]), "flow": Real(1, 2, when={"kind": "b"})}
    limits = {"heat": (None, 50), "noise": (None, 50)}
    study = jmoea.Study(space, minimize=["cost"], maximize=["gain"], limits=limits)
    study.tell(
        [
            {"t": t, "full": 1, "still": 0.4 + t / 100, "kind": "b" if t > 0.65 else "$a$"}
            | {"flow": 1.5, "cost": t, "gain": 10 * t**0.5, "heat": min(100 * t, 50), "noise": 9}
            for t in T
        ]
    )
    return study.result()


def test_limits_bounds_and_moving_variables_are_named(result):
    explanation = result.explain()
    assert explanation.limits.binds.tolist() == [5, 0]
    variables = explanation.variables
    assert list(variables.index[variables.moves]) == ["t", "kind"]
    assert variables.at_upper.tolist() == [0, 9, 0, 0, 0]
    for sentence in [
        "full is at its upper bound 1 in all 9 designs",
        "t moves between 0.1 and 0.9, and rises as cost rises",
        "still stays near 0.405",
        "flow applies in 3 of 9 designs",
    ]:
        assert sentence in repr(explanation)


def test_the_summary_names_a_variable_that_sits_at_a_bound(result):
    assert "full" in result._repr_html_().partition("<img")[0]


def test_colours_follow_a_column_and_the_pick_is_marked(result):
    ax = result.plot(color="t", mark="pick")
    colours = ax.collections[-1].get_facecolors()
    assert len(np.unique(colours, axis=0)) == 9 and ax.figure.axes[1].get_ylabel() == "t"
    np.testing.assert_allclose(ax.lines[-1].get_xydata()[0], result.pick()[1])
    labels = result.plot(color="kind").get_legend_handles_labels()[1]
    assert labels[:2] == [r"kind: \$a\$", "kind: b"]


def test_parallel_coordinates_have_an_axis_for_each_variable_and_objective(result):
    ax = result.plot(kind="parallel", mark=[0])
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names == ["t", "full", "still", "kind", "flow", "cost", "gain"]
    (marked,) = (line for line in ax.lines if line.get_label() == "marked")
    np.testing.assert_allclose(marked.get_ydata(), [0.1, 1, 0.401, 0, np.nan, 0, 0], atol=1e-6)


@pytest.mark.parametrize("options", [{"color": "tt"}, {"color": [1]}, {"mark": 9}, {"mark": "x"}])
def test_a_wrong_colour_or_mark_is_named(result, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        result.plot(**options)
