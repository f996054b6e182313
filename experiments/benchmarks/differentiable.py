"""Networks beside a loop with Adam, learned fronts, and derivatives of fronts. 5 seeds.

"time" and "scale" need an idle machine, and "scale" needs Linux.
"""

import multiprocessing
import os
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jmoea
from experiments.benchmarks import default_suite as suite
from experiments.benchmarks import networks, parametric
from experiments.study import run_parts, timed
from jmoea.operators.weights import spread_weights
from jmoea.problems.shapes import spherical

EVALUATIONS = 10_000


def _convex(t):
    return jnp.stack([t[0] ** 2, (1 - t[0]) ** 2])


def _plane(t):
    return jnp.stack([t[0] * t[1], t[0] * (1 - t[1]), 1 - t[0]])


def winding(shape, n_obj, n_var=30):
    """The first variables choose a place on the front, and each other has its own sine of them."""
    first, phases = n_obj - 1, np.pi * np.arange(n_obj - 1, n_var) / n_var

    def objectives(x):
        misses = x[first:] - 0.8 * jnp.sin(2 * np.pi * x[:first].mean() + phases)
        return shape(x[:first]) + 4 * (misses**2).mean()

    steps = np.linspace(0, 1, 5000 if first == 1 else 120)
    places = np.stack(np.meshgrid(*[steps] * first), axis=-1).reshape(-1, first)
    lower = np.where(np.arange(n_var) < first, 0, -1)
    return jmoea.Problem(objectives, lower, 1), np.asarray(jax.vmap(shape)(places), float)


LEARNED = {
    "Convex, winding": partial(winding, _convex, 2),
    "Concave, winding": partial(winding, spherical, 2),
    "Concave, curved and rotated": partial(suite.curved_set, 30),
    "Convex, two rotated bowls": partial(suite.bowls, 30),
    "Flat, winding, 3 objectives": partial(winding, _plane, 3),
    "Concave, winding, 3 objectives": partial(winding, spherical, 3),
    "Concave, constrained, 3 objectives": partial(suite.octant, 30),
}


def vlmop2(x):
    return 1 - jnp.exp(-jnp.stack([((x - end / len(x) ** 0.5) ** 2).sum() for end in (1, -1)]))


def _learned_points(study, problem, seed):
    front = jmoea.learn_front(problem, evaluations=study.budget(20_000), seed=seed)
    return np.asarray(front(spread_weights(1000 if problem.n_obj == 2 else 5000, problem.n_obj))[1])


def learned(study) -> None:
    def shares(name, seeds):
        problem, true = LEARNED[name]()
        return {"share": [suite.share(_learned_points(study, problem, s), true) for s in seeds]}

    def volumes(seeds):
        points = partial(_learned_points, study, jmoea.Problem(vlmop2, np.full(10, -1), 1))
        return {"share": [moocore.hypervolume(points(seed), ref=1) for seed in seeds]}

    rows = []
    for name in study.some(LEARNED):
        found = study.runs("learned", partial(shares, name), problem=name)["share"]
        rows.append([name, f"{np.median(found):.1f}%", f"{found.min():.1f}%"])
        jax.clear_caches()
    if not study.quick:
        found = study.runs("learned", volumes, problem="VLMOP2")["share"]
        rows.append(["VLMOP2, 10 variables", f"{np.median(found):.4f}", f"{found.min():.4f}"])
    study.table("learned", ["Problem", "Median", "Worst seed"], rows)


def _found_slopes(case, seed):
    """By `implicit_front` at a front from `minimize`, and by differences of two more fronts."""

    def front(a):
        return jmoea.minimize(case.posed(a), evaluations=20_000, seed=seed).front()

    def volume(a):
        problem = case.posed(a)
        return parametric.volume(case, problem, jmoea.implicit_front(problem, x)[1])

    x = front(1.0)[0]
    is_regular = np.asarray(jmoea.gradients.is_regular(case.posed(1.0), x))
    x = x[is_regular]
    low, high = (parametric.volume(case, case.posed(a), front(a)[1]) for a in (0.95, 1.05))
    return jax.grad(volume)(1.0), (high - low) / 0.1, (~is_regular).sum()


def implicit(study) -> None:
    def measure(case, seeds):
        slopes = np.array([_found_slopes(case, seed) for seed in seeds], float)
        return dict(zip(["implicit", "differences", "irregular"], slopes.T, strict=True))

    rows = []
    for name, case in study.some(parametric.CASES.items()):
        runs = study.runs("implicit", partial(measure, case), problem=name)
        true = parametric.true_slope(case)
        errors = [
            np.abs(runs["implicit"] / other - 1).max() for other in (true, runs["differences"])
        ]
        left_out = int(runs["irregular"].max())
        rows.append([name, f"{true:.4g}", *(f"{error:.1%}" for error in errors), left_out])
    header = ["Problem", "True derivative", "Difference from it"]
    study.table(
        "implicit", [*header, "Difference from finite differences", "Points left out"], rows
    )


def _default_on(losses, params, seed, evaluations=EVALUATIONS):
    problem = jmoea.Problem.from_pytree(losses, params)
    return jmoea.minimize(problem, evaluations=evaluations, seed=seed).front()[1]


def quality(study) -> None:
    def ratios(task, seed):
        losses, params = task(seed)
        fronts = _default_on(losses, params, seed), networks.adam_baseline(losses, params)
        near = 1.1 * fronts[1].max(axis=0)
        far = np.maximum(near, losses(params))
        volumes = [[networks.best_volume(f, ref) for f in fronts] for ref in (near, far)]
        return [100 * ours / adam for ours, adam in volumes]

    def measure(task, seeds):
        return dict(
            zip(["near", "far"], np.transpose([ratios(task, s) for s in seeds]), strict=True)
        )

    rows = []
    for name, task in networks.TASKS.items():
        runs = study.runs("networks", partial(measure, task), problem=name)
        shares = np.median(runs["near"]), runs["near"].min(), runs["far"].min()
        weights = jmoea.Problem.from_pytree(*task(0)).n_var
        rows.append([name, f"{weights:,}", *(f"{share:.1f}%" for share in shares)])
    header = ["Task", "Weights", "Median", "Worst seed", "Worst seed, from the far reference point"]
    study.table("networks", header, rows)


def _in_new_process(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def _seconds(name, cache):
    """Of the default with this folder as its cache, or without one, of the loop with Adam."""
    task = jax.block_until_ready(networks.TASKS[name](0))
    if cache is None:
        return timed(partial(networks.adam_baseline, *task))[0]
    os.environ["JMOEA_CACHE_DIR"] = cache
    return timed(partial(_default_on, *task, 0))[0]


def time(study) -> None:
    def measure(name):
        with tempfile.TemporaryDirectory() as cache:
            return [_in_new_process(_seconds, name, own) for own in (None, cache, cache)]

    rows = [
        [name, *(f"{s:.1f}" for s in study.cell(["time", name], partial(measure, name)))]
        for name in networks.TASKS
    ]
    header = ["Task", "Adam (s)", "`minimize`, empty cache (s)", "`minimize`, warm cache (s)"]
    study.table("networks-time", header, rows)


def _cost_at(n_var):
    """The seconds of a second run, the peak memory in MB, and the share of the true front."""
    curvatures = jnp.geomspace(1, 10, n_var) / n_var

    def losses(params):
        return jnp.stack([curvatures @ (params["w"] - end) ** 2 for end in (1, 2)])

    run = partial(_default_on, losses, {"w": jnp.zeros(n_var)}, 0, 1000)
    run()
    seconds, f = timed(run)
    true = float(curvatures.sum()) * np.asarray(jax.vmap(_convex)(np.linspace([0], [1], 5000)))
    # `getrusage` would include the parent's peak.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return seconds, int(peak) / 1024, suite.share(f, true)


def scale(study) -> None:
    rows = []
    for n_var in (10**3, 10**4, 10**5, 10**6):
        seconds, memory, share = study.cell(
            ["scale", n_var], partial(_in_new_process, _cost_at, n_var)
        )
        rows.append([f"{n_var:,}", f"{seconds:.2g}", f"{memory:,.0f}", f"{share:.1f}%"])
    study.table("scale", ["Variables", "Seconds", "Peak memory (MB)", "Hypervolume"], rows)


def main() -> None:
    run_parts("differentiable", __doc__, [learned, implicit, quality, time, scale], seeds=5)


if __name__ == "__main__":
    main()
