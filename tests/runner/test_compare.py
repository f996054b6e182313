from functools import partial
from pathlib import Path

import jax.numpy as jnp
import moocore
import numpy as np
import pandas
import pytest

import jmoea
from jmoea import algorithms, analysis
from jmoea.cli import main

SMALL = {"six": partial(algorithms.GDE3, pop_size=6), "ten": partial(algorithms.GDE3, pop_size=10)}


def test_a_problem_with_no_known_front_is_scored_against_the_best_found():
    problem = jmoea.Problem(
        lambda x: -jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], 2, maximize=True
    )
    data = jmoea.compare(SMALL, {"own": problem}, evaluations=300, seeds=2, refs={"own": [-3, -3]})
    assert dict(data.hv.sizes) == {"algorithm": 2, "problem": 1, "seed": 2, "record": 10}
    f = -data.f.values
    final = data.isel(record=-1, problem=0, seed=1).sel(algorithm="six")
    assert final.hv == pytest.approx(moocore.hypervolume(f[0, 0, 1, :6], ref=3))
    best = moocore.hypervolume(f[np.isfinite(f).all(axis=-1)], ref=3)
    assert final.hv_ratio == pytest.approx(final.hv / best)
    assert len(analysis.plots.convergence(data.hv_ratio).lines) == 2


def test_mistakes_are_found_before_any_run():
    with pytest.raises(ValueError, match="share a name"):
        jmoea.compare(["nsga2", "nsga2"], ["zdt1"], evaluations=1000)
    with pytest.raises(ValueError, match="evaluations=150 is less than the 200"):
        jmoea.compare(["nsga2", "decmo2"], ["zdt1"], evaluations=150)
    with pytest.raises(ValueError, match="a key of refs"):
        jmoea.compare(["nsga2"], ["zdt1"], evaluations=150, refs={"zdt2": [1, 1]})


def test_from_a_shell():
    assert (
        main(
            [
                "compare",
                "bnh",
                "-a",
                "gde3,moead",
                "--set",
                "pop_size=8",
                "-e",
                "200",
                "--seeds",
                "2",
                "-o",
                "out",
            ]
        )
        == 0
    )
    ranks = pandas.read_csv("out/ranks.csv", index_col="algorithm")
    again = analysis.race(pandas.read_csv("out/runs.csv"))
    assert ranks.mu_A.to_dict() == pytest.approx(again.mu_A.to_series().to_dict())
    assert Path("out/race.png").exists()
