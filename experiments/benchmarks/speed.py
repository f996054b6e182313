"""jmoea beside its peers: the same work on the same cores, in one run. Keep the machine idle.

Peers get one process per core, started and warmed up before the clock. jmoea's compile time is
shown apart. Set EVOX_PYTHON to the interpreter of an environment that has EvoX.
"""

import json
import math
import multiprocessing
import os
import platform
import subprocess
import sys
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import moocore
import numpy as np

from experiments.peers import run_pygmo, run_pymoo
from experiments.study import HERE, Study, timed

PEERS = {
    "nsga2": ["pygmo", "pymoo", "evox"],
    "moead_de": ["pygmo"],
    **{name: ["pymoo"] for name in ("spea2", "gde3", "moead", "smsemoa")},
    **{name: ["pymoo", "evox"] for name in ("nsga3", "rvea")},
    "hype": ["evox"],
    "moma1": ["pymoo smsemoa"],
}
# These peers need a full lattice of weights.
SIZES = dict.fromkeys(["moead", "moead_de", "nsga3", "rvea"], 91)
RUNNERS = {"pygmo": run_pygmo, "pymoo": run_pymoo}
CORES = os.cpu_count()
MANY_RUNS = """
import re, sys, time, jmoea
algo, runs = jmoea.algorithms.NSGA2(jmoea.problems.get("zdt1")), int(sys.argv[1])
jmoea.sweep(algo, evaluations=500, seeds=2, keep_x=False)
start = time.time()
data = jmoea.sweep(algo, evaluations=500, seeds=runs, keep_x=False)
# Not getrusage, whose peak is inherited from the parent.
peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print((peak - data.nbytes) / 1e6, (time.time() - start) * 1e3 / runs)
"""


def mean_volume(fronts) -> float:
    return float(np.mean([moocore.hypervolume(f, ref=1.1) for f in fronts]))


def ours(name, problem, size, evaluations, seeds) -> dict:
    import jmoea

    algo = jmoea.algorithms.get(name)(jmoea.problems.get(problem), pop_size=size)

    def sweep(count, budget=evaluations):
        return jmoea.sweep(algo, evaluations=budget, seeds=count, progress=False).f.values

    compiling, _ = timed(lambda: sweep(1, size))
    one, _ = timed(lambda: sweep(1), 2)
    seeds, repeats = (seeds, 3) if one < 0.1 or seeds > 64 else (min(seeds, 4 * CORES), 2)
    seconds, fronts = timed(lambda: sweep(seeds), repeats)
    return {"compile": compiling, "one": one, "sweep": seconds / seeds, "hv": mean_volume(fronts)}


def evox(name, size, evaluations) -> dict:
    command = [
        os.environ["EVOX_PYTHON"],
        HERE / "benchmarks" / "evox_peer.py",
        name,
        str(size),
        str(evaluations),
        "1",
    ]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(CORES)]
    seconds, fronts = zip(
        *[json.loads(process.communicate()[0]) for process in processes], strict=True
    )
    return {
        "one": min(seconds),
        "sweep": max(seconds) / CORES,
        "hv": mean_volume(f for (f,) in fronts),
    }


def theirs(pool, peer, name, problem, size, evaluations, seeds) -> dict | None:
    if not (os.environ.get("EVOX_PYTHON") if peer == "evox" else find_spec(peer)):
        print(f"{peer} is not available, so it is skipped")
        return None
    if peer == "evox":
        return evox(name, size, evaluations)

    def runs(count, budget=evaluations):
        jobs = [(name, problem, size, budget, seed) for seed in range(count)]
        return pool.starmap(RUNNERS[peer], jobs, chunksize=1)

    runs(2 * CORES, 2 * size)
    if peer == "pymoo":  # seconds per run: one on each core times it well enough
        seconds, fronts = timed(lambda: runs(CORES))
        return {"one": seconds, "sweep": seconds / CORES, "hv": mean_volume(fronts)}
    seconds, fronts = timed(lambda: runs(seeds), 2)
    return {
        "one": timed(lambda: runs(1), 3)[0],
        "sweep": seconds / seeds,
        "hv": mean_volume(fronts),
    }


def algorithms(study, pool, names) -> None:
    rows, evaluations, unit = [], study.budget(25_000), None
    cases = [(n, n, "dtlz2", SIZES.get(n, 100), evaluations, PEERS.get(n, [])) for n in names]
    if "nsga2" in names:
        cases.insert(0, ("nsga2, ZDT1", "nsga2", "zdt1", 100, evaluations, ["pygmo", "pymoo"]))
    if "decmo2" in names:
        cases.append(
            ("decmo2, 200 × 250", "decmo2", "dtlz2", 200, 2 * evaluations, ["pymoo spea2"])
        )
    for label, name, problem, size, budget, peers in study.some(cases):
        work = problem, size, budget, study.seeds
        mine = ours(name, *work)
        unit = mine["sweep"] / budget if name == "nsga2" else unit
        cells = []
        for peer in peers:
            library, _, stand_in = peer.partition(" ")
            if other := theirs(pool, library, stand_in or name, *work):
                saved = other["sweep"] - mine["sweep"]
                pays = (
                    f"pays from {math.ceil(mine['compile'] / saved)}" if saved > 0 else "never pays"
                )
                single = (
                    f", {other['one'] / mine['one']:.1f}× for one run" if peer == "pygmo" else ""
                )
                cells.append(
                    f"{peer} **{other['sweep'] / mine['sweep']:.1f}×**{single} "
                    f"({other['hv']:.3f}; {pays})"
                )
        times = (
            f"{1e3 * mine['sweep']:.0f}",
            f"{mine['sweep'] / budget / (unit or np.inf):.1f}",
            f"{mine['compile']:.1f}",
        )
        rows.append([label, *times, f"{mine['hv']:.3f}", "; ".join(cells)])
        print(rows[-1], flush=True)
    study.table(
        "benchmark",
        ["Algorithm", "ms per run", "Over NSGA-II", "Compile (s)", "Hypervolume", "Peers"],
        rows,
    )


def growth(study) -> None:
    """Start-up, ten times the work, and time against population size."""
    import jax
    import matplotlib.pyplot as plt

    import jmoea

    code = "import time, jax, optax; t = time.time(); import jmoea; print(time.time() - t)"
    importing = min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3))
    code = "import jmoea as j; j.minimize(j.problems.get('zdt1'), "
    code += "evaluations=25000, algorithm='nsga2')"
    cold, _ = timed(lambda: subprocess.check_call([sys.executable, "-c", code]))
    rows = [
        ["`import jmoea`, after jax and optax", f"{importing:.2f} s"],
        ["A first NSGA-II run, from starting Python", f"{cold:.1f} s"],
    ]

    def seconds(n_var=30, evaluations=25_000, seeds=16):
        algo = jmoea.algorithms.NSGA2(jmoea.problems.get("zdt1", n_var=n_var))
        return timed(
            partial(jmoea.sweep, algo, evaluations=evaluations, seeds=seeds, progress=False), 3
        )[0]

    base = seconds()
    for name, value in {"n_var": 300, "evaluations": 250_000, "seeds": 160}.items():
        rows.append(
            [
                f"NSGA-II with 10 times the `{name}`",
                f"{seconds(**{name: value}) / base:.1f} times the time",
            ]
        )
    for runs in (2_000, 20_000) if sys.platform == "linux" else ():
        peak, milliseconds = map(
            float, subprocess.check_output([sys.executable, "-c", MANY_RUNS, str(runs)]).split()
        )
        rows.append(
            [
                f"A sweep of {runs:,} short runs, results apart",
                f"{peak:.0f} MB, {milliseconds:.2f} ms per run",
            ]
        )
    study.table("growth", ["Measure", "Result"], rows)

    def own(size, evaluations):
        return jmoea.run(
            jmoea.algorithms.NSGA2(task, size), jax.random.key(0), evaluations=evaluations
        )

    task, (figure, ax) = (
        jmoea.problems.get("zdt1"),
        plt.subplots(figsize=(6, 3.8), layout="constrained"),
    )
    runners = {"jmoea": own} | {
        peer: lambda size, budget, run=run: run("nsga2", "zdt1", size, budget, 0)
        for peer, run in RUNNERS.items()
        if find_spec(peer)
    }
    for label, run in runners.items():
        sizes, times = [100, 1_000, 10_000, 100_000][: 4 if label == "jmoea" else 3], []
        for size in sizes:
            generations = max(2, 10_000 // size)
            times.append(
                1e3
                * timed(partial(run, size, size * (generations + 1)), 1 + (label == "jmoea"))[0]
                / generations
            )
        ax.loglog(sizes, times, "o-", label=label)
    ax.set(xlabel="population", ylabel="ms per generation", title="One NSGA-II run on ZDT1")
    ax.legend()
    study.figure("population", figure)


def main() -> None:
    import jmoea

    names = sorted(jmoea.algorithms.names(), key=lambda name: name != "nsga2")
    study = Study("benchmark", __doc__, seeds=64, parts=[*names, "growth"])
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        if chosen := [name for name in names if name in study.parts]:
            algorithms(study, pool, chosen)
    if "growth" in study.parts and not study.quick:
        growth(study)
    packages = [f"{p} {version(p)}" for p in ("jax", "pygmo", "pymoo") if find_spec(p)]
    print(f"{CORES} cores, {platform.machine()}, {', '.join(packages)}")


if __name__ == "__main__":
    main()
