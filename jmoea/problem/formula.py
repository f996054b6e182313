"""`requires` as text, such as "a + b <= 1", which a file can hold. Reading one runs no code."""

import ast
import dataclasses
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partialmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.problem.choice import Choice
from jmoea.problem.simplex import Fractions, Simplex
from jmoea.problem.space import Space
from jmoea.problem.variables import namespace

Term = Callable[[Mapping[str, Any]], Any]

_OPERATORS: dict[type, tuple[str, Callable]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.Pow: ("**", operator.pow),
}
_FUNCTIONS, _REDUCTIONS = ("abs", "sqrt", "exp", "log"), ("sum", "min", "max")
# In the search's float type, a rule is met by this many rounding errors, so that it holds exactly.
_MARGIN = 8


def _number(value: object) -> Any:
    return value.astype(float) if isinstance(value, Array) else np.asarray(value, float)[()]


def _applied(name: str, value: Any) -> Any:
    return getattr(namespace(value), name)(value)


def _joined(values: list) -> Any:
    return (jnp if any(isinstance(value, Array) for value in values) else np).hstack(values)


def _term(node: ast.expr, space: Space) -> Term:
    match node:
        case ast.Constant(value=int() | float() | str() as value):
            return lambda design: value
        case ast.Subscript(
            value=ast.Name(id="design"), slice=ast.Constant(value=str() as name)
        ) if name in space:
            return lambda design: design.get(name, 0.0)
        case ast.Name(id=name):
            if name not in space:
                raise ValueError(f"{name!r} is none of the variables {list(space)}")
            return lambda design: design.get(name, 0.0)
        case ast.Subscript(value=inner, slice=index):
            array = _term(inner, space)
            key = index.id if isinstance(index, ast.Name) else ast.literal_eval(index)
            owner = inner.id if isinstance(inner, ast.Name) else getattr(inner, "slice", None)
            parts = getattr(space.get(getattr(owner, "value", owner)), "parts", ())  # type: ignore[arg-type]
            key = parts.index(key) if isinstance(parts, tuple) and key in parts else key
            return lambda design: own[key] if np.ndim(own := array(design)) else own
        case ast.UnaryOp(op=ast.USub(), operand=inner):
            term = _term(inner, space)
            return lambda design: -_number(term(design))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            a, b, fn = _term(left, space), _term(right, space), _OPERATORS[type(op)][1]
            return lambda design: fn(_number(a(design)), _number(b(design)))
        case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[right]):
            a, b = _term(left, space), _term(right, space)
            return lambda design: _number((a(design) == b(design)) == isinstance(op, ast.Eq))
        case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
            term = _term(inner, space)
            return lambda design: _applied(name, _number(term(design)))
        case ast.Call(func=ast.Name(id=name), args=[_, *_], keywords=[]) if name in _REDUCTIONS:
            terms = [_term(inner, space) for inner in node.args]
            return lambda design: _applied(name, _joined([_number(t(design)) for t in terms]))
    raise ValueError(
        f"{ast.unparse(node)!r} is not understood. It may have numbers, variables, + - * / **, == "
        f"and {', '.join(_FUNCTIONS + _REDUCTIONS)}"
    )


def _excesses(text: str, space: Space) -> list[Term]:
    node = ast.parse(text.strip(), mode="eval").body
    if not isinstance(node, ast.Compare) or not {*map(type, node.ops)} <= {ast.LtE, ast.GtE}:
        raise ValueError("it must compare with <= or >=")
    sides = [node.left, *node.comparators]
    pairs = (
        sides[i : i + 2][:: 1 if isinstance(op, ast.LtE) else -1] for i, op in enumerate(node.ops)
    )
    return [_term(ast.BinOp(low, ast.Sub(), high), space) for low, high in pairs]


@dataclasses.dataclass(frozen=True, eq=False)
class _Option:
    """A traced choice, which can be compared with an option. Its index is -1 if it is unused."""

    options: list[object]
    index: Array

    def __eq__(self, other: object) -> Array:  # type: ignore[override]
        if isinstance(other, _Option | Array) or self.index.ndim:
            raise TypeError("only a single choice can be compared, and only with a constant")
        return jnp.array([own == other for own in [*self.options, 0.0]])[self.index]


@dataclasses.dataclass(frozen=True)
class Formulas:
    """Inequalities over a space, as a `requires`. A variable that does not apply counts as 0."""

    texts: tuple[str, ...]
    space: Space

    @cached_property
    def _terms(self) -> list[tuple[str, Term]]:
        terms = []
        for text in self.texts:
            try:
                terms += [(text, term) for term in _excesses(text, self.space)]
            except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
                raise ValueError(f"requires {text!r}: {getattr(error, 'msg', error)}") from None
        return terms

    def __call__(self, design: Mapping[str, Any]) -> float:
        excesses = []
        for text, term in self._terms:
            try:
                with np.errstate(all="ignore"):
                    excesses.append(np.max(term(design)))
            except (LookupError, TypeError, ValueError, OverflowError) as error:
                raise ValueError(f"requires {text!r} cannot be computed: {error}") from None
        return float(np.max(excesses))

    @cached_property
    def is_traceable(self) -> bool:
        try:
            jax.eval_shape(self.traced, jax.ShapeDtypeStruct((self.space.n_var,), jnp.float32))
        except (LookupError, TypeError, ValueError):
            return False  # it compares the options of an array, say
        return True

    def traced(self, x: Float[Array, " n"]) -> Float[Array, ""]:
        """The greatest excess at a point, with a margin for the rounding of real variables."""
        space = self.space

        def excess(x: Array) -> Array:
            design: dict[str, object] = {}
            for name, value in space.decode(x).items():
                own, applies = space[name], space.applies(name, x)
                if isinstance(own, Choice) and own._numbers() is None:
                    design[name] = _Option(own._listed, jnp.where(applies, value, -1))
                else:
                    design[name] = jnp.where(applies, value, 0).astype(x.dtype)
            return jnp.hstack([jnp.ravel(term(design)) for _, term in self._terms]).astype(x.dtype)

        is_log = [getattr(own, "log", False) for own in space.values() for _ in range(own.size)]
        sizes = (jnp.abs(x) + np.array(is_log, x.dtype)) * space.is_kind("real").astype(x.dtype)
        slopes = jnp.nan_to_num(jnp.abs(jax.jacrev(excess)(x)), posinf=0)
        return (excess(x) + _MARGIN * jnp.finfo(x.dtype).eps * (slopes * sizes[None]).sum(1)).max()

    def __reduce__(self) -> tuple:
        return Formulas, (self.texts, self.space)


class _Symbol:
    """Stands for a number, and writes down what is computed from it."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch")

    def _binary(self, sign: str, is_reflected: bool, other: object) -> "_Symbol":
        if isinstance(other, np.ndarray):
            return NotImplemented
        sides = [self.text, _text(other)][:: -1 if is_reflected else 1]
        return _Symbol(f"({sides[0]} {sign} {sides[1]})")

    def _call(self, name: str) -> "_Symbol":
        return _Symbol(f"{name}({self.text})")


def _text(value: object) -> str:
    if isinstance(value, _Symbol):
        return value.text
    return repr(value) if isinstance(value, str) else f"({float(value)!r})"  # type: ignore[arg-type]


for _sign, _fn in _OPERATORS.values():
    setattr(_Symbol, f"__{_fn.__name__}__", partialmethod(_Symbol._binary, _sign, False))
    setattr(_Symbol, f"__r{_fn.__name__}__", partialmethod(_Symbol._binary, _sign, True))
for _method, _sign in [("__eq__", "=="), ("__ne__", "!=")]:
    setattr(_Symbol, _method, partialmethod(_Symbol._binary, _sign, False))
# NumPy calls the methods that have the names of its functions.
for _method, _name in {"__neg__": "-", "__abs__": "abs", **{k: k for k in _FUNCTIONS}}.items():
    setattr(_Symbol, _method, partialmethod(_Symbol._call, _name))


def _symbols(space: Space) -> dict[str, object]:
    design: dict[str, object] = {}
    for name, variable in space.items():
        text = f"design[{name!r}]"
        symbols = [_Symbol(f"{text}[{i}]" if i else text) for i in np.ndindex(*variable.dims)]
        array = np.array(symbols, object).reshape(variable.dims)
        if isinstance(variable, Simplex) and not isinstance(variable.parts, int):
            array = Fractions.of(array, variable.parts)
        design[name] = array if variable.dims else symbols[0]
    return design


def as_formulas(
    fn: Callable, space: Space, designs: Sequence[Mapping[str, Any]]
) -> Formulas | None:
    """A function that is plain arithmetic, as text. It must agree with it on all the `designs`."""

    def listed(values: object) -> np.ndarray:
        return np.ravel(
            np.array([*values.values()] if isinstance(values, Mapping) else values, object)
        )

    try:
        formulas = Formulas(
            tuple(f"{_text(own)} <= 0" for own in listed(fn(_symbols(space)))), space
        )
        pairs = np.array([(formulas(own), listed(fn(own)).astype(float).max()) for own in designs])
    except Exception:  # it may do anything that a symbol cannot
        return None
    slack = 1e-12 * np.abs(np.nan_to_num(pairs, posinf=0, neginf=0)).max()
    agrees = np.allclose(pairs[:, 0], pairs[:, 1], rtol=0, atol=slack, equal_nan=True)
    return formulas if agrees else None
