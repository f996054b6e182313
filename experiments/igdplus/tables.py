"""Tables 5.3 to 9.7 and §9.4 of Manoatl Lopez 2019, 30 seeds.

"5.4" includes Table 5.3, and "9.3" Tables 9.4 and 9.5. "settings" is the study of §9.4. "fronts"
checks the published figures against the true fronts. "rivals" adds the columns of algorithms that
are not the thesis's own.
"""

import itertools
import math
from functools import partial

import xarray

from experiments.igdplus.design import COLUMNS, RIVALS, THESIS, cell, measure, reference, tasks
from experiments.igdplus.reference_sets import front_sample
from experiments.study import Study, in_float64, run_counts, spread
from jmoea import analysis
from jmoea.runner.scoring import measured

# Table 9.7's spacing, angular spacing and hypervolume.
CRASH = {"MOMA-I": [0.155, 6e-6, 132.3], "MOMA-II": [0.261, 2e-5, 139.8]}
# A row's best published share of the true front's hypervolume is suspect outside these.
PLAUSIBLE = 0.9, 1.001


def beside(runs, label, theirs) -> str:
    ours = spread(runs and runs["hv"])
    short = runs and label not in RIVALS and runs["hv"].mean() < 0.99 * theirs
    return f"**{ours}** ({theirs:.4g})" if short else f"{ours} ({theirs:.4g})"


def reproduce(study, table) -> None:
    labels, found = study.some(COLUMNS[table]), {}
    by_objectives = sorted(THESIS[table], key=lambda row: int(row.split()[1]))
    for label, row in itertools.product(labels, study.some(by_objectives)):
        wanted = label not in RIVALS or "rivals" in study.parts
        found.setdefault(row, []).append(cell(study, table, label, row, wanted))
    found = {row: found[row] for row in THESIS[table] if any(found.get(row, []))}
    if not found:
        return
    rows = [
        [*row.split(), *map(beside, cells, labels, THESIS[table][row]), run_counts(cells)]
        for row, cells in found.items()
    ]
    study.table(f"igdplus-{table}", ["Problem", "m", *labels, "Runs"], rows)
    if table == "9.3":
        spacings(study, found)


def spacings(study, found) -> None:
    """Table 9.5 is compared as a variance, which is what §9.2.2 says that it measures."""
    measures = {
        "9.4": lambda runs: runs["spacing"],
        "9.5": lambda runs: 1e3 * runs["angular_spacing"] ** 2,
    }
    rows = [
        [row.split()[0]]
        + [
            f"{spread(runs and values(runs), 3)} ({theirs * (1e3 if table == '9.5' else 1):.3g})"
            for table, values in measures.items()
            for runs, theirs in zip(cells, THESIS[table][row], strict=False)
        ]
        for row, cells in found.items()
    ]
    header = [
        "Problem",
        "Spacing, MOMA-I",
        "Spacing, MOMA-II",
        "Angular, MOMA-I",
        "Angular, MOMA-II",
    ]
    study.table("igdplus-spacing", header, rows)


def crash(study) -> None:
    rows = []
    for label, theirs in CRASH.items():
        if runs := cell(study, "9.7", label, "crashworthiness 3"):
            ours = [spread(runs[name]) for name in ("spacing", "angular_spacing", "hv")]
            pairs = [f"{a} ({b})" for a, b in zip(ours, theirs, strict=True)]
            rows.append([label, *pairs, run_counts([runs])])
    header = ["Algorithm", "Spacing", "Angular spacing", "Hypervolume", "Runs"]
    study.table("igdplus-9.7", header, rows)


def settings(study) -> None:
    grid, rows = list(itertools.product([300, 500, 700], [2, 5, 10, 20, 50, 120])), []
    for name, theirs in study.some(THESIS["9.9"].items()):
        work = partial(measure, study, "9.9", "MOMA-II", name, 3)
        cells = [
            study.runs("settings", partial(work, **own), problem=name, **own)
            for own in ({"archive_size": p, "candidates": c} for p, c in study.some(grid, 2))
        ]
        if not all(cells):
            continue
        seeds = min(len(runs["hv"]) for runs in cells)
        found = xarray.DataArray([runs["hv"][:seeds] for runs in cells], dims=["setting", "seed"])
        pairs, means = analysis.anova(found), found.mean("seed").values
        differ = {pair for pair, p in pairs.p_pair.items() if p < 0.05}
        ends = [f"{grid[i]}: {means[i]:.5g}" for i in (means.argmax(), means.argmin())]
        by_archive = sum(grid[a][1] == grid[b][1] for a, b in differ)
        verdict = f"{pairs.p.iloc[0]:.2g} ({theirs:.2g})"
        rows.append([name, verdict, len(differ), by_archive, *ends, seeds])
    header = ["Problem", "ANOVA p", "Pairs of 153 that differ", "Of the 18 with equal l"]
    study.table("igdplus-settings", [*header, "Best (archive, l)", "Worst", "Runs"], rows)


def true_volume(name, n_obj, ref) -> float:
    if name == "dtlz1":
        return ref.prod() - 0.5**n_obj / math.factorial(n_obj)
    if name in ("dtlz2", "dtlz3", "dtlz4"):
        return ref.prod() - (math.pi / 4) ** (n_obj / 2) / math.gamma(n_obj / 2 + 1)
    return measured(
        [front_sample(tasks(n_obj)[0][name], 5_000 if n_obj <= 3 else 1_000)], ref
    ).values[0]


def fronts(study) -> None:
    """A wrong reference point shows as figures above the true front's, or all far below it."""
    rows, checked = [], 0
    for table in study.some(COLUMNS):
        for row, theirs in study.some(THESIS[table].items()):
            name, n_obj = row.split()[0], int(row.split()[1])
            ref = reference(table, name, n_obj)
            best = study.cell(["true", name, *ref], partial(true_volume, name, n_obj, ref))
            checked += len(theirs) * bool(best)
            if best and not PLAUSIBLE[0] <= (share := max(theirs) / best) <= PLAUSIBLE[1]:
                rows.append(
                    [table, name, n_obj, f"{best:.4g}", f"{max(theirs):.4g}", f"{share:.1%}"]
                )
    print(f"Checked {checked} published figures")
    study.table(
        "igdplus-fronts", ["Table", "Problem", "m", "True front", "Best published", "Share"], rows
    )


@in_float64
def main() -> None:
    parts = {table: partial(reproduce, table=table) for table in COLUMNS}
    parts |= {"9.7": crash, "settings": settings, "fronts": fronts}
    study = Study("igdplus", __doc__, seeds=30, parts=[*parts, "rivals"], folder="igdplus")
    for part in study.some(name for name in study.parts if name in parts):
        parts[part](study)


if __name__ == "__main__":
    main()
