"""jmoea beside its peers: the same work on the same cores, in one run. Keep the machine idle.

Peers get one process per core, started and warmed up before the clock. jmoea's compile time is
shown apart. Each time is the best of three repeats.
"""

import multiprocessing
import os
import platform
from importlib.metadata import version
from importlib.util import find_spec

import moocore
import numpy as np
from peers import run_pygmo, run_pymoo
from study import Study, timed

# algorithm: (problem, population, peers) for each row
CASES = {
    "nsga2": [("zdt1", 100, ["pygmo", "pymoo"]), ("dtlz2", 100, ["pygmo", "pymoo"])],
    "spea2": [("zdt1", 100, ["pymoo"])],
    "gde3": [("zdt1", 100, ["pymoo"])],
    "demo": [("zdt1", 100, [])],
}
RUNNERS = {"pygmo": run_pygmo, "pymoo": run_pymoo}


def mean_volume(fronts) -> float:
    return float(np.mean([moocore.hypervolume(f, ref=1.1) for f in fronts]))


def measure_ours(name, problem, size, evaluations, seeds, repeats) -> dict:
    import jax

    import jmoea

    algo = jmoea.algorithms.get(name)(jmoea.problems.get(problem), pop_size=size)
    jax.clear_caches()

    def sweep(budget):
        return jmoea.sweep(algo, evaluations=budget, seeds=seeds, progress=False).f.values

    def single():
        return jmoea.run(algo, jax.random.key(0), evaluations=evaluations)

    cold, _ = timed(single)
    one, _ = timed(single, repeats)
    sweep(algo.init_cost)
    seconds, fronts = timed(lambda: sweep(evaluations), repeats)
    return {"compile": cold - one, "one": one, "sweep": seconds / seeds, "hv": mean_volume(fronts)}


def measure_peer(pool, peer, name, problem, size, evaluations, seeds, repeats) -> dict:
    def runs(count, budget=evaluations):
        jobs = [(name, problem, size, budget, seed) for seed in range(count)]
        return pool.starmap(RUNNERS[peer], jobs, chunksize=1)

    cores = os.cpu_count()
    runs(4 * cores, 3 * size)
    if peer == "pymoo":  # seconds per run: a few runs time it well enough
        seeds, repeats = min(seeds, 2 * cores), 1
    one, _ = timed(lambda: runs(1), repeats)
    seconds, fronts = timed(lambda: runs(seeds), repeats)
    return {"one": one, "sweep": seconds / seeds, "hv": mean_volume(fronts)}


def main() -> None:
    study = Study("benchmark", __doc__, seeds=64, parts=list(CASES))
    work = study.budget(25_000), study.seeds, 1 if study.quick else 3
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    rows = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name in study.some(study.parts):
            for problem, size, peers in study.some(CASES[name]):
                ours = measure_ours(name, problem, size, *work)
                results = {"jmoea": ours}
                for peer in peers:
                    if find_spec(peer):
                        results[peer] = measure_peer(pool, peer, name, problem, size, *work)
                    else:
                        print(f"{peer} is not installed, so it is skipped")
                for library, result in results.items():
                    times = [
                        f"{1e3 * result[k]:.1f}"
                        + (f" ({result[k] / ours[k]:.1f}×)" if result is not ours else "")
                        for k in ("sweep", "one")
                    ]
                    compiling = f"{result['compile']:.1f}" if result is ours else ""
                    rows.append(
                        [f"{name}, {problem}", library, *times, compiling, f"{result['hv']:.4f}"]
                    )
    header = ["Work", "Library", "Sweep (ms per run)", "One run (ms)", "Compile (s)", "Hypervolume"]
    study.table("benchmark", header, rows)
    packages = [f"{p} {version(p)}" for p in ("jax", "pygmo", "pymoo") if find_spec(p)]
    print(f"{os.cpu_count()} cores, {platform.machine()}, {', '.join(packages)}")


if __name__ == "__main__":
    main()
