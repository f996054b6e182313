"""Indicators of a file of points."""

from argparse import Namespace
from pathlib import Path

import jax
import numpy as np

from jmoea import indicators
from jmoea.analysis.reading import read_points
from jmoea.analysis.text import aligned
from jmoea.cli import arguments
from jmoea.runner.scoring import reference_point, volumes


def score(options: Namespace) -> None:
    """Print the quality indicators of a front that any tool wrote."""
    import moocore

    columns = options.columns and [arguments.value(name) for name in options.columns.split(",")]
    f = read_points(
        options.file,
        columns=columns,
        index=options.index,
        header=options.header,
        decimal=options.decimal,
    )
    sign, front = -1 if options.maximize else 1, None
    best = sign * f[np.isfinite(f).all(axis=1)]
    if not len(best):
        raise ValueError(f"{options.file} has no finite point")
    best = moocore.filter_dominated(best)
    if options.front and Path(options.front).is_file():
        front = sign * read_points(options.front, header=options.header)
    elif options.front:
        front = arguments.problem(options.front, options.option).pareto_front(5000)
    if front is not None and front.shape[1] != f.shape[1]:
        raise ValueError(
            f"{options.file} has {f.shape[1]} objectives, but --front has {front.shape[1]}"
        )
    ref = reference_point(best if front is None else front)
    if options.ref is not None:
        ref = sign * arguments.reference(options.ref, f.shape[1])
    rows = [["hypervolume", volumes([best], ref)[0]]]
    with jax.enable_x64(True):
        rows.append(["spacing", float(indicators.spacing(best))])
        for name in [] if front is None else ["gd", "igd", "igd_plus", "epsilon"]:
            rows.append([name, float(getattr(indicators, name)(best, front))])
    print(f"{len(f)} points in {f.shape[1]} objectives, {len(best)} distinct and non-dominated")
    print(f"reference point ({', '.join(f'{v:.10g}' for v in sign * ref)})")
    print(aligned(["indicator", "value"], [[name, f"{value:.12g}"] for name, value in rows]))
