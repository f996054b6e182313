"""The hypervolume on a scale where the true front has 1."""

import contextlib

import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.arrays import Mask, Number, Numbers, Points, References, Vector
from jmoea.core.precision import in_float64, keeps_precision
from jmoea.indicators.exact import from_reference, host_volume, hypervolume
from jmoea.pareto.geometry import extent


def _known_volume(points: Numbers, ref: Vector) -> Number:
    """A number as it is, or a set's hypervolume: once, on the host, unless it is traced."""
    if not hasattr(points, "__len__") or getattr(points, "ndim", 2) == 0:
        return checks.real("a hypervolume", points, 0)
    if checks.is_traced(points, ref):
        return hypervolume(points, ref)
    with in_float64():
        return host_volume(np.asarray(from_reference(points, ref, None), float))


@keeps_precision
def relative_hypervolume(
    f: Points, initial: Numbers, front: References, ref: Vector, mask: Mask | None = None
) -> Float[Array, ""]:
    """The hypervolume, scaled so that `initial` has 0 and `front` has 1 (Drozdík 2015, eq. 7).

    `initial` is the first population, and `front` the true front. Give points or their hypervolume.
    """
    start, best = _known_volume(initial, ref), _known_volume(front, ref)
    if not checks.is_traced(start, best) and best <= start:
        raise ValueError(
            f"front has hypervolume {best:g} at ref, which must exceed {start:g}; "
            "choose a ref beyond the front"
        )
    return (hypervolume(f, ref, mask) - start) / (best - start)


@keeps_precision
def hypervolume_ratio(
    f: Points, front: References, ref: Vector | None = None, mask: Mask | None = None
) -> Float[Array, ""]:
    """The hypervolume as a fraction of the true front's (Zăvoianu et al. 2015).

    `ref` defaults to the front's nadir, as in jMetal. With a `ref`, `front` can be its volume.

    >>> float(hypervolume_ratio([[0, 1]], [[0, 1], [1, 0]], ref=[3, 3]))
    0.75
    """
    if ref is None:
        with contextlib.nullcontext() if checks.is_traced(front) else in_float64():
            ref = extent(*checks.points(front, name="front"))[1]
        ref = ref if checks.is_traced(ref) else np.asarray(ref)
    return relative_hypervolume(f, 0, front, ref, mask)
