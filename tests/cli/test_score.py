from pathlib import Path

import moocore
import numpy as np
import pytest

from jmoea.cli import main


@pytest.fixture
def score(capsys):
    def run(arguments):
        assert main(["score", *arguments.split()]) == 0
        out, err = capsys.readouterr()
        rows = [line.split() for line in out.split("indicator")[1].splitlines()[1:]]
        return {name: [float(v) for v in values] for name, *values in rows}, out, err

    return run


def test_a_true_front_adds_the_distances(score):
    np.savetxt("front.txt", [[0, 1], [0.25, 0.5], [1, 0], [1, 1]])
    values, _, notes = score("front.txt --ref 2,2 --front zdt1")
    assert values["hypervolume"] == [3.375] and values["gd"][0] < 1e-3 and not notes


@pytest.mark.parametrize("columns", ["0,1", "cost,mass"])
def test_a_column_of_text(score, columns):
    Path("a.csv").write_text("cost,mass,status\n100,20,ok\n120,15,ok\n150,12.5,ok\n200,8,ok\n")
    values, out, _ = score(f"a.csv --columns {columns} --ref 250,25")
    assert values["hypervolume"] == [1875] and out.startswith("4 points")


@pytest.mark.parametrize("ref", ["-14,1", "-1.4e1,1", "-14.,1"])
def test_a_value_may_start_with_a_minus(score, ref):
    np.savetxt("a.txt", [[-16, 0], [-15, -1]])
    assert score(f"a.txt --ref {ref}")[0]["hypervolume"] == [3]


def test_files_compare_only_within_one_call(score):
    np.savetxt("good.txt", [[0, 1], [1, 0]])
    np.savetxt("bad.txt", [[2, 9], [9, 2]])
    assert "do not compare" in score("bad.txt")[2]
    values, out, _ = score("good.txt bad.txt")
    expected = [moocore.hypervolume(np.loadtxt(name), ref=9.9) for name in ("good.txt", "bad.txt")]
    assert values["hypervolume"] == pytest.approx(expected) and "(9.9, 9.9)" in out


def test_a_declared_direction_is_followed(score):
    head = "# NumberOfVariables=1\n# NumberOfObjectives=2\n# Objective.2.Definition=Maximize\n"
    Path("a.set").write_text(head + "7 1 2\n8 2 3\n#\n")
    assert score("a.set --ref 3,0")[0]["hypervolume"] == [5]


@pytest.mark.parametrize(("count", "n_obj"), [(4500, 9), (100, 50)])
def test_a_large_set_gets_a_labelled_estimate(score, count, n_obj):
    # The product of a staircase in two objectives and a box in the rest has a known volume.
    f = np.full((count, n_obj), 0.5)
    f[:, 0] = np.linspace(0, 1, len(f))
    f[:, 1] = 1 - f[:, 0]
    np.savetxt("a.txt", f, fmt="%.6f")
    values, _, notes = score("a.txt --ref " + ",".join(["1"] * n_obj))
    expected = (1 - 1 / (count - 1)) * 0.5 ** (n_obj - 1)
    assert values["hypervolume_estimate"] == pytest.approx([expected], rel=0.005, abs=0)
    assert "standard error" in notes
