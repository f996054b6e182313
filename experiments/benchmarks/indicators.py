"""The hypervolume's speed beside moocore's (keep the machine idle), and its estimate's error."""

import jax
import moocore
import numpy as np

from experiments.study import Study, timed
from jmoea import indicators


def sphere(seed, *shape):
    points = np.abs(np.random.default_rng(seed).normal(size=shape))
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def microseconds(fn, *args):
    jax.block_until_ready(fn(*args))
    return 1e6 * timed(lambda: jax.block_until_ready(fn(*args)), 20)[0]


def speed(n_obj, size, batch):
    def volume(f):
        return indicators.hypervolume(f, 1.1)

    sets = sphere(0, batch, size, n_obj)
    ours = [
        microseconds(jax.jit(jax.vmap(fn)), jax.numpy.asarray(sets))
        for fn in (volume, jax.value_and_grad(volume))
    ]
    theirs = microseconds(lambda: [moocore.hypervolume(f, ref=1.1) for f in sets])
    narrow = np.float32(sets)
    concrete = microseconds(lambda: [volume(f) for f in narrow])
    return [n_obj, size, batch, *(f"{time / batch:,.0f}" for time in [*ours, concrete, theirs])]


def errors(n_obj, seeds):
    row, sets = [n_obj], sphere(1, seeds, 50, n_obj)
    exact = np.array([moocore.hypervolume(f, ref=1.1) for f in sets])
    for samples in (1024, 4096, 65536):
        found = np.array([indicators.hypervolume_estimate(f, 1.1, samples=samples) for f in sets])
        row.append(f"{100 * np.sqrt(np.mean((found / exact - 1) ** 2)):.2f}")
    return row


def main() -> None:
    study = Study("indicators", __doc__, seeds=10)
    cases = [(2, 100, 64), (3, 100, 64), (4, 100, 8), (2, 1000, 1), (3, 1000, 1)]
    timings = ["Under `jit`", "Under `jit`, with the gradient", "Outside `jit`", "moocore"]
    header = ["Objectives", "Points", "Sets", *timings]
    study.table("hypervolume", header, [speed(*case) for case in study.some(cases)])
    header = ["Objectives", "1,024 samples", "4,096 samples", "65,536 samples"]
    study.table("estimate", header, [errors(m, study.seeds) for m in study.some([3, 5, 8, 10])])


if __name__ == "__main__":
    main()
