import base64
import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jmoea

T = np.linspace(0, 1, 101)
CONVEX = np.column_stack([T, (1 - T) ** 3])
CONCAVE = np.column_stack([np.sin(T * np.pi / 2), np.cos(T * np.pi / 2)])


def result_of(f, violation=0.0, **options):
    """`f` is in the user's signs, and each point's one variable is its row."""
    problem = jmoea.Problem.from_numpy(abs, [0], [len(f)], f.shape[1], **options)
    x, constraints = np.arange(len(f), dtype=float)[:, None], np.full((len(f), 1), violation)
    kept = constraints if problem.n_constraints else None
    population = jmoea.Population(x, problem.flip(f), constraints[:, 0], constraints=kept)
    return jmoea.Result(problem, jmoea.State(population, 0, 1234, 0, 0), {})


def picked(f, **options):
    return int(result_of(f).pick(**options)[0][0])


def test_the_knee_or_else_the_middle():
    assert picked(CONVEX) == round(100 * (1 - 3**-0.5))  # where the slope is -1
    assert picked(CONCAVE) == picked(np.column_stack([T, 1 - T])) == 50
    assert picked(CONVEX[:1]) == 0


def test_weights_and_wishes():
    assert (picked(CONCAVE, weights=[1, 0]), picked(CONCAVE, weights=[0, 2])) == (0, 100)
    assert picked(CONCAVE, weights=[3, 1]) == round(200 / np.pi * np.arctan(1 / 3))
    assert picked(CONVEX, near=CONVEX[70]) == picked(CONVEX, near=CONVEX[70] + 0.1) == 70


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3), st.sampled_from([1, -1]))
def test_units_and_directions_do_not_matter(scale, offset, sign):
    def converted(f):
        return (np.asarray(f) + np.array([0, offset])) * [1, sign * scale]

    result = result_of(converted(CONVEX), maximize=[False, sign < 0])
    assert result.pick()[0] == picked(CONVEX)
    assert result.pick(weights=[1, 4])[0] == picked(CONVEX, weights=[1, 4])
    x, f = result.pick(near=converted([0.1, 0.5]))
    assert x == picked(CONVEX, near=[0.1, 0.5]) and (f == converted(CONVEX[int(x[0])])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2, 3]}, "weights must be 2 finite numbers"),
        ({"weights": [1, -1]}, "at least 0"),
        ({"near": [np.nan, 0]}, "near must be 2 finite numbers"),
    ],
)
def test_bad_wishes(options, message):
    with pytest.raises(ValueError, match=message):
        picked(CONVEX, **options)


def test_an_empty_front():
    result = result_of(CONVEX, 2.0, constraints=abs)
    with pytest.raises(ValueError, match=r"nothing to pick.*constraints\[0\] = 2"):
        result.pick()
    assert "No feasible point" in result._repr_html_()
    with pytest.warns(RuntimeWarning, match="no feasible"):
        assert result.to_pandas().shape == (0, 4)


def test_the_table_the_plot_and_the_summary():
    f = CONVEX * [1, -1]
    result = result_of(f, -1.0, constraints=abs, maximize=[False, True], name="<i>wing</i>")
    table = result.to_pandas()
    assert list(table) == ["x1", "f1", "f2", "constraints[0]"] and result.trials is None
    np.testing.assert_allclose(table, np.column_stack([100 * T, f, -np.ones(101)]))
    np.testing.assert_array_equal(result.plot().collections[0].get_offsets(), f)
    page = result._repr_html_()
    assert "&lt;i&gt;wing" in page and "101 points on the front after 1,234 evaluations" in page
    assert base64.b64decode(re.search('base64,([^"]+)', page)[1]).startswith(b"\x89PNG")
    batch = jax.tree.map(lambda a: np.stack([a, a]), result)
    assert batch._repr_html_() is None


def test_objectives_in_unlike_units_get_an_axis_each():
    lines = result_of(np.hstack([CONVEX, 1e6 * CONCAVE])).plot().lines
    drawn = np.array([line.get_ydata() for line in lines])
    np.testing.assert_allclose(drawn, np.hstack([CONVEX, CONCAVE]), atol=1e-12)
