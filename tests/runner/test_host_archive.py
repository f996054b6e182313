"""The front that `minimize` keeps of a JAX function, against moocore's of all the points."""

from functools import partial

import moocore
import numpy as np

import jmoea
from jmoea.core.population import Population
from jmoea.core.request import Answer
from jmoea.runner.compiling.host_archive import THINNED_TO, HostArchive
from jmoea.runner.compiling.packing import pack


def on_a_sphere(count, behind):
    """Batches of 50 points, of which a tenth is infeasible. Each has its objectives as `x`."""
    random = np.random.default_rng(0)
    f = np.abs(random.normal(size=(count, 3)))
    f *= (1 + behind * random.random((count, 1))) / np.linalg.norm(f, axis=1, keepdims=True)
    f, g = f.astype(np.float32), random.random((count, 1), np.float32) - 0.9
    points = Population(f, f, np.maximum(g[:, 0], 0), constraints=g)
    return [points.take(slice(i, i + 50)) for i in range(0, count, 50)], f[g[:, 0] <= 0]


def filled(batches, saved_after=()):
    archive = HostArchive.of(batches[0])
    for i, batch in enumerate(batches[1:], start=1):
        archive = archive.after(pack(Answer(batch)), 50 * i, 50 * (i + 1))
        if i in saved_after:
            archive = HostArchive.of(batch, archive.as_mfront())
    return archive.as_mfront()


def test_a_small_front_is_exact():
    batches, feasible = on_a_sphere(2500, behind=0.3)
    x, f = filled(batches).front()
    assert sorted(f.tolist()) == sorted(moocore.filter_dominated(feasible).tolist())
    np.testing.assert_array_equal(x, f)


def test_a_large_front_keeps_its_volume_whenever_it_is_saved():
    batches, feasible = on_a_sphere(5500, behind=0)
    f = filled(batches).front()[1]
    assert THINNED_TO < len(f) <= THINNED_TO + 500
    assert moocore.hypervolume(f, ref=1.1) > 0.995 * moocore.hypervolume(feasible, ref=1.1)
    np.testing.assert_array_equal(filled(batches, saved_after=(13, 70, 95)).front()[1], f)


def test_minimize_keeps_a_surface_through_a_checkpoint_and_can_start_from_it(seed):
    def corners(shift):
        def objectives(x):
            return ((x[None] - np.eye(3) - shift) ** 2).sum(axis=1)

        return jmoea.Problem(objectives, [-2] * 3, 2)

    solve = partial(jmoea.minimize, seed=seed, costly=False)
    whole = solve(corners(0), evaluations=4000)
    solve(corners(0), evaluations=2500, checkpoint="run.npz")
    resumed = solve(corners(0), evaluations=4000, checkpoint="run.npz")
    np.testing.assert_array_equal(resumed.front()[1], whole.front()[1])
    assert len(whole.front()[1]) > 700
    assert solve(corners(0.1), evaluations=500, start=whole).evaluations <= 500
