"""Indices that are out of range. JAX clamps or drops them, where NumPy would raise.

`checkify` finds them. It also reports those that are meant, such as a read under a mask, so a
second step tests whether the function's values depend on them.
"""

import dataclasses
import itertools
import re
import statistics
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxpr_as_fun
from jaxtyping import Float

from jmoea.core import jaxprs

Points = Float[np.ndarray, "k n"]
# Gets an equation, and whether it lies outside all loops and branches. Gives what is to replace it.
Change = Callable[[JaxprEqn, bool], Callable | None]

_READS = (lax.dynamic_slice_p, lax.gather_p)
_WRITES = (
    lax.scatter_p,
    lax.scatter_add_p,
    lax.scatter_mul_p,
    lax.scatter_min_p,
    lax.scatter_max_p,
)
# At the box's corners, a factor of 0 often hides a value.
_CORNERS = 2
_CONTROL_FLOW = (lax.scan_p, lax.while_p, lax.cond_p)


@dataclasses.dataclass(frozen=True)
class Overrun:
    """An `index` on an axis of `size`. It is `certain` to be a mistake if it changes the values."""

    index: int
    size: int
    writes: bool = False
    certain: bool = False


def _rewritten(closed: ClosedJaxpr, change: Change) -> ClosedJaxpr:
    def equation(eqn: JaxprEqn, outermost: bool) -> JaxprEqn:
        if replacement := change(eqn, outermost):
            (call,) = jax.make_jaxpr(jax.jit(replacement))(*[v.aval for v in eqn.invars]).eqns
            return call.replace(invars=eqn.invars, outvars=eqn.outvars)
        outermost = outermost and eqn.primitive not in _CONTROL_FLOW
        return eqn.replace(params={name: within(p, outermost) for name, p in eqn.params.items()})

    def within(node: object, outermost: bool) -> object:
        if isinstance(node, Jaxpr):
            eqns = [equation(eqn, outermost) for eqn in _needed(node)]
            return node.replace(eqns=eqns)
        if isinstance(node, ClosedJaxpr):
            return node.replace(jaxpr=within(node.jaxpr, outermost))
        return tuple(within(part, outermost) for part in node) if type(node) is tuple else node

    return within(closed, True)  # type: ignore[return-value]


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The equations on which the outputs depend."""
    wanted, needed = {var for var in jaxpr.outvars if isinstance(var, Var)}, []
    for eqn in reversed(jaxpr.eqns):
        if wanted.intersection(eqn.outvars):
            wanted.update(var for var in eqn.invars if isinstance(var, Var))
            needed.append(eqn)
    return needed[::-1]


def _is_costly(eqn: JaxprEqn) -> bool:
    """A callback may be a simulation, and a `while_loop` a solver: neither is ours to spend."""
    return jaxprs.is_callback(eqn) or eqn.primitive is lax.while_p


def _without(closed: ClosedJaxpr, is_left_out: Callable[[JaxprEqn], bool]) -> ClosedJaxpr:
    """The program with zeros for the results of some equations, and without its side effects."""

    def zeros(eqn: JaxprEqn, outermost: bool) -> Callable | None:
        shapes = [var.aval for var in eqn.outvars]
        return (lambda *_: list(map(jnp.zeros_like, shapes))) if is_left_out(eqn) else None  # type: ignore[arg-type]

    return _rewritten(closed, zeros)


def _reported(closed: ClosedJaxpr, points: Points, args: Sequence[Array]) -> Overrun | None:
    """The commonest overrun, if each point has one. An index that moves may rely on clamping."""
    checked = checkify.checkify(jaxpr_as_fun(closed), checkify.index_checks)
    # As only the error is returned, XLA computes nothing but what the indices depend on.
    error_at = jax.jit(lambda x, *args: checked(x, *args)[0])
    messages = list(itertools.takewhile(bool, (error_at(x, *args).get() for x in points)))
    if len(messages) < len(points):
        return None
    index, size = map(int, re.findall(r"index (-?\d+) .* size (\d+)", statistics.mode(messages))[0])
    return Overrun(index - size if index < 0 else index, size)  # JAX has added the size


def _is_unchecked_read(eqn: JaxprEqn) -> bool:
    """A read of single elements that does not ask for clipping or filling."""
    if eqn.primitive is lax.gather_p:
        mode, modes = eqn.params["mode"], lax.GatherScatterMode
        # `vmap` turns a single index into a gather that clips and collapses no axis.
        from_vmap = mode == modes.CLIP and not eqn.params["dimension_numbers"].collapsed_slice_dims
        return mode == modes.PROMISE_IN_BOUNDS or from_vmap
    return eqn.primitive is lax.dynamic_slice_p


def _inside(eqn: JaxprEqn, operand: Array, rest: Sequence[Array]) -> Array:
    """Which elements of the result come from indices that are in range."""
    if eqn.primitive is lax.gather_p:
        filling = {"mode": lax.GatherScatterMode.FILL_OR_DROP, "fill_value": False}
        return eqn.primitive.bind(jnp.ones_like(operand, bool), *rest, **eqn.params | filling)
    if eqn.primitive is lax.dynamic_slice_p:
        axes = zip(rest, operand.shape, eqn.params["slice_sizes"], strict=True)
        return jnp.array([(i >= 0) & (i < size) for i, size, length in axes if length == 1]).all()
    # Dropping some writes of many is a common way to skip them.
    sizes = np.take(operand.shape, eqn.params["dimension_numbers"].scatter_dims_to_operand_dims)
    return ((rest[0] >= 0) & (rest[0] < jnp.broadcast_to(sizes, rest[0].shape))).all(-1).any()


def _disturbed(closed: ClosedJaxpr, chosen: Callable[[JaxprEqn, bool], bool]) -> ClosedJaxpr:
    """The program in which the `chosen` equations give other results where they overrun."""

    def change(eqn: JaxprEqn, outermost: bool) -> Callable | None:
        def result(operand: Array, *rest: Array) -> Array:
            value = eqn.primitive.bind(operand, *rest, **eqn.params)
            other = (value / 2 + 0.37).astype(value.dtype)
            return jnp.where(_inside(eqn, operand, rest), value, other)

        return result if chosen(eqn, outermost) else None

    return _rewritten(closed, change)


def _judged(
    found: Overrun, closed: ClosedJaxpr, points: Points, args: Sequence[Array]
) -> Overrun | None:
    def values(program: ClosedJaxpr) -> Float[np.ndarray, "k w"]:
        at = jax.jit(jaxpr_as_fun(program))
        return np.array([at(x, *args) for x in points], float).reshape(len(points), -1)

    before = values(closed)

    def points_changed_by(chosen: Callable[[JaxprEqn, bool], bool]) -> int:
        after = values(_disturbed(closed, chosen))
        return int((~np.isclose(before, after, rtol=1e-5, atol=0, equal_nan=True)).any(1).sum())

    plain = points_changed_by(lambda eqn, outermost: outermost and _is_unchecked_read(eqn))
    if plain >= len(points) - _CORNERS:
        return dataclasses.replace(found, certain=True)
    if points_changed_by(lambda eqn, _: _is_unchecked_read(eqn)):
        return found
    if points_changed_by(lambda eqn, _: eqn.primitive in _WRITES):
        return dataclasses.replace(found, writes=True)
    # An array of indices often overruns under a mask, but a single index outside a loop seldom.
    return _reported(_without(closed, _addresses_many), points, args)


def _addresses_many(eqn: JaxprEqn) -> bool:
    if eqn.primitive is lax.dynamic_slice_p:
        return set(eqn.params["slice_sizes"]) != {1}
    return eqn.primitive in (lax.gather_p, lax.dynamic_update_slice_p, *_WRITES, *_CONTROL_FLOW)


def overrun(closed: ClosedJaxpr, points: Points, args: Sequence[Array]) -> Overrun | None:
    """An index out of range that looks like a mistake, in the trace of a function of x and args."""
    eqns = list(jaxprs.equations(closed))
    if not any(eqn.primitive in _READS + _WRITES for eqn in eqns):
        return None
    runs_python = jaxprs.runs_python(closed)
    cheap = _without(closed, _is_costly) if runs_python or any(map(_is_costly, eqns)) else closed
    if (found := _reported(cheap, points, args)) is None:
        return None
    try:
        judged = _judged(found, cheap if runs_python else closed, points, args)
    except Exception:
        return found  # if this JAX's jaxprs cannot be rewritten, every overrun gets a warning
    return dataclasses.replace(judged, certain=False) if judged and runs_python else judged
