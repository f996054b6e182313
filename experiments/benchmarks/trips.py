"""Counting the loop trips that a function makes in sequence, as lowered for an accelerator.

Each trip waits for the one before it, and a trip of a `while` loop also waits for its test to
reach the host. So they bound the speed on a device that is otherwise as wide as one likes.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core


def _has_loop(jaxpr) -> bool:
    loops = any(eqn.primitive.name in ("scan", "while") for eqn in jaxpr.eqns)
    return loops or any(map(_has_loop, core.subjaxprs(jaxpr)))


def _scan(trips, args, *, jaxpr, length, reverse, unroll, ft_in=None, **counts):
    if ft_in is None:
        num_consts, num_carry = counts["num_consts"], counts["num_carry"]
    else:  # later versions of JAX
        num_consts, num_carry, _ = map(len, ft_in.unpack())
    consts, carry = args[:num_consts], args[num_consts : num_consts + num_carry]

    def body(carry, row):
        trips, out = _counting(jaxpr, carry[0], [*consts, *carry[1], *row])
        return (trips, out[:num_carry]), out[num_carry:]

    rows = args[num_consts + num_carry :]
    (trips, carry), stacked = lax.scan(body, (trips, carry), rows, length, reverse)
    is_loop = 0 < unroll < length
    return trips + (length // unroll if is_loop else 0), [*carry, *stacked]


def _while(trips, args, *, cond_jaxpr, body_jaxpr, cond_nconsts, body_nconsts):
    fixed = cond_nconsts + body_nconsts

    def goes_on(values):
        return core.jaxpr_as_fun(cond_jaxpr)(*args[:cond_nconsts], *values)[0]

    def body(carry):
        trips, values = _counting(body_jaxpr, carry[0] + 1, [*args[cond_nconsts:fixed], *carry[1]])
        # Under vmap, lanes that have finished keep their values.
        active = goes_on(carry[1])
        shaped = [lax.broadcast_in_dim(active, v.shape, range(active.ndim)) for v in values]
        return trips, list(map(lax.select, shaped, values, carry[1]))

    return lax.while_loop(lambda carry: goes_on(carry[1]).any(), body, (trips, args[fixed:]))


def _cond(trips, args, *, branches, branches_platforms=None):
    if branches_platforms is not None:
        return _counting(branches[branches_platforms.index(None)], trips, args[1:])
    return lax.switch(args[0], [partial(_counting, b) for b in branches], trips, args[1:])


def _counting(closed, trips, args):
    """Evaluate a jaxpr, and add its trips."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

    def read(var):
        return jnp.asarray(var.val, var.aval.dtype) if type(var) is core.Literal else values[var]

    for eqn in jaxpr.eqns:
        inputs, name = list(map(read, eqn.invars)), eqn.primitive.name
        inner = eqn.params.get("jaxpr", eqn.params.get("call_jaxpr"))
        if rule := {"scan": _scan, "while": _while, "cond": _cond}.get(name):
            trips, outputs = rule(trips, inputs, **eqn.params)
        elif isinstance(inner, core.ClosedJaxpr) and _has_loop(inner.jaxpr):
            trips, outputs = _counting(inner, trips, inputs)
        else:
            alone = core.Jaxpr(
                [],
                [v for v in eqn.invars if type(v) is not core.Literal],
                eqn.outvars,
                [eqn],
                eqn.effects,
                jaxpr.debug_info.with_unknown_names(),
            )
            outputs = jax.core.eval_jaxpr(alone, [], *(values[v] for v in alone.invars))
        values.update(zip(eqn.outvars, outputs, strict=True))
    return trips, list(map(read, jaxpr.outvars))


def trips_of(fn, *args) -> int:
    closed, leaves = jax.make_jaxpr(fn)(*args), jax.tree.leaves(args)
    return int(jax.jit(lambda leaves: _counting(closed, jnp.int32(0), leaves)[0])(leaves))
