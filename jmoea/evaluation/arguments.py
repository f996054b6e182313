"""A problem's `args`, in a form that passes through JAX without being changed or refused."""

import dataclasses
import enum
from array import ArrayType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Shaped, UInt8, UInt32

from jmoea.core import checks
from jmoea.core.jaxprs import is_key
from jmoea.core.precision import ENABLE_FLOAT64, warn_if_lost
from jmoea.core.struct import Struct, static

_PYTHON_NUMBERS = (bool, int, float, complex)
# Above this, float32 no longer holds every whole number.
_EXACT_IN_FLOAT32 = 2**24


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Constant:
    """A leaf that is no array, such as a network's activation. Another one compiles anew."""

    value: object

    def _identity(self) -> object:
        is_plain = isinstance(self.value, str | bytes | int)
        return (type(self.value), self.value) if is_plain else id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


class _Key(Struct):
    """A random key as its raw words, which NumPy can compare, stack and store."""

    data: UInt32[Array, "..."]
    implementation: Any = static()

    @property
    def key(self) -> Array:
        return jax.random.wrap_key_data(self.data, impl=self.implementation)


class _Exact(Struct):
    """A host function's value as its bytes, which JAX does not narrow, and as JAX has it."""

    content: UInt8[Array | np.ndarray, " bytes"]
    narrowed: Shaped[Array, "..."] | None
    dtype: np.dtype = static()
    shape: tuple[int, ...] = static()
    kind: type = static()

    @classmethod
    def of(cls, value: object) -> "_Exact":
        if isinstance(value, Array) and checks.is_traced(value):
            raw = value.astype(jnp.uint8) if value.dtype == bool else value
            content = lax.bitcast_convert_type(raw, jnp.uint8).ravel()
            return cls(content, value, dtype=value.dtype, shape=value.shape, kind=np.ndarray)
        array, narrowed = np.array(value), None
        if array.dtype.kind in "biufc" and array.dtype.char not in "gG":
            with np.errstate(over="ignore"), jax.ensure_compile_time_eval():
                narrowed = jnp.asarray(array)
        is_scalar = type(value) in _PYTHON_NUMBERS or isinstance(value, np.generic)
        return cls(
            np.frombuffer(array.tobytes(), np.uint8),
            narrowed,
            dtype=array.dtype,
            shape=array.shape,
            kind=type(value) if is_scalar else np.ndarray,
        )

    @property
    def given(self) -> object:
        if not isinstance(self.content, np.ndarray | Array) or checks.is_traced(self.content):
            return self.narrowed
        content = np.ascontiguousarray(self.content)
        array = content.view(self.dtype).reshape(content.shape[:-1] + self.shape)
        array.flags.writeable = False  # one call must not change what the next one gets
        if array.ndim or self.kind is np.ndarray:
            return array
        return array.item() if self.kind in _PYTHON_NUMBERS else array[()]


class _Ordered(Struct):
    """A host function's dict, whose keys JAX would sort."""

    values: list
    keys: tuple = static()


def _is_dict(node: object) -> bool:
    return type(node) is dict


def _with_order_kept(node: object) -> object:
    if type(node) is not dict:
        return node
    values = jax.tree.map(_with_order_kept, list(node.values()), is_leaf=_is_dict)
    return _Ordered(values, keys=tuple(node))


def _is_array_like(value: object) -> bool:
    is_buffer = isinstance(value, range | ArrayType | memoryview)
    return is_buffer or isinstance(value, _PYTHON_NUMBERS) or hasattr(value, "__array__")


def _is_wrapped(node: object) -> bool:
    return isinstance(node, _Constant | _Key | _Exact)


def _for_host(value: object) -> object:
    if isinstance(value, np.ma.MaskedArray | enum.Enum | str | bytes):
        return _Constant(value)
    if checks.is_traced(value):
        return _Exact.of(value)
    if _is_array_like(value):
        return _Constant(value) if np.asarray(value).dtype.hasobject else _Exact.of(value)
    return _Constant(value)


def _for_jax(name: str, value: object) -> object:
    if not _is_array_like(value):
        return _Constant(value)
    if isinstance(value, Array):
        return value
    given = np.array(value)  # JAX may share memory with what it is given
    if given.dtype.kind not in "biufcV" or np.ma.is_masked(value):
        raise ValueError(f"{name} cannot be a JAX array, as it is {value!r}")
    with np.errstate(over="ignore"), jax.ensure_compile_time_eval():
        array = jnp.asarray(value if isinstance(value, float | complex) else given)
    if given.dtype.kind in "iu" and not np.array_equal(array, given):
        raise ValueError(
            f"{name} holds {given[np.asarray(array) != given].flat[0]}, which is beyond JAX's "
            f"{array.dtype}. Give it as a float, or {ENABLE_FLOAT64}"
        )
    is_large = given.dtype.kind == "f" and (np.abs(given) > _EXACT_IN_FLOAT32).all()
    # Timestamps are large and close together, so that float32 makes them all alike.
    warn_if_lost(name, given.ravel(), array.dtype, rows=bool(is_large))
    if isinstance(value, int):
        with jax.ensure_compile_time_eval():
            return jnp.asarray(value)  # weakly typed, as Python's numbers are
    return array


def wrapped(args: object, *, for_host: bool) -> object:
    """`args` as a pytree that holds only ordinary arrays."""

    def leaf(path: tuple, value: object) -> object:
        if _is_wrapped(value):
            return value
        if isinstance(value, Array) and is_key(value):
            with jax.ensure_compile_time_eval():
                return _Key(jax.random.key_data(value), implementation=jax.random.key_impl(value))
        return (
            _for_host(value) if for_host else _for_jax("args" + jax.tree_util.keystr(path), value)
        )

    def with_sizes_fixed(node: object) -> object:
        """A model's Python integers and flags set its structure, so they must not be traced."""
        if not callable(node):
            return node
        return jax.tree.map(lambda v: _Constant(v) if type(v) in (bool, int) else v, node)

    try:
        if isinstance(args, str) and not for_host:
            raise ValueError(f"got {args!r}")
        ordered = jax.tree.map(_with_order_kept, args, is_leaf=_is_dict) if for_host else args
        marked = jax.tree.map(with_sizes_fixed, ordered, is_leaf=callable)
        return jax.tree.map_with_path(leaf, marked, is_leaf=_is_wrapped)
    except (TypeError, ValueError) as error:
        raise ValueError(f"args must be a pytree of numbers and arrays: {error}") from None


def _unwrapped(args: object, *, exact: bool, keys: bool = True) -> Any:
    def leaf(node: object) -> object:
        if isinstance(node, _Ordered):
            return dict(
                zip(node.keys, _unwrapped(node.values, exact=exact, keys=keys), strict=True)
            )
        if isinstance(node, _Exact):
            return node.given if exact or node.narrowed is None else node.narrowed
        if isinstance(node, _Key):
            return node.key if keys and isinstance(node.data, np.ndarray | Array) else node.data
        return node.value if isinstance(node, _Constant) else node

    return jax.tree.map(leaf, args, is_leaf=lambda n: _is_wrapped(n) or isinstance(n, _Ordered))


def constants(args: object) -> list[object]:
    """The objects in it that are not traced."""
    nodes = jax.tree.leaves(args, is_leaf=_is_wrapped)
    return [node.value for node in nodes if isinstance(node, _Constant)]


def as_given(args: object) -> object:
    """What a host function gets."""
    return _unwrapped(args, exact=True)


def as_traced(args: object) -> object:
    """What a JAX function gets."""
    return _unwrapped(args, exact=False)


def as_described(args: object) -> object:
    """What a stored configuration records."""
    return _unwrapped(args, exact=False, keys=False)


class Field:
    """The attribute `Problem.args`, which holds the wrapped form and shows the plain one."""

    def __get__(self, problem: object, owner: type) -> object:
        return self if problem is None else as_given(vars(problem)["args"])

    def __set__(self, problem: object, args: object) -> None:
        vars(problem)["args"] = None if args is self else args

    def __repr__(self) -> str:
        return "None"
