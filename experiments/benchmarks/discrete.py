"""The default on bits, permutations and mixed variables, beside pymoo: 10 seeds.

Run s has instance s of a random problem. "speed" needs an idle machine.
"""

from functools import partial

import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import linear_sum_assignment

import jmoea
from experiments.benchmarks import discrete_peer
from experiments.study import run_counts, run_parts, timed
from jmoea import problems
from jmoea.runner.scoring import reference_point
from jmoea.variables import Binary, Permutation

EVALUATIONS = 30_000


def _costs(design, costs):
    return costs[jnp.arange(len(costs)), design["places"]].sum(axis=0)


def assignment(seed):
    costs = np.random.default_rng(seed).random((30, 30, 2))
    return jmoea.Problem.over({"places": Permutation(30)}, _costs, args=costs)


def supported_front(problem):
    costs = np.asarray(problem.args, float)
    best = (linear_sum_assignment(costs @ [w, 1 - w]) for w in np.linspace(1e-6, 1 - 1e-6, 2001))
    return np.array([costs[places].sum(axis=0) for places in best])


def _traffic(design, data):
    flows, distances = data
    return (flows * distances[design["places"]][:, design["places"]][None]).sum(axis=(1, 2))


def quadratic_assignment(seed):
    random = np.random.default_rng(seed)
    data = random.random((2, 25, 25)), random.random((25, 25))
    return jmoea.Problem.over({"places": Permutation(25)}, _traffic, args=data)


def _ruggedness(design, data):
    links, tables = data
    rows = (design["bits"][links] * 2 ** jnp.arange(links.shape[-1])).sum(axis=-1)
    return jnp.take_along_axis(tables, rows[..., None], axis=-1).mean(axis=(1, 2))


def nk_landscape(seed):
    random = np.random.default_rng(seed)
    links = random.integers(60, size=(2, 60, 5))
    links[..., 0] = np.arange(60)
    return jmoea.Problem.over(
        {"bits": Binary(60)}, _ruggedness, args=(links, random.random((2, 60, 32)))
    )


# By name: the instance for a seed, and its reference front if that is known.
CASES = {
    "LOTZ, 40 bits": (lambda _: problems.get("lotz"), problems.Benchmark.pareto_front),
    "Knapsack, 100 items": (
        lambda s: problems.get("knapsack", seed=s),
        problems.Benchmark.pareto_front,
    ),
    "Assignment, 30": (assignment, supported_front),
    "Coil spring": (lambda _: problems.get("coil_spring"), problems.Benchmark.pareto_front),
    "Disc brake": (lambda _: problems.get("disc_brake"), problems.Benchmark.pareto_front),
    "Tour, 50 cities": (lambda s: problems.get("tour", n_var=50, seed=s), None),
    "Flow shop, 20 jobs": (lambda s: problems.get("flow_shop", n_var=20, seed=s), None),
    "Quadratic assignment, 25": (quadratic_assignment, None),
    "NK landscape, 60 bits, K = 4": (nk_landscape, None),
}


def measure(study, name, seeds):
    (make, known), rows, budget = CASES[name], [], study.budget(EVALUATIONS, 400)
    for seed in seeds:
        problem = make(seed)
        result = jmoea.minimize(
            problem, evaluations=budget, seed=seed, costly=False
        )  # as it guesses at 30,000
        peer = study.cell([name, seed], partial(discrete_peer.front, problem, budget, seed))
        last = result.population.f[result.population.feasible]
        fronts = [result.front()[1], np.asarray(last), np.reshape(peer, (-1, 2))]
        best = moocore.filter_dominated(known(problem) if known else np.vstack(fronts))
        volume = partial(moocore.hypervolume, ref=reference_point(best))
        rows.append([*(volume(f) / volume(best) for f in fronts), len(fronts[0])])
    return dict(zip(["jmoea", "population", "pymoo", "points"], np.transpose(rows), strict=True))


def quality(study) -> None:
    rows, worst_rows = [], []
    for name, (_, known) in study.some(CASES.items()):
        if runs := study.runs("discrete", partial(measure, study, name), problem=name):
            front = {supported_front: "Supported", None: "Joint"}.get(known, "Exact")
            shares = [100 * runs[column] for column in ("jmoea", "population", "pymoo")]
            ahead = f"{(runs['jmoea'] > runs['pymoo']).sum()} of {run_counts([runs])}"
            medians = [f"{np.median(own):.1f}" for own in shares]
            rows.append([name, front, *medians, ahead, f"{np.median(runs['points']):g}"])
            worst_rows.append([name, *(f"{own.min():.1f}" for own in shares)])
    columns = ["`minimize`", "Its last population", "pymoo"]
    header = ["Problem", "Reference front", *columns, "Runs that `minimize` wins"]
    study.table("discrete", [*header, "Points on its front"], rows)
    study.table("discrete-worst", ["Problem", *columns], worst_rows)


def speed(study) -> None:
    """pymoo would run a process on each core, so its time for a run is divided among them."""
    problem, cores = problems.get("knapsack"), jmoea.runner.dispatch.cores()
    sweep = partial(jmoea.sweep, jmoea.algorithms.NSGA2(problem), evaluations=EVALUATIONS, seeds=64)
    ours, data = timed(sweep, 3)
    theirs, front = timed(partial(discrete_peer.front, problem, EVALUATIONS, 0), 3)
    best = problem.pareto_front()
    volume = partial(moocore.hypervolume, ref=reference_point(best))
    shares = [np.median([volume(f) for f in fs]) / volume(best) for fs in (data.f.values, [front])]
    ours, theirs = ours / 64, theirs / cores
    row = [
        f"{1e3 * ours:.0f}",
        f"{1e3 * theirs:.0f}",
        f"{theirs / ours:.0f}",
        *map("{:.1%}".format, shares),
    ]
    times = ["jmoea (ms per run)", "pymoo (ms per run)", "Speed-up"]
    header = [*times, "jmoea's hypervolume", "pymoo's hypervolume (one run)"]
    study.table("discrete-speed", header, [row])


def main() -> None:
    run_parts("discrete", __doc__, [quality, speed], seeds=10)


if __name__ == "__main__":
    main()
