"""The `score` command: quality indicators of points that are read from files."""

from argparse import Namespace
from pathlib import Path
from typing import cast

import numpy as np
from jaxtyping import Float

from jmoea import indicators
from jmoea.analysis.reading import PointsFile, read
from jmoea.analysis.text import aligned
from jmoea.cli import arguments
from jmoea.cli.output import note
from jmoea.problems.benchmark import KnownFront
from jmoea.problems.fronts import Front
from jmoea.results.result import front_rows
from jmoea.runner.scoring import measured, reference_point


def _sets(options: Namespace) -> tuple[list[PointsFile], Float[np.ndarray, " m"]]:
    """Each file's points, and the signs that make them minimised."""
    columns = options.columns and [arguments.value(name) for name in options.columns.split(",")]
    sets = [
        read(file, columns, options.index, options.header, options.decimal) for file in options.file
    ]
    for file, points in zip(options.file, sets, strict=True):
        if not np.array_equal(points.maximize, sets[0].maximize):
            raise ValueError(f"{file} and {options.file[0]} differ in their objectives")
        if points.names:
            note(f"{file}: the objectives are the columns {', '.join(points.names)}")
        if not (finite := np.isfinite(points.f).all(axis=1)).any():
            raise ValueError(f"{file} has no finite point")
        if not finite.all():
            note(f"{file}: left out {(~finite).sum()} of {len(finite)} rows, empty or not finite")
    return sets, np.where(options.maximize | sets[0].maximize, -1.0, 1.0)


def _true_front(options: Namespace, sign: Float[np.ndarray, " m"]) -> Front | None:
    if not options.front:
        return None
    from_file = Path(options.front).is_file()
    if from_file:
        front = read(options.front, header=options.header, decimal=options.decimal).f
    else:
        problem = arguments.problem(options.front, options.option)
        front = cast(KnownFront, problem).pareto_front(5000)
    if front.shape[1] != len(sign):
        raise ValueError(
            f"{options.file[0]} has {len(sign)} objectives, but --front has {front.shape[1]}"
        )
    return (sign * front if from_file else front)[np.isfinite(front).all(axis=1)]


def score(options: Namespace) -> None:
    """Print the quality indicators of fronts that any tool wrote."""
    sets, sign = _sets(options)
    minimised = [sign * points.f for points in sets]
    fronts = [f[front_rows(f, ~np.isfinite(f).all(axis=1))] for f in minimised]
    front = _true_front(options, sign)
    if options.ref is not None:
        ref = sign * arguments.reference(options.ref, len(sign))
    else:
        ref = reference_point(np.vstack(fronts) if front is None else front)
    volumes = measured(fronts, ref, exact=options.exact)
    table = {volumes.name: list(volumes.values), "spacing": list(map(indicators.spacing, fronts))}
    for name in [] if front is None else ["gd", "igd", "igd_plus", "epsilon"]:
        table[name] = [getattr(indicators, name)(best, front) for best in fronts]

    several = len(sets) > 1
    for file, f, best in zip(options.file, minimised, fronts, strict=True):
        prefix = f"{file}: " if several else ""
        counts = f"{len(f)} points in {len(sign)} objectives"
        print(f"{prefix}{counts}, {len(best)} distinct and non-dominated")
    print(f"reference point ({', '.join(f'{v:.10g}' for v in sign * ref)})")
    rows = [[name, *(f"{float(v):.12g}" for v in values)] for name, values in table.items()]
    print(aligned(["indicator", *(options.file if several else ["value"])], rows))
    if volumes.caveat:
        note(f"{volumes.caveat}; --exact computes it in full")
    if options.ref is None and front is None:
        note(
            "the reference point comes from these points, so hypervolumes from separate calls do "
            "not compare. Score the files in one call, or give each the same --ref"
        )
