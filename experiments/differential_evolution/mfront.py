"""The M-front (Drozdík 2015, Tables 13 and 16), and ranking large sets.

"counts" runs the thesis's GDE3 on WFG9 with N = 50 to 250, and "large" adds 500 to 8,000.
"times" needs an idle machine.
"""

from functools import partial
from importlib.util import find_spec

import jax
import moocore
import numpy as np

import jmoea
from experiments.peers import run_pygmo
from experiments.study import Study, timed
from jmoea import algorithms, pareto, problems

SIZES = [50, 125, 250, 500, 1000, 2000, 4000, 8000]
# Table 16's β and α, then Table 13's ratios for each size.
THESIS = {
    3: (1.442, 1.095, [22.4, 46.4, 68.8, 80.3, 89.9, 90.1, 89.5, 88.7]),
    4: (1.625, 1.122, [11.4, 20.5, 29.8, 37.2, 44.9, 51.0, 57.9, 63.9]),
    5: (1.768, 0.958, [8.2, 12.3, 15.0, 17.6, 20.2, 23.1, 26.3, 29.6]),
    6: (1.848, 0.923, [6.0, 8.7, 10.0, 11.0, 12.0, 13.1, 14.3, 15.8]),
    7: (1.890, 0.978, [4.6, 6.4, 7.2, 7.9, 8.5, 9.1, 9.6, 10.1]),
    8: (1.902, 1.170, [3.8, 5.1, 5.6, 5.9, 6.4, 6.8, 7.2, 7.6]),
}
COUNT = {"comparisons": jmoea.on_state(lambda state: state.front.comparisons)}


def gde3(n_obj, size, ranking="mfront"):
    task = problems.get("wfg9", n_obj=n_obj, n_var=15)
    return algorithms.GDE3(
        task, size, F=0.2, CR=0.2, crossover="exponential", pruning="mnn", ranking=ranking
    )


def counts(study) -> None:
    generations, rows = study.budget(500, 20), []
    sizes = (
        SIZES if "large" in study.parts and not study.quick else SIZES[: 2 if study.quick else 3]
    )

    def comparisons(n_obj, size):
        marks = [size * (generations - 10), size * generations]
        data = jmoea.sweep(
            gde3(n_obj, size),
            evaluations=marks[-1],
            seeds=study.seeds,
            metrics=COUNT,
            records=marks,
        )
        return data.comparisons.mean("seed").values

    for n_obj, (beta, alpha, ratios) in study.some(THESIS.items()):
        found = [study.cell([n_obj, n], partial(comparisons, n_obj, n)) for n in sizes]
        if None in found:
            continue
        before, total = np.transpose(found)
        slope, intercept = np.polyfit(np.log(sizes), np.log((total - before) / 10), 1)
        # Fast non-dominated sorting compares each ordered pair of the 2N points.
        ours = generations * 2 * np.array(sizes) * (2 * np.array(sizes) - 1) / total
        cells = [f"{a:.1f} ({b})" for a, b in zip(ours, ratios, strict=False)]
        rows.append(
            [n_obj, f"{slope:.2f} ({beta:.2f})", f"{np.exp(intercept):.2f} ({alpha:.2f})", *cells]
        )
    study.table("mfront", ["m", "β", "α", *(f"N = {n}" for n in sizes)], rows)


def milliseconds(work, repeats=2):
    jax.block_until_ready(work())
    return 1e3 * timed(lambda: jax.block_until_ready(work()), repeats)[0]


def times() -> list:
    rows, key, random = [], jax.random.key(0), np.random.default_rng(0)
    for size in (100, 2000):
        ours = [
            milliseconds(partial(jmoea.run, gde3(3, size, r), key, evaluations=30 * size)) / 30
            for r in ("kernel", "mfront")
        ]
        rows.append(
            [
                f"GDE3 generation, m = 3, N = {size:,}",
                f"kernel {ours[0]:.2f}",
                f"M-front {ours[1]:.2f}",
            ]
        )
    f = np.abs(random.normal(size=(2200, 3)))
    f = np.float32(f / np.linalg.norm(f, axis=1, keepdims=True))
    front = pareto.MFront.empty(2200, 3).extend(f[:2000])
    pair = (
        milliseconds(partial(jax.jit(pareto.non_dominated), f[:2001])),
        milliseconds(partial(front.extend, f[2000:])) / 200,
    )
    rows.append(
        ["One point into a front of 2,000", f"kernel {pair[0]:.3f}", f"M-front {pair[1]:.3f}"]
    )
    for n_obj in (2, 3, 5):
        f = random.random((100_000, n_obj), np.float32)
        seconds, expected = timed(partial(moocore.pareto_rank, f))
        np.testing.assert_array_equal(pareto.rank(f), expected)
        memory = jax.jit(pareto.rank).lower(f).compile().memory_analysis().temp_size_in_bytes
        ours = f"jmoea {milliseconds(partial(pareto.rank, f), 1):,.0f}, in {memory / 1e6:.0f} MB"
        rows.append([f"Ranking 100,000 points, m = {n_obj}", ours, f"moocore {1e3 * seconds:,.0f}"])
    for name in ("zdt1", "dtlz2") if find_spec("pygmo") else ():
        ours = milliseconds(
            partial(
                jmoea.run, algorithms.NSGA2(problems.get(name), 10_000), key, evaluations=30_000
            )
        )
        theirs = 1e3 * timed(partial(run_pygmo, "nsga2", name, 10_000, 30_000, 0))[0]
        rows.append(
            [
                f"NSGA-II generation, {name}, N = 10,000",
                f"jmoea {ours / 2:,.0f}",
                f"pygmo {theirs / 2:,.0f}",
            ]
        )
    return rows


def main() -> None:
    study = Study("mfront", __doc__, seeds=10, parts=["counts", "large", "times"])
    if "counts" in study.parts:
        with jax.enable_x64(True):
            counts(study)
    if "times" in study.parts and not study.quick:
        study.table("ranking", ["Work", "Time (ms)", "Beside (ms)"], times())


if __name__ == "__main__":
    main()
