"""Reading a traced function, through only those parts of a jaxpr that `jax.extend` makes public."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import io_callback
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive
from jaxtyping import Float

from jmoea.core import checks

# Newer versions of JAX have one class for both.
Program = ClosedJaxpr | Jaxpr


def is_key(value: object) -> bool:
    return isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def called_by(eqn: JaxprEqn) -> list[Program]:
    """The bodies of a loop, the branches of a conditional, or the function of a call."""
    groups = (value if type(value) is tuple else [value] for value in eqn.params.values())
    return [part for group in groups for part in group if isinstance(part, Program)]


def _programs(outermost: Program) -> Iterator[Program]:
    """This program and all that it calls, each once."""
    waiting, seen = [outermost], {id(outermost)}
    while waiting:
        yield (program := waiting.pop())
        for inner in (inner for eqn in program.eqns for inner in called_by(eqn)):
            if id(inner) not in seen:
                seen.add(id(inner))
                waiting.append(inner)


def equations(program: Program) -> Iterator[JaxprEqn]:
    return (eqn for own in _programs(program) for eqn in own.eqns)


def constants_digest(program: Program) -> str:
    """A digest of the values that the function captured. Traced ones have no value to add."""
    digest = hashlib.sha256()
    for own in _programs(program):
        atoms = [*getattr(own, "jaxpr", own).outvars, *(v for e in own.eqns for v in e.invars)]
        literals = [atom.val for atom in atoms if isinstance(atom, Literal)]
        for value in [*getattr(own, "consts", ()), *literals]:
            if not checks.is_traced(value):
                with jax.core.eval_context():
                    data = jax.random.key_data(value) if is_key(value) else value
                digest.update(np.asarray(data).tobytes())
    return digest.hexdigest()


def digest(program: Program, more: str = "") -> str:
    """A digest that two traces share if they compute the same."""
    text = re.sub(r"0x[0-9a-f]+", "", str(program))
    return hashlib.sha256((text + more + constants_digest(program)).encode()).hexdigest()


@functools.cache
def _callback_primitives() -> frozenset[Primitive]:
    def every_kind(x: Array) -> None:
        jax.pure_callback(abs, x, x)
        io_callback(abs, x, x)
        jax.debug.callback(abs, x)

    return frozenset(eqn.primitive for eqn in jax.make_jaxpr(every_kind)(0.0).eqns)


def is_callback(eqn: JaxprEqn) -> bool:
    return eqn.primitive in _callback_primitives()


def runs_python(program: Program) -> bool:
    """Whether the compiled program would hold a Python function, if only one that prints."""
    return any(eqn.effects or is_callback(eqn) for eqn in equations(program))


def calls_host(fn: Callable[[Array], Array], x: Float[Array, "..."] | np.ndarray) -> bool:
    """Whether `fn(x)` would leave JAX, by `Problem.from_numpy` or by a callback of its own."""
    return any(map(is_callback, equations(jax.make_jaxpr(fn)(x))))
