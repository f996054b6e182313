"""Recognising concrete points on the CPU, for which moocore is faster and needs no compiling."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from jmoea.core import checks
from jmoea.core.arrays import Numbers

# moocore's limit.
HOST_LIMIT = 31


def _is_on_host(value: object) -> bool:
    if isinstance(value, jax.Array):
        is_traced = isinstance(value, jax.core.Tracer)
        return not is_traced and all(device.platform == "cpu" for device in value.devices())
    return isinstance(value, np.ndarray | float) or not checks.is_traced(value)


def host_array(value: Numbers) -> np.ndarray | None:
    """`value` in float64, or None if it is traced, on an accelerator, or not a numeric array."""
    if not _is_on_host(value):
        return None
    try:
        array = np.asarray(checks.unmasked(value))
    except (TypeError, ValueError):
        return None
    return array.astype(float, copy=False) if array.dtype.kind in "fiub" else None


def usable_points(
    f: Numbers, mask: Numbers | None
) -> tuple[Float[np.ndarray, "k m"], Bool[np.ndarray, " N"] | slice] | None:
    """The finite rows within `mask`, and which they are.

    None leaves the case to the kernel, which also names whatever is wrong with the arguments.
    """
    points = host_array(f)
    if points is None or points.ndim != 2 or not 2 <= points.shape[1] <= HOST_LIMIT:
        return None
    finite = np.isfinite(points)
    if mask is None and finite.all():
        return points, slice(None)
    given = np.ones(len(points)) if mask is None else host_array(mask)
    if given is None or given.shape != (len(points),):
        return None
    usable = finite.all(axis=1) & (given != 0)
    return points[usable], usable
