"""Finding indices that are out of range in a trace. JAX clamps them, where NumPy would raise.

Only indices that do not depend on the point are known. One that does may rely on the clamping.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params
from jaxtyping import Float

# A value that is worked out on demand. It is None if it depends on the point.
Lazy = Callable[[], np.ndarray | None]

# Loops are followed for so many operations in all, which bounds the time that a check takes.
_MOST_OPERATIONS = 5000
_READS = ("dynamic_slice", "gather")


@dataclasses.dataclass(frozen=True)
class Overrun:
    """An `index` on an axis of `size`. It is `plain` outside all loops and branches."""

    index: int
    size: int
    eqn: JaxprEqn
    plain: bool

    @property
    def writes(self) -> bool:
        return self.eqn.primitive.name not in _READS


def unknown() -> None:
    return None


def is_key(value: object) -> bool:
    return isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def known(value: object) -> Lazy:
    return (
        unknown
        if isinstance(value, jax.core.Tracer) or is_key(value)
        else lambda: np.asarray(value)
    )


def _is_indexing(eqn: JaxprEqn) -> bool:
    return eqn.primitive.name in _READS or eqn.primitive.name.startswith("scatter")


def _has_indexing(jaxpr: Jaxpr) -> bool:
    return any(
        _is_indexing(eqn) or any(map(_has_indexing, jaxprs_in_params(eqn.params)))
        for eqn in jaxpr.eqns
    )


def _live(jaxpr: Jaxpr) -> list[JaxprEqn]:
    needed, live = {var for var in jaxpr.outvars if isinstance(var, Var)}, []
    for eqn in reversed(jaxpr.eqns):
        if needed.intersection(eqn.outvars):
            needed.update(var for var in eqn.invars if isinstance(var, Var))
            live.append(eqn)
    return live[::-1]


def _outputs(eqn: JaxprEqn, inputs: Sequence[Lazy]) -> list[Lazy]:
    """Only what an index is made of is ever computed."""
    opaque = eqn.effects or list(jaxprs_in_params(eqn.params)) or "callback" in eqn.primitive.name
    if opaque or unknown in inputs or eqn.primitive.name.startswith("random_"):
        return [unknown] * len(eqn.outvars)

    @functools.cache
    def results() -> Sequence[np.ndarray]:
        result = eqn.primitive.bind(*[value() for value in inputs], **eqn.params)
        return jax.device_get(result if eqn.primitive.multiple_results else [result])

    return [lambda i=i: results()[i] for i in range(len(eqn.outvars))]  # type: ignore[misc]


def _starts(eqn: JaxprEqn, inputs: Sequence[Lazy]) -> Iterator[tuple[int, np.ndarray]]:
    """Each axis of which single elements are addressed, with the positions."""
    if eqn.primitive.name == "dynamic_slice":
        for axis, (start, length) in enumerate(
            zip(inputs[1:], eqn.params["slice_sizes"], strict=True)
        ):
            if length == 1 and (position := start()) is not None:
                yield axis, position
        return
    numbers, reads = eqn.params["dimension_numbers"], eqn.primitive.name == "gather"
    # A read that asks for clipping or filling expects to overrun. `vmap` clips of its own accord.
    asked = reads and eqn.params["mode"] != lax.GatherScatterMode.PROMISE_IN_BOUNDS
    if asked and (numbers.collapsed_slice_dims or eqn.params["mode"] != lax.GatherScatterMode.CLIP):
        return
    if (positions := inputs[1]()) is not None:
        axes = numbers.start_index_map if reads else numbers.scatter_dims_to_operand_dims
        for column, axis in enumerate(axes):
            if not reads or eqn.params["slice_sizes"][axis] == 1:
                yield axis, positions[..., column]


class _Walk:
    """Follows constants through calls and loops, and collects the overruns."""

    def __init__(self) -> None:
        self.found: list[Overrun] = []
        self.operations = 0

    def through(self, closed: ClosedJaxpr, inputs: Sequence[Lazy], plain: bool) -> list[Lazy]:
        jaxpr = closed.jaxpr
        names, given = (*jaxpr.constvars, *jaxpr.invars), (*map(known, closed.consts), *inputs)
        values = dict(zip(names, given, strict=True))

        def read(var: Var | Literal) -> Lazy:
            return known(var.val) if isinstance(var, Literal) else values[var]

        for eqn in _live(jaxpr):
            outputs = self._step(eqn, [read(var) for var in eqn.invars], plain)
            values.update(zip(eqn.outvars, outputs, strict=True))
        return [read(var) for var in jaxpr.outvars]

    def _step(self, eqn: JaxprEqn, inputs: list[Lazy], plain: bool) -> list[Lazy]:
        name = eqn.primitive.name
        self.operations += not plain
        if name == "scan":
            self._loop(eqn, inputs)
        elif name == "cond":
            taken = inputs[0]()
            for number, branch in enumerate(eqn.params["branches"]):
                if taken is None or taken == number:
                    self.through(branch, inputs[1:], False)
        elif name == "while":
            constants = inputs[eqn.params["cond_nconsts"] :][: eqn.params["body_nconsts"]]
            self.through(eqn.params["body_jaxpr"], constants + [unknown] * len(eqn.outvars), False)
        elif name in ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2"):
            inner = eqn.params["jaxpr" if "jaxpr" in eqn.params else "call_jaxpr"]
            closed = inner if isinstance(inner, ClosedJaxpr) else ClosedJaxpr(inner, ())
            return self.through(closed, inputs, plain)
        elif _is_indexing(eqn):
            self._check(eqn, inputs, plain)
        return _outputs(eqn, inputs)

    def _loop(self, eqn: JaxprEqn, inputs: list[Lazy]) -> None:
        body, first = eqn.params["jaxpr"], eqn.params["num_consts"]
        count = eqn.params["num_carry"]
        if not _has_indexing(body.jaxpr):
            return
        carry, rows = inputs[first : first + count], [value() for value in inputs[first + count :]]
        steps = range(eqn.params["length"])
        for step in steps[:: -1 if eqn.params["reverse"] else 1]:
            if self.operations > _MOST_OPERATIONS or self.found:
                return
            row = [unknown if a is None else known(a[step]) for a in rows]
            outputs = self.through(body, [*inputs[:first], *carry, *row], False)[:count]
            carry = [
                known(value())
                if value is not unknown and jnp.issubdtype(aval.dtype, jnp.integer)
                else unknown
                for value, aval in zip(outputs, body.out_avals, strict=False)
            ]

    def _check(self, eqn: JaxprEqn, inputs: list[Lazy], plain: bool) -> None:
        shape = eqn.invars[0].aval.shape  # type: ignore[attr-defined]
        for axis, positions in _starts(eqn, inputs):
            outside = (positions < 0) | (positions >= shape[axis])
            # Dropping some writes of many is a common way to skip them.
            if outside.any() and (eqn.primitive.name in _READS or outside.all()):
                position = int(positions[outside].flat[0])
                # JAX has added the size to a negative index.
                index = position - shape[axis] if position < 0 else position
                self.found.append(Overrun(index, shape[axis], eqn, plain))


def overruns(closed: ClosedJaxpr) -> list[Overrun]:
    """The out-of-range indices on which the outputs depend."""
    walk = _Walk()
    if _has_indexing(closed.jaxpr):
        with jax.core.eval_context():
            walk.through(closed, [unknown] * len(closed.in_avals), True)
    return walk.found


def _poisoned(eqn: JaxprEqn) -> JaxprEqn:
    """The same read, but one that gives something else where it overruns."""

    def read(operand: Array, *starts: Array) -> Array:
        value = eqn.primitive.bind(operand, *starts, **eqn.params)
        if eqn.primitive.name == "gather":
            filling = {"mode": lax.GatherScatterMode.FILL_OR_DROP, "fill_value": False}
            inside = eqn.primitive.bind(
                jnp.ones_like(operand, bool), *starts, **eqn.params | filling
            )
        else:
            ends = zip(starts, operand.shape, strict=True)
            inside = jnp.stack([(start >= 0) & (start < size) for start, size in ends]).all()
        return jnp.where(inside, value, (value / 2 + 0.37).astype(value.dtype))

    (call,) = jax.make_jaxpr(jax.jit(read))(*[var.aval for var in eqn.invars]).eqns
    return call.replace(invars=eqn.invars, outvars=eqn.outvars)


def changes_values(closed: ClosedJaxpr, overrun: Overrun, x: Float[np.ndarray, "k n"]) -> bool:
    """Whether what the read gives shows in the outputs at `x`. A mask may hide it."""

    def rewritten(node: object) -> object:
        if isinstance(node, ClosedJaxpr):
            return node.replace(jaxpr=rewritten(node.jaxpr))
        if isinstance(node, Jaxpr):
            return node.replace(eqns=list(map(rewritten, node.eqns)))
        if node is overrun.eqn:
            return _poisoned(overrun.eqn)
        if isinstance(node, JaxprEqn):
            return node.replace(params={name: rewritten(p) for name, p in node.params.items()})
        return tuple(map(rewritten, node)) if type(node) is tuple else node

    with jax.core.eval_context():
        before, after = (
            jax.device_get(jax.jit(jax.vmap(core.jaxpr_as_fun(program)))(x))
            for program in (closed, rewritten(closed))
        )
    pairs = zip(before, after, strict=True)
    return not all(np.allclose(a, b, rtol=1e-5, atol=0, equal_nan=True) for a, b in pairs)
