"""Why some runs of MOEA/D lose most of the front in Table 1: one thing changed at a time."""

from functools import partial

import numpy as np

from experiments.mohaea.table import ENTRANTS, PAPER, cell, measure
from experiments.study import Study, in_float64, run_counts, spread

CHANGES = {
    "A child takes at most 2 places": {"replacements": 2},
    "And 1 in 10 mates anywhere": {"replacements": 2, "local_prob": 0.9},
}
# The results are stored under the names above, and shown under these.
TITLES = {
    "A child takes at most 2 places": "A child replaces at most 2 members",
    "And 1 in 10 mates anywhere": "The same, and 1 in 10 matings uses the whole population",
}


@in_float64
def main() -> None:
    study = Study("mohaea-causes", __doc__, seeds=30, folder="mohaea")
    names = study.some(["zdt3", "dtlz4", "dtlz7"])

    def changed(change, name):
        work = partial(measure, study, "MOEA/D", name, **CHANGES[change])
        return study.runs("causes", work, change=change, problem=name)

    found = {"Nothing": [cell(study, "MOEA/D", name) for name in names]}
    found |= {change: [changed(change, name) for name in names] for change in study.some(CHANGES)}

    def shown(cells):
        for runs in cells:
            yield spread(runs and runs["igd"], 3, 1e3)
            yield np.sum(runs["igd"] > 2 * runs["igd"].min()) if runs else "–"

    rows = [
        [TITLES.get(change, change), *shown(cells), run_counts(cells)]
        for change, cells in found.items()
    ]
    published = [PAPER[name][list(ENTRANTS).index("MOEA/D")] for name in names]
    rows.append(["The paper", *(text for igd in published for text in (igd, "–")), 30])
    columns = [f"{name}, {what}" for name in names for what in ("IGD", "failed runs")]
    study.table("mohaea-causes", ["Changed", *columns, "Runs"], rows)


if __name__ == "__main__":
    main()
