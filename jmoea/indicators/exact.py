"""The exact hypervolume."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.arrays import Mask, Points, Vector
from jmoea.core.host import call_host
from jmoea.core.precision import ENABLE_FLOAT64, as_result, keeps_precision
from jmoea.indicators import sweeps
from jmoea.pareto.on_host import HOST_LIMIT, host_array, usable_points

# Above this many objectives, moocore computes on the host.
DEVICE_LIMIT = 4


def from_reference(f: Points, ref: Vector, mask: Mask | None) -> Float[Array, "rows m"]:
    """Points measured from `ref`, with those that do not count moved to the origin."""
    ref = checks.floats("ref", ref)
    f, mask = checks.points(f, mask, width=max(ref.size, 2 - ref.ndim))
    if ref.shape not in [(), f.shape[1:]]:
        raise ValueError(f"ref must have {f.shape[1]} values, one per objective, got {ref.shape}")
    if not checks.is_traced(ref) and not np.isfinite(ref).all():
        raise ValueError(f"ref must be finite, got {ref}")
    y = f - jnp.broadcast_to(ref, f.shape)
    y = jnp.where((mask & (y < 0).all(axis=1))[:, None], y, 0)
    return y if len(y) else jnp.zeros((1, y.shape[1]), y.dtype)


def require_exact(n_obj: int) -> None:
    if n_obj > HOST_LIMIT:
        raise ValueError(
            f"the exact hypervolume takes at most {HOST_LIMIT} objectives, got {n_obj}; "
            "`jmoea score` estimates it for more"
        )


def host_volume(y: np.ndarray) -> float:
    import moocore

    require_exact(y.shape[1])
    inside = y[(y < 0).all(axis=1)]
    if y.shape[1] == 1:
        return -float(inside.min(initial=0))
    return moocore.hypervolume(inside, ref=np.zeros(y.shape[1])) if len(inside) else 0.0


def host_exclusive(point: np.ndarray, others: np.ndarray) -> float:
    """The volume that `point` dominates and `others` do not."""
    if (others <= point).all(axis=1).any():
        return 0.0
    shared = np.maximum(others, point)
    # Clipping leaves most rows dominated. From 6 objectives on, it pays to drop them first.
    if len(point) >= 6 and len(shared):
        import moocore

        shared = moocore.filter_dominated(shared)
    return max(float(np.prod(-point)) - host_volume(shared), 0.0)


def _host_faces(y: np.ndarray) -> np.ndarray:
    faces = np.zeros_like(y)
    for axis in range(y.shape[1]):
        order = np.argsort(y[:, axis], kind="stable")
        projected = np.delete(y[order], axis, axis=1)
        faces[order, axis] = [host_exclusive(p, projected[:i]) for i, p in enumerate(projected)]
    return faces


@jax.custom_jvp
def volume(y: Float[Array, "N m"]) -> Float[Array, ""]:
    return sweeps.volume(y) if y.shape[1] <= DEVICE_LIMIT else call_host(host_volume, (), y)


def _faces(y: Float[Array, "N m"]) -> Float[Array, "N m"]:
    """(N, m): minus the gradient of `volume`."""
    if y.shape[1] > DEVICE_LIMIT:
        return call_host(_host_faces, y.shape, y)
    last_in_turn = jnp.stack([jnp.roll(y, -1 - axis, axis=1) for axis in range(y.shape[1])])
    return jax.vmap(sweeps.faces, out_axes=1)(last_in_turn)


@volume.defjvp
def _volume_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    # One sweep per objective, where reverse mode would store every staircase.
    (y,), faces = primals, _faces(primals[0])
    return (faces[:, -1] * -y[:, -1]).sum(), -(faces * tangents[0]).sum()


_volume = jax.jit(volume)


@keeps_precision
def _hypervolume_on_device(f: Points, ref: Vector, mask: Mask | None) -> Float[Array, ""]:
    y = from_reference(f, ref, mask)
    require_exact(y.shape[1])
    if y.dtype == np.float32 and checks.is_traced(f) and not checks.is_traced(ref):
        sides = np.abs(np.broadcast_to(np.asarray(ref, float), y.shape[1]))
        if sides.all() and abs(np.log10(sides).sum()) > np.log10(np.finfo(y.dtype).max):
            checks.warn(
                f"volumes on the scale of ref={np.asarray(ref).tolist()} are beyond float32, in "
                f"which traced code computes. Scale the objectives, or {ENABLE_FLOAT64}"
            )
    return _volume(y)


def hypervolume(f: Points, ref: Vector, mask: Mask | None = None) -> Float[Array, ""]:
    """The exact volume that the points dominate below the reference point `ref`.

    Duplicates count once. Masked rows, non-finite rows and points not strictly below `ref` add
    nothing, and an empty set gives 0. It works under `jit`, `vmap` and `grad`; second derivatives
    work for 2 and 3 objectives. The kernels take O(N log N), O(N²) and O(N³) for 2, 3 and 4
    objectives. moocore computes it for more objectives, and for untraced points on a CPU.

    >>> float(hypervolume([[1, 2], [2, 1]], [3, 3]))
    3.0
    """
    usable, corner = usable_points(f, mask), host_array(ref)
    if usable is None or corner is None:
        return _hypervolume_on_device(f, ref, mask)
    points = usable[0]
    if corner.shape not in [(), points.shape[1:]] or not math.isfinite(corner.sum()):
        return _hypervolume_on_device(f, ref, mask)
    import moocore

    return as_result(moocore.hypervolume(points, ref=corner) if len(points) else 0.0, f, ref)
