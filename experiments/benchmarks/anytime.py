"""The default on one fixed suite: over budgets, without each of its arms, and its own time.

"time" needs an idle machine. To measure the present code, delete its rows from the results first.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from time import perf_counter

import jax
import matplotlib.pyplot as plt
import numpy as np

import jmoea
from experiments.benchmarks import black_boxes
from experiments.benchmarks import default_suite as suite
from experiments.study import run_parts, timed
from jmoea.algorithms import Auto
from jmoea.core.algorithm import RunPlan
from jmoea.core.struct import leaf

BUDGETS = (100, 300, 400, 1_000, 1_500, 1_600, 3_000, 10_000)
# The release's rows were made by `_share` with that version installed, and cannot be rerun here.
OURS, RELEASE = "minimize", "0.2.0"


@cache
def _longest_run(name, evaluations, seed):
    problem = suite.prepared(name)[0]
    points = jmoea.minimize(problem, evaluations=evaluations, seed=seed)._trials.points(problem)
    return np.where(points.violation[:, None] <= 0, points.f, np.inf)


def _budgets(study):
    return (10, 20) if study.quick else BUDGETS


def _share(study, name, evaluations, seed):
    problem, front = suite.prepared(name)
    # A shorter run is the beginning of a longer one, unless it has to start from fewer points.
    if problem.on_host and (evaluations >= 5 * (problem.n_var + 2) or study.quick):
        f = _longest_run(name, _budgets(study)[-1], seed)[:evaluations]
    else:
        f = jmoea.minimize(problem, evaluations=evaluations, seed=seed).front()[1]
    return suite.share(f, front)


def _medians(study, optimiser, name):
    def median(evaluations):
        def measure(seeds):
            return {"share": [_share(study, name, evaluations, seed) for seed in seeds]}

        label = {"optimiser": optimiser, "problem": name, "evaluations": evaluations}
        runs = study.runs("anytime", measure, optimiser == OURS, **label)
        return np.median(runs["share"]) if runs else np.nan

    return np.array([median(evaluations) for evaluations in _budgets(study)])


def budgets(study) -> None:
    figure, axes = plt.subplots(3, 4, figsize=(10, 6.4), layout="constrained", sharex=True)
    rows, marks = [], _budgets(study)
    for name, ax in zip(study.some(suite.OVER_BUDGETS), axes.flat, strict=False):
        ours, released = (_medians(study, optimiser, name) for optimiser in (OURS, RELEASE))
        is_short = (ours < np.maximum.accumulate(ours) - 0.5) | (ours < released - 1)
        cells = [
            f"{'**' * short}{own:.1f}{'**' * short} ({other:.1f})".replace("nan", "–")
            for own, other, short in zip(ours, released, is_short.tolist(), strict=True)
        ]
        rows.append([name, *cells])
        ax.loglog(marks, np.maximum(100 - released, 0.01), "s--", c="0.6", ms=3, label=RELEASE)
        ax.loglog(marks, np.maximum(100 - ours, 0.01), "o-", ms=3, label=jmoea.__version__)
        ax.set(title=name, ylim=(0.007, 150))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.grid(alpha=0.3)
        jax.clear_caches()
    axes[0, 0].legend()
    figure.supxlabel("evaluations")
    figure.supylabel("hypervolume still missing (%); lower is better")
    study.figure("budgets", figure)
    study.table("anytime", ["Problem", *(f"{budget:,}" for budget in marks)], rows)


class Ablated(Auto):
    """The arm that is left out is data, so that one program serves them all."""

    left_out: int = leaf(default=-1)

    def _playing(self):
        return super()._playing() & (np.arange(len(self.kinds)) != self.left_out)


def _ablated(study, name):
    """The mean share with all arms, and by name without each. They have the same seeds."""
    (problem, front), case = suite.prepared(name), suite.CASES[name]
    sizes = Auto._chosen_sizes(problem, RunPlan(case.evaluations))
    algo, found = Ablated(problem, gradients=case.gradients, **sizes), {}
    study = study.limited_to(3) if algo.costly else study  # a run takes ten seconds

    def measure(index, seeds):
        run = partial(jmoea.run, algo.replace(left_out=index), evaluations=case.evaluations)
        fronts = (run(jax.random.key(seed)).front()[1] for seed in seeds)
        return {"share": [suite.share(problem.flip(f), problem.flip(front)) for f in fronts]}

    for index, arm in enumerate(["none", *(arm.name for arm in algo.arms)], start=-1):
        label = {"problem": name, "without": arm}
        if runs := study.runs("ablation", partial(measure, index), **label):
            found[arm] = runs["share"]
    jax.clear_caches()
    return found


def arms(study) -> None:
    changes = {}
    for name in study.some(suite.FOR_ABLATION):
        found = _ablated(study, name)
        whole = found.pop("none")
        for arm, shares in found.items():
            error = np.hypot(whole.std(ddof=1), shares.std(ddof=1)) / len(shares) ** 0.5
            changes.setdefault(arm, {})[name] = shares.mean() - whole.mean(), error

    def clearest(own, sign):
        name = max(own, key=lambda name: sign * own[name][0] - 2 * own[name][1])
        change, error = own[name]
        return f"{change:+.1f} ± {error:.1f} on {name}" if sign * change > 2 * error else "–"

    rows = [
        [arm, len(own), f"{np.mean(list(own.values()), axis=0)[0]:+.1f}"]
        + [clearest(own, sign) for sign in (-1, 1)]
        for arm, own in changes.items()
    ]
    header = ["Arm left out", "Problems", "Mean change", "Clearest loss", "Clearest gain"]
    study.table("ablation", header, rows)


def _first_call(name, costly):
    """The seconds that are not spent in the simulator."""
    os.environ["JMOEA_CACHE"] = "0"
    (simulate, space, roles), inside = black_boxes.simulator(suite.CASES[name].build()[0]), []

    def clocked(design):
        began = perf_counter()
        outputs = simulate(design)
        inside.append(perf_counter() - began)
        return outputs

    problem = jmoea.Problem.from_simulator(clocked, space, **roles)
    return timed(partial(jmoea.minimize, problem, evaluations=10_000, costly=costly))[0] - sum(
        inside
    )


def time(study) -> None:
    def seconds(name, costly):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_first_call, name, costly).result()

    def row(name):
        cells = [study.cell([name, own], partial(seconds, name, own)) for own in (None, False)]
        return [name, *(f"{cell:.0f}" for cell in cells)]

    rows = map(row, ["Bowls, 10", "Welded beam", "Bowls, 50"])
    study.table("anytime-time", ["Simulator", "By default (s)", "With `costly=False` (s)"], rows)


def main() -> None:
    run_parts("anytime", __doc__, [budgets, arms, time], seeds=5)


if __name__ == "__main__":
    main()
