"""The default without gradients, from 100 to 100,000 evaluations.

Parts: "costly" (black boxes beside Optuna), "coco" (bbob-biobj; run s has instance 3 + s), and
"time", which needs an idle machine.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import moocore
import numpy as np

import jmoea
from experiments.benchmarks import bbob, black_boxes, optuna_peer
from experiments.study import run_parts, timed


def _ours(minimize, task, evaluations, seed):
    return minimize(black_boxes.black_box(task), evaluations=evaluations, seed=seed).front()[1]


def _optuna(sampler, task, evaluations, seed):
    return optuna_peer.feasible_values(sampler, *black_boxes.simulator(task), evaluations, seed)


OURS, UNAIDED, GP, TPE = "minimize", "without surrogate", "Optuna GP", "Optuna TPE"
SAMPLER = "OptunaSampler"
# Each gives the objectives of the feasible points that it saw, or at least of the best.
OPTIMISERS = {
    OURS: partial(_ours, jmoea.minimize),
    UNAIDED: partial(_ours, partial(jmoea.minimize, costly=False)),
    SAMPLER: partial(_optuna, SAMPLER),
    GP: partial(_optuna, "GPSampler"),
    TPE: partial(_optuna, "TPESampler"),
}


def share(study, name, f):
    """Of the known hypervolume, in percent."""
    known = study.limited_to(1).cell(
        [name], partial(black_boxes.known, black_boxes.benchmark(name))
    )
    f = f[np.isfinite(f).all(axis=1)]
    return 100 * moocore.hypervolume(f, ref=known["ref"]) / known["volume"] if len(f) else 0.0


def shares(study, optimiser, name, evaluations, wanted=True):
    def measure(seeds):
        run = partial(OPTIMISERS[optimiser], black_boxes.benchmark(name), evaluations)
        return {"share": [share(study, name, run(seed)) for seed in seeds]}

    label = {"optimiser": optimiser, "problem": name, "evaluations": evaluations}
    return study.runs("black-boxes", measure, wanted, **label)


def costly(study) -> None:
    """Optuna's process takes minutes a run, so it gets one; and on four objectives, none."""
    columns, rows, complete = (
        [UNAIDED] if study.quick else [OURS, SAMPLER, GP, TPE, UNAIDED],
        [],
        [],
    )
    for name in study.some(black_boxes.CASES):
        task, cells = black_boxes.benchmark(name), []
        for column in columns:
            own = study.limited_to(1) if column == GP else study
            wanted = column != GP or task.n_obj < 4
            cells.append(shares(own, column, name, study.budget(100, 20), wanted))
        means = [cell["share"].mean() if cell else None for cell in cells]
        sizes = task.n_var, task.n_obj, task.n_constraints
        shown = ["–" if mean is None else f"{mean:.1f}" for mean in means]
        rows.append([name + " †" * (name in black_boxes.HELD_OUT), *sizes, *shown])
        complete += [means] if None not in means else []
    means = [f"**{mean:.1f}**" for mean in np.mean(complete, axis=0)] if complete else []
    titles = {OURS: "`minimize`", UNAIDED: "`minimize` with `costly=False`"}
    titles[SAMPLER] = "Our sampler in Optuna"
    header = ["Problem", "Variables", "Objectives", "Constraints"]
    header += [titles.get(column, column) for column in columns]
    study.table("costly", header, [*rows, [f"**Mean of {len(complete)}**", "", "", "", *means]])


@cache
def _coco_run(function, instance, evaluations):
    optimise = partial(jmoea.minimize, evaluations=evaluations, seed=function)
    return bbob.shortfalls(optimise, function, instance)


def coco(study) -> None:
    def measure(function, evaluations, seeds):
        # A shorter run is the beginning of a longer one, as long as both count as costly.
        longest = max(evaluations, study.budget(10_000, 20))
        return {"shortfall": [_coco_run(function, 3 + s, longest)[evaluations] for s in seeds]}

    rows = []
    for evaluations in [20] if study.quick else [200, 1_000, 10_000, 100_000]:
        label = {"optimiser": OURS, "evaluations": evaluations}
        cells = [
            study.runs("coco", partial(measure, function, evaluations), **label, function=function)
            for function in study.some(bbob.FUNCTIONS)
        ]
        if count := min(len(cell["seed"]) if cell else 0 for cell in cells):
            found = bbob.share_of_targets([cell["shortfall"][:count] for cell in cells]).mean(
                axis=0
            )
            by_instance = [f"{share:.3f}" for share in found] + ["–"] * study.seeds
            rows.append(
                [f"{evaluations:,}", f"**{found.mean():.3f}**", *by_instance[: study.seeds]]
            )
    instances = [f"Instance {3 + seed}" for seed in range(study.seeds)]
    study.table("coco", ["Evaluations", "Mean", *instances], rows)


def _first_call(optimiser, name):
    os.environ["JMOEA_CACHE"] = "0"
    if optimiser == GP:
        import optuna, torch  # noqa: E401, F401, I001 - neither side is charged for its imports
    return timed(partial(OPTIMISERS[optimiser], black_boxes.benchmark(name), 100, 0))[0]


def time(study) -> None:
    def seconds(optimiser, name):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_first_call, optimiser, name).result()

    rows = []
    for name in ("Hatch cover, soft", "Four-bar truss", "Two-bar truss", "Welded beam"):
        ours, theirs = (study.cell([name, own], partial(seconds, own, name)) for own in (OURS, GP))
        rows += [[name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.0%}"]] if theirs else []
    header = ["Problem", "`minimize` (s)", "Optuna GP (s)", "Our time as a share of Optuna's"]
    study.table("costly-time", header, rows)


def main() -> None:
    run_parts("budgets", __doc__, [costly, coco, time], seeds=3, quick=2)


if __name__ == "__main__":
    main()
