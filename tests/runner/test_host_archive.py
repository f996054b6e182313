"""The front that `minimize` keeps of a JAX function, against moocore's of all the points."""

import moocore
import numpy as np
import pytest

from jmoea.core.population import Population
from jmoea.core.request import Answer
from jmoea.runner.compiling.host_archive import THINNED_TO, HostArchive
from jmoea.runner.compiling.packing import pack


def on_a_sphere(count, n_obj, behind):
    """Batches of 50 points, of which a tenth is infeasible. Each has its objectives as `x`."""
    random = np.random.default_rng(0)
    f = np.abs(random.normal(size=(count, n_obj)))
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


@pytest.mark.parametrize("n_obj", [2, 3])
def test_a_small_front_is_exact(n_obj):
    batches, feasible = on_a_sphere(2500, n_obj, behind=0.3)
    x, f = filled(batches).front()
    assert sorted(f.tolist()) == sorted(moocore.filter_dominated(feasible).tolist())
    np.testing.assert_array_equal(x, f)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_a_large_front_keeps_its_volume_whenever_it_is_saved(n_obj):
    batches, feasible = on_a_sphere(5500, n_obj, behind=0)
    f = filled(batches).front()[1]
    assert THINNED_TO[n_obj] < len(f) <= THINNED_TO[n_obj] + 500
    assert moocore.hypervolume(f, ref=1.1) > 0.995 * moocore.hypervolume(feasible, ref=1.1)
    np.testing.assert_array_equal(filled(batches, saved_after=(13, 70, 95)).front()[1], f)
