"""Indicators of finished runs, on the host in float64."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jmoea.core.result import front_rows
from jmoea.indicators.exact import host_volume

if TYPE_CHECKING:
    import xarray


def reference_point(points: np.ndarray) -> np.ndarray:
    """A tenth of the range beyond the worst value of each minimised objective."""
    span = np.ptp(points, axis=0)
    return points.max(axis=0) + 0.1 * np.where(span > 0, span, 1)


def final_fronts(data: "xarray.Dataset", problem: Any) -> list[np.ndarray]:
    """Each run's front in minimised form, in the Dataset's order."""
    f = problem.flip(data.f.values.reshape(-1, *data.f.shape[-2:]).astype(float))
    violation = data.violation.values.reshape(f.shape[:2])
    return [points[front_rows(points, v)] for points, v in zip(f, violation, strict=True)]


def volumes(fronts: list[np.ndarray], ref: np.ndarray) -> np.ndarray:
    return np.array([host_volume(points - ref) for points in fronts])


def front_volume(front: np.ndarray, ref: np.ndarray) -> float:
    if not (best := host_volume(front - ref)) > 0:
        raise ValueError(f"the front has no hypervolume at {ref.tolist()}; choose a ref beyond it")
    return best


def scores(f: np.ndarray, front: np.ndarray, ref: np.ndarray) -> dict[str, np.ndarray]:
    """Indicators of sets (..., N, m) whose unusable rows are not finite."""
    import moocore

    best = front_volume(front, ref)
    sets = [
        points[np.isfinite(points).all(axis=1)]
        for points in f.reshape(-1, *f.shape[-2:]).astype(float)
    ]
    sets = [moocore.filter_dominated(points) if len(points) else points for points in sets]
    found = {"hv": volumes(sets, ref)}
    found["hv_ratio"] = found["hv"] / best
    for indicator in (moocore.igd, moocore.igd_plus):
        values = [indicator(points, front) if len(points) else np.inf for points in sets]
        found[indicator.__name__] = np.array(values)
    return {name: values.reshape(f.shape[:-2]) for name, values in found.items()}
