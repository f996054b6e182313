"""The algorithms, problems, budgets and reference points of Manoatl Lopez 2019."""

import json
from functools import cache, partial
from pathlib import Path

import jax
import numpy as np

import jmoea
from experiments.igdplus.reference_sets import front_sample, greedy_subset
from experiments.suites import bundled
from jmoea import algorithms as A
from jmoea import indicators, problems
from jmoea.runner.scoring import final_fronts, volumes

# By table and "problem objectives", in the order of COLUMNS. Table 5.3 is the last column of 5.4.
THESIS = json.loads(Path(__file__).with_name("thesis.json").read_text())
SBX = {"crossover_prob": 0.9, "crossover_eta": 20}
RIVALS = {
    "MOEA/D": partial(A.MOEAD, order="sequential", **SBX),
    "SMS-EMOA": A.SMSEMOA,
    "Sampled SMS-EMOA": partial(A.SMSEMOA, contributions="sampled"),
    "MOMBI-II": A.MOMBI2,
    "RVEA": partial(A.RVEA, **SBX),
    "MOEA/DD": partial(A.MOEADD, **SBX),
    "NSGA-III": partial(A.NSGA3, **SBX),
}
GIVEN_FRONT = {
    "IGD+-H": A.IGDPlusEMOA,
    "IGD-H": partial(A.IGDPlusEMOA, cost="igd"),
    "ExIGD+": A.ExclusiveEMOA,
    "ExIGD": partial(A.ExclusiveEMOA, indicator="igd"),
    "ExΔp": partial(A.ExclusiveEMOA, indicator="delta_p"),
}
OWN = {
    "IGD+-EMOA": A.IGDPlusEMOA,
    "IGD+-EMOA 2": A.IGDPlusEMOA2,
    "MOMA-I": A.MOMA1,
    "MOMA-II": A.MOMA2,
}
MAKERS = OWN | GIVEN_FRONT | RIVALS
CHAPTER_8 = ["IGD+-EMOA 2", "MOMBI-II", "RVEA", "MOEA/DD", "NSGA-III"]
COLUMNS = {
    "5.4": ["IGD+-EMOA", "MOEA/D", "Sampled SMS-EMOA"],
    "8.3": CHAPTER_8,
    "8.4": CHAPTER_8,
    "9.3": ["MOMA-I", "MOMA-II"],
    "7.1": ["MOMA-I", "SMS-EMOA", "Sampled SMS-EMOA"],
    "6.2": list(GIVEN_FRONT),
}
REFS = {
    "viennet1": [5, 6, 5],
    "viennet2": [5, -15, -11],
    "viennet3": [9, 18, 0.5],  # printed as 5
    "maf4": [3, 5, 9],
    "maf5": [9, 5, 3],
    "crashworthiness": [1700, 12, 1],  # not in the thesis
}


@cache
def tasks(n_obj):
    names = [f"dtlz{i}" for i in range(1, 8)]
    found = {name: problems.get(name, n_obj=n_obj) for name in names}
    if n_obj <= 3:
        found |= {
            f"wfg{i}": problems.get(f"wfg{i}", n_obj=n_obj, n_var=24 + (n_obj == 2 and i in (2, 3)))
            for i in range(1, 10)
        }
    if n_obj == 3:
        found |= {
            f"maf{i}": problems.get(f"maf{i}", n_var=7 if i == 1 else 12) for i in range(1, 6)
        }
        found |= {name: problems.get(name) for name in REFS if not name.startswith("maf")}
    return found, bundled(found)


def reference(table, name, n_obj) -> np.ndarray:
    usual = {"dtlz1": [1] * n_obj, "dtlz7": [2] * (n_obj - 1) + [7]} | REFS
    if name.startswith("wfg"):
        # Table 9.3 fits chapter 7's points, not those that chapter 9 prints.
        usual[name] = list(range(3, 2 * n_obj + 2, 2))
    if table == "8.3":
        usual |= {"wfg2": [2, 4, 7], "wfg3": [2, 3, 7]}
    if n_obj == 2:
        usual["dtlz7"] = [2, 5]  # printed as (2, 7), where the true front has 8.42 and not 4.42
    return np.array(usual.get(name, [2] * n_obj), float)


def given_front(study, name, n_obj, size):
    """§6.2.3: of 3,000 points of the true front, greedily those with the most hypervolume."""

    def choose():
        sample = front_sample(tasks(n_obj)[0][name], 3_000)
        return greedy_subset(sample, reference("6.2", name, n_obj), size)

    return np.array(study.cell(["6.2", "front", name, n_obj], choose))


def scored(fronts, ref) -> dict:
    padded = np.full((len(fronts), max(map(len, fronts)), len(ref)), np.inf)
    for rows, front in zip(padded, fronts, strict=True):
        rows[: len(front)] = front
    spreads = {
        fn.__name__: jax.vmap(fn)(padded) for fn in (indicators.spacing, indicators.angular_spacing)
    }
    return {"hv": volumes(fronts, ref)} | spreads


def measure(
    study, table, label, name, n_obj, seeds, *, problem=None, budget=None, make=None, **settings
):
    """The final fronts' indicators. The keywords each change one thing from the thesis."""
    size, evaluations = 120, 60_000
    if table == "5.4":
        size = {5: 126, 6: 126, 7: 84}.get(n_obj, 120)
    elif table == "6.2":
        size, evaluations = 110, 50_000
        settings |= {"reference_points": given_front(study, name, n_obj, size)}
    elif table == "9.7" or (table == "7.1" and name.startswith("wfg")):
        evaluations = 50_000
        settings |= {"iterations": 80} if (table, label) == ("7.1", "MOMA-I") else {}
    elif table == "7.1":
        evaluations = 30_000
    algo = (make or MAKERS[label])(problem or tasks(n_obj)[1][name], pop_size=size, **settings)
    runs = jmoea.sweep(algo, evaluations=study.budget(budget or evaluations), seeds=seeds)
    return scored(final_fronts(runs, algo.problem), reference(table, name, n_obj))


def cell(study, table, label, row, wanted=True):
    """The runs behind one figure of a table. `row` is "problem objectives"."""
    name, n_obj = row.split()
    work = partial(measure, study, table, label, name, int(n_obj))
    return study.runs(f"table-{table}", work, wanted, algorithm=label, problem=name, m=n_obj)
