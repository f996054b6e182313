"""The time to rank large sets, and the M-front beside the kernel. It needs an idle machine."""

from functools import partial
from importlib.util import find_spec

import jax
import moocore
import numpy as np

import jmoea
from experiments.differential_evolution.mfront import gde3
from experiments.study import run_parts, timed
from jmoea import algorithms, pareto, problems
from jmoea.cli.peers import run_pygmo


def milliseconds(work, repeats=2):
    jax.block_until_ready(work())
    return 1e3 * timed(lambda: jax.block_until_ready(work()), repeats)[0]


def mfront_times(study, random) -> list:
    rows, key = [], jax.random.key(0)
    for size in study.some([100, 2000]):
        ours = [
            milliseconds(partial(jmoea.run, gde3("wfg9", 3, size, r), key, evaluations=30 * size))
            / 30
            for r in ("kernel", "mfront")
        ]
        rows.append([f"GDE3 generation, m = 3, N = {size:,}", *(f"{time:.2f}" for time in ours)])
    if study.quick:
        return rows
    f = np.abs(random.normal(size=(2200, 3)))
    f = np.float32(f / np.linalg.norm(f, axis=1, keepdims=True))
    front = pareto.MFront.empty(2200, 3).extend(f[:2000])
    pair = (
        milliseconds(partial(jax.jit(pareto.non_dominated), f[:2001])),
        milliseconds(partial(front.extend, f[2000:])) / 200,
    )
    return [*rows, ["One point into a front of 2,000", *(f"{time:.3f}" for time in pair)]]


def ranking_times(n_obj, random) -> list:
    f = random.random((100_000, n_obj), np.float32)
    seconds, expected = timed(partial(moocore.pareto_rank, f), 3)
    kernel = jax.jit(pareto.rank).lower(f).compile()
    np.testing.assert_array_equal(kernel(f), expected)
    concrete, traced = (milliseconds(partial(own, f), 3) for own in (pareto.rank, kernel))
    megabytes = kernel.memory_analysis().temp_size_in_bytes / 1e6
    return [n_obj, *(f"{value:,.0f}" for value in (1e3 * seconds, concrete, traced, megabytes))]


def generation_times(name) -> list:
    algo = algorithms.NSGA2(problems.get(name), 10_000)
    ours = milliseconds(partial(jmoea.run, algo, jax.random.key(0), evaluations=30_000))
    theirs = 1e3 * timed(partial(run_pygmo, "nsga2", name, 10_000, 30_000, 0))[0]
    return [name, f"{ours / 2:,.0f}", f"{theirs / 2:,.0f}"]


def sets(study) -> None:
    random = np.random.default_rng(0)
    header = ["Work", "Vectorised kernel (ms)", "M-front (ms)"]
    study.table("mfront-speed", header, mfront_times(study, random))
    if study.quick:
        return
    ours = ["jmoea outside `jit` (ms)", "jmoea under `jit` (ms)", "Memory under `jit` (MB)"]
    rows = [ranking_times(n_obj, random) for n_obj in (2, 3, 5)]
    study.table("ranking", ["Objectives", "moocore (ms)", *ours], rows)
    rows = [generation_times(name) for name in ("zdt1", "dtlz2") if find_spec("pygmo")]
    study.table("large-generations", ["Problem", "jmoea (ms)", "pygmo (ms)"], rows)


def populations(study) -> None:
    rows, key = [], jax.random.key(0)
    for name in ("spea2", "decmo", "decmo2", "moead_de"):
        algo = algorithms.get(name)(problems.get("dtlz2"), 10_000)
        state = algo.init(key)
        step = jax.jit(algo.step).lower(state, key).compile()
        memory = step.memory_analysis()
        held = memory.temp_size_in_bytes + memory.argument_size_in_bytes
        rows.append([name, f"{milliseconds(partial(step, state, key)):,.0f}", f"{held / 1e6:.0f}"])
    study.table("populations", ["Algorithm", "First generation (ms)", "Memory (MB)"], rows)


def main() -> None:
    run_parts("ranking", __doc__, [sets, populations], seeds=1)


if __name__ == "__main__":
    main()
