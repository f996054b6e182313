"""The M-front against other ways to sort (Drozdík 2015, Tables 11 to 14 and 16), 10 seeds.

"whole" runs the thesis's 500 generations up to N = 500. Whole runs up to 8,000 would take many
hours, so "grown" doubles a smaller run's last population and continues it briefly. Each keeps its
runs in the cache. "replay" then times them, which needs Numba and an idle machine.
"""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np

from experiments.differential_evolution.sorting import IS_COMPILED
from experiments.differential_evolution.sorting.replay import Recording, costs, record
from experiments.study import Study, in_float64
from jmoea import algorithms, problems

SIZES = [50, 125, 250, 500, 1000, 2000, 4000, 8000]
# 500 is in both, to show what growing changes.
KINDS = {"whole": SIZES[:4], "grown": SIZES[3:]}
GENERATIONS, LAST = {"whole": 500, "grown": 10}, 3
# By measure and objectives, a ratio for each size; and Table 16's β and α.
THESIS = json.loads(Path(__file__).with_suffix(".json").read_text())


def gde3(name, n_obj, size, ranking="kernel"):
    task = problems.get(name, n_obj=n_obj, n_var=15)
    return algorithms.GDE3(
        task, size, F=0.2, CR=0.2, crossover="exponential", pruning="mnn", ranking=ranking
    )


def recorded(study, kind, name, n_obj, size, seed) -> tuple[Recording, np.ndarray]:
    path = study.cache / f"{kind}-{name}-{n_obj}-{size}-{seed}.npz"
    if not path.exists():
        x, smaller = None, "grown" if size // 2 in KINDS["grown"][1:] else "whole"
        if kind == "grown":
            x = np.tile(recorded(study, smaller, name, n_obj, size // 2, seed)[1], (2, 1))
        run, x = record(gde3(name, n_obj, size), seed, study.budget(GENERATIONS[kind], 5), x)
        np.savez(draft := path.with_suffix(".tmp.npz"), x=x, **run._asdict())
        draft.replace(path)
    with np.load(path) as stored:
        return Recording(*(stored[field] for field in Recording._fields)), stored["x"]


def replayed(study, case, seeds) -> dict:
    """The least of three timings."""
    if not (IS_COMPILED or study.quick):
        raise SystemExit('The timings need Numba: pip install ".[bench]"')
    runs = [recorded(study, *case, seed)[0] for seed in seeds]
    found = [[costs(run, LAST) for _ in study.some(range(3))] for run in runs]
    return {key: [min(c[key] for c in repeats) for repeats in found] for key in found[0][0]}


def ratio(runs, measure, size) -> float:
    """The rival's cost over the M-front's. Fast sorting compares each ordered pair of 2N points."""
    last = "last_" * measure.startswith("last")
    if measure.endswith("time"):
        return runs[f"{last}jensen_fortin_seconds"].mean() / runs[f"{last}mfront_seconds"].mean()
    pairs = 2 * size * (2 * size - 1) * (1 if last else GENERATIONS["whole"])
    return pairs / runs[f"{last}mfront_comparisons"].mean()


def tabulate(study, found) -> None:
    for measure in ("time", "last time", "count", "last count"):
        kinds = KINDS if measure.startswith("last") else ["whole"]
        columns, rows = [(kind, size) for kind in kinds for size in KINDS[kind]], []
        for name, n_obj in dict.fromkeys(case[1:3] for case in found):
            if theirs := THESIS.get(f"{measure} {name}"):
                theirs = dict(zip(SIZES, theirs[str(n_obj)], strict=True))
                cells = [(found.get((kind, name, n_obj, size)), size) for kind, size in columns]
                shown = [
                    f"{ratio(runs, measure, size):.3g} ({theirs[size]:g})" if runs else "–"
                    for runs, size in cells
                ]
                rows.append([name, n_obj, *shown])
        header = [f"{size:,}" + ", grown" * (kind == "grown") for kind, size in columns]
        study.table(f"mfront-{measure.replace(' ', '-')}", ["Problem", "m", *header], rows)


def fit(study, found) -> None:
    """Table 16: α N^β through the comparisons of a last generation, by least squares on logs."""
    rows = []
    for n_obj, (beta, alpha) in THESIS["fit"].items():
        counts = {
            size: runs["last_mfront_comparisons"].mean()
            for (_, name, m, size), runs in reversed(found.items())
            if runs and (name, str(m)) == ("wfg9", n_obj)
        }
        if len(counts) > 1:
            slope, intercept = np.polyfit(np.log(list(counts)), np.log(list(counts.values())), 1)
            ours = f"{slope:.2f} ({beta:.2f})", f"{np.exp(intercept):.2f} ({alpha:.2f})"
            rows.append([n_obj, f"{2 - 1 / (int(n_obj) - 1):.2f}", *ours])
    study.table("mfront-fit", ["m", "β in theory", "β", "α"], rows)


@in_float64
def main() -> None:
    parts, found = [*KINDS, "replay"], {}
    study = Study("mfront", __doc__, seeds=10, parts=parts, folder="differential_evolution")
    settings = itertools.product(KINDS, ["wfg9", "dtlz1"], range(3, 9))
    for case in study.some((*setting, size) for setting in settings for size in KINDS[setting[0]]):
        is_wanted = case[0] in study.parts and not study.cached
        for seed in range(study.seeds) if is_wanted else []:
            recorded(study, *case, seed)
        label = dict(zip(["kind", "problem", "m", "size"], case, strict=True))
        work = partial(replayed, study, case)
        found[case] = study.runs("mfront", work, is_wanted and "replay" in study.parts, **label)
    tabulate(study, found)
    fit(study, found)


if __name__ == "__main__":
    main()
