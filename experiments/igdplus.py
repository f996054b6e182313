"""Tables 5.4 to 9.7 and §9.4 of Manoatl Lopez 2019: mean hypervolume, 30 seeds.

The part "rivals" adds the columns of algorithms that are not the thesis's own.
"""

import itertools
import json
from functools import cache, partial

import numpy as np
import xarray
from reference_sets import front_sample, greedy_subset
from study import HERE, Study
from suites import bundled

import jmoea
from jmoea import algorithms as A
from jmoea import analysis, indicators, problems
from jmoea.runner.scoring import final_fronts, volumes

# By table and "problem objectives", in the order of the columns below.
THESIS = json.loads((HERE / "manoatl_lopez_2019.json").read_text())
SBX = {"crossover_prob": 0.9, "crossover_eta": 20}
RIVALS = {
    "MOEA/D": partial(A.MOEAD, **SBX),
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
    "5.4": ["IGD+-EMOA", "MOEA/D"],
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


def reference(table, name, n_obj):
    if name.startswith("wfg"):
        # Table 9.3 fits chapter 7's points, not those that chapter 9 prints.
        usual = list(range(3, 2 * n_obj + 2, 2))
        return {"wfg2": [2, 4, 7], "wfg3": [2, 3, 7]}.get(name, usual) if table == "8.3" else usual
    return REFS.get(
        name, {"dtlz1": [1] * n_obj, "dtlz7": [2] * (n_obj - 1) + [7]}.get(name, [2] * n_obj)
    )


def given_front(study, name, n_obj, size):
    """§6.2.3: of 3,000 points of the true front, greedily those with the most hypervolume."""

    def choose():
        sample = front_sample(tasks(n_obj)[0][name], 3_000)
        return greedy_subset(sample, reference("6.2", name, n_obj), size)

    return np.array(study.cell(["6.2", "front", name, n_obj], choose))


def fronts(study, table, label, name, n_obj, problem=None, evaluations=None, **settings):
    size, usual = 120, 60_000
    if table == "5.4":
        size = {5: 126, 6: 126, 7: 84}.get(n_obj, 120)
    elif table == "6.2":
        size, usual = 110, 50_000
        settings = {"reference_points": given_front(study, name, n_obj, size)}
    elif table == "9.7" or (table == "7.1" and name.startswith("wfg")):
        usual = 50_000
        settings = {"iterations": 80} if (table, label) == ("7.1", "MOMA-I") else {}
    elif table == "7.1":
        usual = 30_000
    algo = MAKERS[label](problem or tasks(n_obj)[1][name], pop_size=size, **settings)
    runs = jmoea.sweep(algo, evaluations=study.budget(evaluations or usual), seeds=study.seeds)
    return final_fronts(runs, algo.problem)


def measure(study, table, label, name, n_obj, **settings):
    found = fronts(study, table, label, name, n_obj, **settings)
    return volumes(found, np.array(reference(table, name, n_obj)))


def reproduce(study, table) -> None:
    labels, rows, cells = (
        study.some(COLUMNS[table]),
        {},
        sorted(THESIS[table], key=lambda row: int(row.split()[1])),
    )
    for row, (column, label) in itertools.product(study.some(cells), enumerate(labels)):
        name, n_obj = row.split()
        wanted = label not in RIVALS or "rivals" in study.parts
        found = study.cell(
            [table, label, row], partial(measure, study, table, label, name, int(n_obj)), wanted
        )
        theirs = THESIS[table][row][column]
        short = found is not None and label not in RIVALS and np.mean(found) < 0.99 * theirs
        ours = (
            "–"
            if found is None
            else f"**{np.mean(found):.4g}**"
            if short
            else f"{np.mean(found):.4g}"
        )
        rows.setdefault(row, [name, n_obj]).append(f"{ours} ({theirs:.4g})")
    run = [rows[row] for row in THESIS[table] if any(c[0] != "–" for c in rows.get(row, [])[2:])]
    study.table(f"igdplus-{table}", ["Problem", "m", *labels], run)


def crash(study) -> None:
    def scores(label):
        found = fronts(study, "9.7", label, "crashworthiness", 3)
        spread = [
            np.mean([fn(f) for f in found])
            for fn in (indicators.spacing, indicators.angular_spacing)
        ]
        return [*spread, volumes(found, np.array(REFS["crashworthiness"])).mean()]

    thesis, rows = {"MOMA-I": [0.155, 6e-6, 132.3], "MOMA-II": [0.261, 2e-5, 139.8]}, []
    for label, theirs in thesis.items():
        if ours := study.cell(["9.7", label], partial(scores, label)):
            rows.append([label, *(f"{a:.4g} ({b})" for a, b in zip(ours, theirs, strict=True))])
    study.table("igdplus-9.7", ["Algorithm", "Spacing", "Angular spacing", "Hypervolume"], rows)


def sensitivity(study) -> None:
    grid, rows = list(itertools.product([300, 500, 700], [2, 5, 10, 20, 50, 120])), []
    for name, theirs in study.some(THESIS["9.9"].items()):
        found = [
            study.cell(
                ["9.4", name, p, c],
                partial(measure, study, "9.4", "MOMA-II", name, 3, archive_size=p, candidates=c),
            )
            for p, c in study.some(grid, 2)
        ]
        if None in found:
            continue
        pairs = analysis.anova(xarray.DataArray(found, dims=["setting", "seed"]))
        differ = {pair for pair, p in pairs.p_pair.items() if p < 0.05}
        means = np.mean(found, axis=1)
        ends = [f"{grid[i]}: {means[i]:.5g}" for i in (means.argmax(), means.argmin())]
        by_archive = sum(grid[a][1] == grid[b][1] for a, b in differ)
        rows.append([name, f"{pairs.p.iloc[0]:.2g} ({theirs:.2g})", len(differ), by_archive, *ends])
    header = ["Problem", "ANOVA p", "Pairs of 153 that differ", "Of the 18 with equal l"]
    study.table("igdplus-9.4", [*header, "Best (archive, l)", "Worst"], rows)


def main() -> None:
    study = Study("igdplus", __doc__, seeds=30, parts=[*COLUMNS, "9.7", "9.4", "rivals"])
    for part in study.some(study.parts):
        if part in COLUMNS:
            reproduce(study, part)
        elif part != "rivals":
            (crash if part == "9.7" else sensitivity)(study)


if __name__ == "__main__":
    main()
