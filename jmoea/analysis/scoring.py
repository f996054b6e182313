"""Hypervolume of finished runs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jmoea.indicators.exact import host_volume
from jmoea.runner.result import front_rows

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
