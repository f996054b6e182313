"""Where gradients help: `auto` and the engines beside gradient-free algorithms. 10 seeds.

Parts: "smooth" (30 variables), "large" (1,000), "rugged", "race" (the problems of DECMO2, whose
runs it shares), "engines" (the bi-sphere), "network", and "curves", which needs an idle machine.
"""

from functools import partial

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import moocore
import numpy as np

import jmoea
from experiments.benchmarks.smooth import smooth_problems
from experiments.decmo2 import race as decmo2
from experiments.study import DOCS, run_parts, timed
from experiments.suites import bundled
from jmoea import algorithms, analysis, local_search, problems

FREE = {
    **{name: algorithms.get(name) for name in ("nsga2", "smsemoa", "gde3", "moead_de", "decmo2")},
    "auto without gradients": partial(algorithms.Auto, gradients=False),
}
POINTS = {"points": lambda f: f}


def curve(study, algo, evaluations, records=50):
    """The median hypervolume at 1.1, at evenly spaced budgets."""
    work = {"evaluations": study.budget(evaluations), "seeds": study.seeds, "records": records}
    points = jmoea.sweep(algo, metrics=POINTS, keep_x=False, **work).points.values
    return np.median([[moocore.hypervolume(f, ref=1.1) for f in run] for run in points], axis=0)


def auto_curve(study, task, cost, evaluations):
    return curve(study, algorithms.Auto(task.replace(gradient_cost=cost)), evaluations)


def reached(values, level, evaluations):
    hits = np.flatnonzero(np.array(values) >= level)
    return f"{(hits[0] + 1) * evaluations // len(values):,}" if len(hits) else f"> {evaluations:,}"


def smooth(study) -> None:
    rows = []
    for name, task in study.some(smooth_problems().items()):
        finals = {
            label: study.cell(
                [name, label], partial(curve, study, make(task, pop_size=100), 25_000, 1)
            )[0]
            for label, make in study.some(FREE.items())
        }
        best = max(finals, key=finals.get)
        ours = [
            study.cell([name, cost], partial(auto_curve, study, task, cost, 10_000))
            for cost in study.some([1, 4])
        ]
        level = max(finals[best], 1e-9)
        rows.append(
            [
                name,
                best,
                f"{finals[best]:.4f}",
                f"{ours[0][24]:.4f}",
                *(reached(c, level, 10_000) for c in ours),
            ]
        )
    header = [
        "Problem",
        "Best gradient-free algorithm",
        "Its hypervolume at 25,000",
        "Hypervolume of `auto` at 5,000",
        "Evaluations to match",
        "Evaluations to match at cost 4",
    ]
    study.table("smooth", header, rows)


def large(study) -> None:
    tasks = {name: problems.get(name, n_var=1000, n_obj=2) for name in ("zdt1", "zdt2", "dtlz2")}
    shift, rows = np.random.default_rng(0).uniform(-1, 1, 1000), []
    for name, task in bundled(tasks).items():
        level = 0.98 * moocore.hypervolume(tasks[name].pareto_front(5000), ref=1.1)
        for moved in (False, True):

            def measure(cost, task=task, moved=moved):
                task = task.replace(gradient_cost=cost)
                task = problems.Shifted(problems.Rotated(task, 30), shift) if moved else task
                return curve(study, algorithms.Auto(task), 6_000, 30)

            cells = [study.cell([name, moved, cost], partial(measure, cost)) for cost in (1, 4)]
            rows.append(
                [name + ", rotated and shifted" * moved, *(reached(c, level, 6_000) for c in cells)]
            )
    header = ["Problem", "Evaluations to reach 98%", "Evaluations to reach 98% at cost 4"]
    study.table("large", header, rows)


def rugged(study) -> None:
    names = ("zdt4", "dtlz1", "dtlz3", "wfg1", "wfg4", "wfg5", "wfg9")
    tasks = {name: problems.get(name, n_var=10, n_obj=2) for name in names}

    def shares(name, seeds, **settings):
        algo, task = algorithms.Auto(bundled(tasks)[name], **settings), tasks[name]
        data = jmoea.sweep(algo, evaluations=study.budget(25_000), seeds=seeds)
        sets = [task.pareto_front(5000), *data.f.values]
        best, *found = (moocore.hypervolume(f, ref=1.1 * task.nadir) for f in sets)
        return 100 * np.array(found) / best

    def median(name, gradients):
        return np.median(shares(name, study.seeds, gradients=gradients))

    def escapes(settings):
        return np.mean(shares("dtlz1", 10 * study.seeds, **settings) > 90)

    rows = [
        [label, *(f"{study.cell([name, label], partial(median, name, on)):.1f}" for name in names)]
        for label, on in {"with gradients": True, "without gradients": False}.items()
    ]
    study.table("rugged", ["`auto`", *names], rows)
    arms = {
        "with gradients": {},
        "without gradients": {"gradients": False},
        "without gradients or the covariance arm": {"gradients": False, "without": "covariance"},
    }
    rows = [
        [label, f"{study.cell(['escapes', label], partial(escapes, settings)):.0%}"]
        for label, settings in arms.items()
    ]
    study.table("escapes", ["`auto`", "Runs that reach DTLZ1's true front"], rows)


def race(study) -> None:
    def auto(task, cost=1):
        return algorithms.Auto(task.replace(gradient_cost=cost), pop_size=200)

    rows = []
    for label, make in {"auto": auto, "auto at cost 4": partial(auto, cost=4)}.items():
        with jax.enable_x64(True):
            found = decmo2.cells(study.sharing("decmo2"), decmo2.ENTRANTS | {label: make})
        if label not in found:
            continue
        ranks = analysis.race(decmo2.mean_ratios(found), "pess-1").mu_A
        gaps = {
            name: np.median(runs["final"]) / np.median(found["DECMO2"][name]["final"]) - 1
            for name, runs in found[label].items()
        }
        behind = ", ".join(f"{name} ({gap:.0%})" for name, gap in gaps.items() if gap < -0.02)
        rows.append([label, *(f"{v:.2f}" for v in ranks.values[::-1]), behind or "none"])
        header = ["Added algorithm", "Its mean rank", *reversed(decmo2.ENTRANTS)]
        study.table("auto-race", [*header, "Problems where it is over 2% behind DECMO2"], rows)


def engines(study) -> None:
    def gaps():
        task, ref = problems.get("bisphere"), [11, 11]
        ascent, newton = (
            local_search.HypervolumeGradient(ref=ref),
            local_search.HypervolumeNewton(ref=ref),
        )
        found = []
        for seed in range(study.seeds):
            x = np.random.default_rng(seed).uniform(-5, 5, (9, 10))
            sets = [
                local_search.refine(ascent, task, x, evaluations=n).population
                for n in (1_000, 2_000, 5_000, 10_000)
            ]
            budgets = 9 + newton.cost(task, 9) * np.arange(2, 6)
            sets += [
                local_search.refine(newton, task, sets[1].x, evaluations=n).population
                for n in budgets
            ]
            found.append([120.78767307497085 - moocore.hypervolume(s.f, ref=ref) for s in sets])
        return np.median(found, axis=0)

    with jax.enable_x64(True):
        cells = [f"{abs(gap):.0e}" for gap in study.cell(["bisphere"], gaps)]
    stages = [
        ("`HypervolumeGradient`", f"{n:,} evaluations") for n in (1_000, 2_000, 5_000, 10_000)
    ]
    stages += [("`HypervolumeNewton`", f"step {n}") for n in range(1, 5)]
    rows = [[*stage, cell] for stage, cell in zip(stages, cells, strict=True)]
    study.table("engines", ["Engine", "After", "Gap to the optimal hypervolume"], rows)


def network(study) -> None:
    example = {}  # the manual's own code
    exec((DOCS / "gradients.md").read_text("utf-8").split("```python")[1].split("```")[0], example)
    task, ax = example["problem"], None
    for name in ("auto", "nsga2"):
        result = jmoea.minimize(task, evaluations=10_000, algorithm=algorithms.get(name)(task))
        ax = analysis.plots.front(result, label=name, ax=ax)
    ax.set(
        xlabel="error on the sine",
        ylabel="error on the parabola",
        title=f"{task.n_var:,} weights, 10,000 evaluations",
    )
    study.figure("network", ax.figure)


def curves(study) -> None:
    task = smooth_problems()["convex, 2 objectives, rotated"]
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    for name in ("auto", "smsemoa", "nsga2", "moead_de"):
        algo = algorithms.get(name)(task)
        values, run = (
            curve(study, algo, 25_000),
            partial(jmoea.run, algo, jax.random.key(0), evaluations=25_000),
        )
        share, seconds = jnp.linspace(0.02, 1, 50), timed(run, 3)[0]
        axes[0].plot(25_000 * share, values, label=name)
        axes[1].semilogx(1e3 * seconds * share, values)
    axes[0].set(xlabel="evaluations", ylabel="median hypervolume", ylim=(0.8, None))
    axes[1].set(xlabel="milliseconds, pro rata and compile excluded")
    axes[0].legend()
    study.figure("gradients", figure)


def main() -> None:
    run_parts(
        "gradients", __doc__, [smooth, large, rugged, race, engines, network, curves], seeds=10
    )


if __name__ == "__main__":
    main()
