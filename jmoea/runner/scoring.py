"""Indicators of finished runs, on the host in float64."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.problem_base import ProblemBase
from jmoea.indicators.estimate import exact_is_quick, sampled_volume
from jmoea.indicators.exact import host_volume
from jmoea.results.result import front_rows

if TYPE_CHECKING:
    import xarray


def reference_point(points: np.ndarray) -> np.ndarray:
    """A tenth of the range beyond the worst value of each minimised objective."""
    span = np.ptp(points, axis=0)
    return points.max(axis=0) + 0.1 * np.where(span > 0, span, 1)


def final_fronts(data: "xarray.Dataset", problem: ProblemBase) -> list[np.ndarray]:
    """Each run's front in minimised form, in the Dataset's order."""
    f = problem.flip(data.f.values.reshape(-1, *data.f.shape[-2:]).astype(float))
    violation = data.violation.values.reshape(f.shape[:2])
    return [points[front_rows(points, v)] for points, v in zip(f, violation, strict=True)]


def volumes(fronts: list[np.ndarray], ref: np.ndarray) -> np.ndarray:
    return np.array([host_volume(points - ref) for points in fronts])


class Volumes(NamedTuple):
    """Hypervolumes. If they are estimates, `caveat` says so, with their error."""

    values: Float[np.ndarray, " sets"]
    caveat: str = ""

    @property
    def name(self) -> str:
        return "hypervolume_estimate" if self.caveat else "hypervolume"


def measured(fronts: list[np.ndarray], ref: np.ndarray, *, exact: bool = False) -> Volumes:
    """Exact hypervolumes, or estimates of all if one would take over about ten seconds."""
    sets = [points - ref for points in fronts]
    largest = max((y < 0).all(axis=1).sum() for y in sets)
    if exact or exact_is_quick(largest, len(ref)):
        return Volumes(volumes(fronts, ref))
    values, errors = np.array([sampled_volume(y) for y in sets]).T
    error = (errors / np.where(values > 0, values, 1)).max()
    size = f"{largest:,} points in {len(ref)} objectives"
    return Volumes(
        values, f"the hypervolume of {size} is an estimate, with a standard error of {error:.2%}"
    )


def require_volume(front: np.ndarray, ref: np.ndarray) -> None:
    if not (front < ref).all(axis=1).any():
        raise ValueError(f"the front has no hypervolume at {ref.tolist()}; choose a ref beyond it")


def scores(
    f: np.ndarray, front: np.ndarray, ref: np.ndarray, exact: bool = False
) -> dict[str, np.ndarray]:
    """Indicators of sets (..., N, m) whose unusable rows are not finite."""
    import moocore

    require_volume(front, ref)
    sets = [
        points[np.isfinite(points).all(axis=1)]
        for points in f.reshape(-1, *f.shape[-2:]).astype(float)
    ]
    sets = [moocore.filter_dominated(points) if len(points) else points for points in sets]
    own, best = (measured(fronts, ref, exact=exact) for fronts in (sets, [front]))
    for names, caveat in [("hv and hv_ratio", own.caveat), ("hv_ratio", best.caveat)]:
        if caveat:
            checks.warn(f"in {names}, {caveat}; exact=True or --exact computes it in full")
            break
    found = {"hv": own.values, "hv_ratio": own.values / best.values[0]}
    for indicator in (moocore.igd, moocore.igd_plus):
        values = [indicator(points, front) if len(points) else np.inf for points in sets]
        found[indicator.__name__] = np.array(values)
    return {name: values.reshape(f.shape[:-2]) for name, values in found.items()}
