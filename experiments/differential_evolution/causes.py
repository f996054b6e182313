"""Why the adaptive controls change places on Q with three objectives, with one thing changed."""

from functools import partial

from experiments.differential_evolution.control import THESIS, cell, measure
from experiments.study import Study, in_float64, run_counts, spread
from jmoea.operators.control import CONTROLS, OWMOSaDE


class FallingF(OWMOSaDE):
    """F as in the authors' code: normal, around a mean that falls from 1 to 0.05."""

    def draw(self, random, now):
        F = 1 - 0.95 * now.progress + 0.1 * random.normal(len(now.F))
        return F, super().draw(random, now)[1]


ADAPTIVE = ["jade2", "ow_mosade", "pdcade"]
# What each change passes to `measure`.
CHANGES = {
    "An instance of its own for each run": {"own_instances": True},
    "400 generations": {"generations": 400},
    "750 generations": {"generations": 750},
    "F falls, as in its authors' code": {"control": FallingF()},
}


@in_float64
def main() -> None:
    study = Study("control-causes", __doc__, seeds=50, folder="differential_evolution")
    controls = study.some(ADAPTIVE)

    def changed(change, control):
        if "control" in CHANGES[change] and control != "ow_mosade":
            return None
        work = partial(measure, study, "q", 3, **{"control": control} | CHANGES[change])
        return study.runs("causes", work, change=change, control=control)

    found = {"Nothing": [cell(study, control, "q", 3) for control in controls]}
    found |= {change: [changed(change, c) for c in controls] for change in study.some(CHANGES)}
    rows = [
        [change, *(spread(runs and runs["hv"], 3, 1e3) for runs in cells), run_counts(cells)]
        for change, cells in found.items()
    ]
    published = dict(zip(CONTROLS, THESIS["q", 3], strict=True))
    rows.append(["The thesis", *(published[control] for control in controls), 50])
    study.table("control-causes", ["Changed", *controls, "Runs"], rows)


if __name__ == "__main__":
    main()
