"""Named variables as one flat array."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Shaped

from jmoea.core import checks
from jmoea.core.named_variables import Design, Designs
from jmoea.core.precision import beyond_rounding
from jmoea.core.problem_base import ProblemBase
from jmoea.problem.conditions import conditions_of
from jmoea.problem.simplex import SUM_TOLERANCE, Simplex
from jmoea.problem.variables import Box, Real, Variable, namespace

if TYPE_CHECKING:
    import pandas

_KINDS = "Real, Integer, Choice, Binary, Permutation or Simplex from jmoea.variables"


Points = TypeVar("Points", bound=Array | np.ndarray)


def _ranks(keys: Float[Array, "... n"]) -> Float[Array, "... n"]:
    """The nearest permutation. One that is valid stays as it is."""
    order = jnp.argsort(keys, axis=-1)
    places = jnp.broadcast_to(jnp.arange(keys.shape[-1], dtype=keys.dtype), keys.shape)
    return jnp.put_along_axis(places, order, places, axis=-1, inplace=False)


def without_names(values: object, names: list[str] | None) -> object:
    """What a function returned, with a dict as a list of its values. `names` gets its keys."""
    if not isinstance(values, Mapping):
        return values
    for name in (name for name, value in values.items() if np.ndim(value)):
        raise checks.WrongResult(f"output {name!r} must be one number")
    if names is not None:
        names[:] = map(str, values)
    return list(values.values())


class Space(Mapping[str, Variable]):
    """Variables by name, in the order of their columns.

    A column holds a real value or its logarithm, an integer, a choice's index, a bit, a fraction,
    or the item at one place of a permutation. A variable that does not apply has a placeholder.
    """

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise ValueError(f"space must be a dict of names and {_KINDS}, got {variables!r}")
        self._variables: dict[str, Variable] = {}
        self.columns: dict[str, slice] = {}
        self.n_var = 0
        for name, variable in variables.items():
            if not isinstance(name, str) or not name:
                raise ValueError(f"a variable's name must be text, got {name!r}")
            if not isinstance(variable, Variable):
                raise ValueError(f"variable {name!r} must be a {_KINDS}, got {variable!r}")
            try:
                own = self._variables[name] = variable.checked()
            except ValueError as error:
                raise ValueError(f"variable {name!r}: {error}") from None
            self.columns[name] = slice(self.n_var, self.n_var + own.size)
            self.n_var += own.size
        taken = (set(v.column_names(name)) for name, v in self.items() if v.dims)
        for name in set(self) & set().union(*taken):
            raise ValueError(f"variable {name!r} has the name of a part of another")
        self.conditions = conditions_of(self._variables, self.columns)

    def __getitem__(self, name: str) -> Variable:
        return self._variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __hash__(self) -> int:
        return hash(tuple(self._variables))

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Mapping)
            and [*self.items()] == [*other.items()]
            and self.conditions == getattr(other, "conditions", self.conditions)
        )

    def __repr__(self) -> str:
        return repr(self._variables)

    @property
    def names(self) -> list[str]:
        """One for each column."""
        return [column for name, own in self.items() for column in own.column_names(name)]

    @property
    def labels(self) -> list[str]:
        """`names`, for the columns as they are."""
        return [
            f"log({column})" if getattr(own, "log", False) else column
            for name, own in self.items()
            for column in own.column_names(name)
        ]

    @cached_property
    def box(self) -> Box:
        lower, upper = zip(*(variable.box() for variable in self.values()), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    def is_kind(self, *kinds: str) -> Bool[np.ndarray, " n"]:
        sizes = [own.stop - own.start for own in self.columns.values()]
        return np.repeat([variable.kind in kinds for variable in self.values()], sizes)

    @cached_property
    def permutations(self) -> list[slice]:
        return [self.columns[name] for name, own in self.items() if own.kind == "permutation"]

    @cached_property
    def mixtures(self) -> list[slice]:
        return [self.columns[name] for name, own in self.items() if isinstance(own, Simplex)]

    def applies(self, name: str, x: Float[Array | np.ndarray, "... n"]) -> Bool[np.ndarray, "..."]:
        """Where the conditions of a variable hold."""
        xp = namespace(x)
        holds = xp.ones(x.shape[:-1], bool)
        for _, column, codes in self.conditions.get(name, ()):
            holds &= xp.isin(x[..., column], xp.asarray(codes, x.dtype))
        return holds

    def with_placeholders(self, x: Points) -> Points:
        """Designs that differ only where a variable does not apply become one design."""
        for name in self.conditions:
            own, is_own = np.zeros(self.n_var, x.dtype), np.zeros(self.n_var, bool)
            own[self.columns[name]], is_own[self.columns[name]] = self[name].placeholder(), True
            is_unused = ~self.applies(name, x)[..., None] & np.broadcast_to(is_own, x.shape)
            x = namespace(x).where(is_unused, np.broadcast_to(own, x.shape), x)
        return x

    def normalised(self, x: Float[Array, "... n"]) -> Float[Array, "... n"]:
        """With each mixture divided by its sum."""
        for name in (name for name, own in self.items() if isinstance(own, Simplex)):
            x = x.at[..., self.columns[name]].set(self[name].decoded(x[..., self.columns[name]]))
        return x

    @cached_property
    def count(self) -> float:
        """How many designs there are, at most: conditions make some of them the same."""
        return math.prod(variable.count() for variable in self.values())

    def designs(self) -> Iterator[Float[np.ndarray, " n"]]:
        """Every design once, in a scattered order, so that the first few are a fair sample."""
        factors: list[list[tuple[float, ...]]] = []
        for variable in self.values():
            if variable.kind == "permutation":
                factors.append(list(itertools.permutations(range(variable.size))))
            else:
                ends = zip(*variable.box(), strict=True)
                factors += [[(low + i,) for i in range(int(high - low) + 1)] for low, high in ends]
        for number in np.random.default_rng(0).permutation(math.prod(map(len, factors))).tolist():
            values: list[float] = []
            for factor in factors:
                number, digit = divmod(number, len(factor))
                values += factor[digit]
            x = np.array(values, float)
            if not self.conditions or np.array_equal(x, self.with_placeholders(x)):
                yield x

    def decode(self, x: Float[Array | np.ndarray, "... n"]) -> Design:
        return {
            name: own.decoded(x[..., self.columns[name]]).reshape(x.shape[:-1] + own.dims)
            for name, own in self.items()
        }

    def applied(
        self, fn: Callable, names: list[str] | None, x: Float[Array, " n"], *args: object
    ) -> object:
        """A function of a design at a point. If it gives a dict, `names` gets the keys."""
        try:
            values = fn(self.decode(x), *args)
        except KeyError as error:
            raise checks.WrongResult(
                f"the function looked up {error}, but the variables are {list(self)}"
            ) from error
        return without_names(values, names)

    def plain(self, x: Float[np.ndarray, " n"]) -> dict[str, object]:
        """One design as a simulator gets it: the variables that apply, with Python's values."""
        return {
            name: own.for_simulator(x[self.columns[name]])
            for name, own in self.items()
            if all(x[column] in codes for _, column, codes in self.conditions.get(name, ()))
        }

    def table(self, x: Float[np.ndarray, "k n"]) -> dict[str, Shaped[np.ndarray, " k"] | list]:
        """A column for each name. Options of one type are a list, whose type pandas infers.

        A cell is NaN where its variable does not apply.
        """
        columns: list[np.ndarray | list] = []
        for name, own in self.items():
            shown = own.shown(x[:, self.columns[name]]).T
            if not (applies := self.applies(name, x)).all():
                shown = np.where(
                    applies, shown if own.kind == "real" else shown.astype(object), np.nan
                )
            are_alike = len(set(map(type, getattr(own, "options", ())))) == 1
            columns += shown.tolist() if are_alike and shown.dtype == object else list(shown)
        return dict(zip(self.names, columns, strict=True))

    def encode(self, designs: "Designs | pandas.DataFrame") -> Float[np.ndarray, "... n"]:
        if isinstance(designs, Sequence) and not isinstance(designs, str):
            return np.array([self.encode(design) for design in designs]).reshape(-1, self.n_var)
        if not hasattr(designs, "keys"):
            raise ValueError(f"a design must be a dict by variable, got {designs!r}")
        parts: dict[str, np.ndarray] = {}
        # A variable has more conditions than any that it depends on, so those come first.
        for name in sorted(self, key=lambda name: len(self.conditions.get(name, ()))):
            conditions = self.conditions.get(name, ())
            applies = np.all([np.isin(parts[c.name][..., 0], c.codes) for c in conditions], axis=0)
            try:
                parts[name] = self._where_applying(name, designs, applies)  # type: ignore[arg-type]
            except (TypeError, ValueError) as error:
                raise ValueError(f"variable {name!r}: {error}") from None
        batches = {name: part.shape[:-1] for name, part in parts.items()}
        if len(set(batches.values())) > 1:
            raise ValueError(f"the variables hold different numbers of designs: {batches}")
        return np.concatenate([parts[name] for name in self], axis=-1)

    def _where_applying(
        self, name: str, designs: Mapping[str, Any], applies: Bool[np.ndarray, "..."]
    ) -> Float[np.ndarray, "... size"]:
        """Its columns. What is given for it where it does not apply is not looked at."""
        if applies.all():
            return self._encoded(name, designs)
        columns = np.tile(self[name].placeholder(), (*applies.shape, 1))
        if applies.any():
            keys = [key for key in (name, *self[name].column_names(name)) if key in designs]
            given = {
                key: own[applies] if hasattr(own, "shape") else np.array(own, object)[applies]
                for key in keys
                for own in [designs[key]]
            }
            columns[applies] = self._encoded(name, given)
        return columns

    def _encoded(self, name: str, designs: Mapping[str, object]) -> Float[np.ndarray, "... size"]:
        variable, names = self[name], self[name].column_names(name)

        if name in designs:
            values, dims = variable.encoded(designs[name]), variable.dims
            batch = values.shape[: max(values.ndim - len(dims), 0)]
            if values.shape != batch + dims:
                raise ValueError(f"it has shape {dims}, but got {values.shape}")
            values = values.reshape(*batch, variable.size)
        elif all(key in designs for key in names):
            values = np.stack([variable.encoded(designs[key]) for key in names], axis=-1)
        else:
            raise ValueError(f"it is missing from the design, which has {list(designs.keys())}")
        low, high = variable.box()
        # A real value may have been rounded to float32.
        slack = 1e-6 * np.maximum(np.abs([low, high]).max(axis=0), getattr(variable, "log", 0))
        is_real = variable.kind == "real"
        valid = (low - slack * is_real <= values) & (values <= high + slack * is_real)
        if variable.kind == "permutation":
            valid &= np.sort(values, axis=-1) == np.arange(variable.size)
        if isinstance(variable, Simplex):
            valid &= np.abs(values.sum(axis=-1, keepdims=True) - 1) <= SUM_TOLERANCE
        wrong = np.argwhere(~(valid & (is_real or values % 1 == 0)).all(axis=-1, keepdims=True))
        if len(wrong):
            row = tuple(wrong[0, :-1])
            with np.errstate(over="ignore"):
                shown = np.exp(values[row]) if getattr(variable, "log", False) else values[row]
            text = ", ".join(f"{value:.9g}" for value in shown)
            place = f", as in design {', '.join(map(str, row))}" if row else ""
            raise ValueError(f"{variable} cannot be {text}{place}")
        inside = np.clip(values, low, high)
        return variable.shown(inside) if isinstance(variable, Simplex) else inside

    def recognised(
        self, table: Mapping[str, Sequence[object]], count: int
    ) -> tuple[Float[np.ndarray, "k n"], Bool[np.ndarray, " k"]]:
        """The inverse of `table`, which may be that of another space; and which rows are designs.

        Unlike in `encode`, they may lie outside the bounds.
        """
        columns = [
            own.recognised(table[key]) if key in table else np.full(count, np.nan)
            for name, own in self.items()
            for key in own.column_names(name)
        ]
        x = self.with_placeholders(np.column_stack(columns))
        valid = np.isfinite(x).all(axis=1)
        valid &= (np.round(x) == x)[:, ~self.is_kind("real")].all(axis=1)
        valid &= ~beyond_rounding(x, *self.box)[:, self.is_kind("nominal")].any(axis=1)
        for own in self.permutations:
            valid &= (np.sort(x[:, own], axis=1) == np.arange(own.stop - own.start)).all(axis=1)
        for own in self.mixtures:
            valid &= np.abs(x[:, own].sum(axis=1) - 1) <= SUM_TOLERANCE
        return x, valid

    def repair(self, x: Float[Array, "... n"]) -> Float[Array, "... n"]:
        """Valid designs, from points inside the box."""
        rounded = jnp.where(np.broadcast_to(self.is_kind("real"), x.shape), x, jnp.round(x) + 0)
        for columns in self.permutations:
            rounded = rounded.at[..., columns].set(_ranks(x[..., columns]))
        for columns in self.mixtures:  # one that is valid but for rounding stays as it is
            error = jnp.abs(x[..., columns].sum(axis=-1, keepdims=True) - 1)
            is_valid = error <= (columns.stop - columns.start + 2) * jnp.finfo(x.dtype).eps
            fractions = jnp.where(is_valid, x, self.normalised(x))[..., columns]
            rounded = rounded.at[..., columns].set(fractions)
        return self.with_placeholders(rounded)


def space_of(problem: ProblemBase) -> Space:
    """The named variables of a problem that has them."""
    return cast(Space, problem._named_space())


def named_or_numbered(problem: ProblemBase, x: Float[np.ndarray, "k n"] | None = None) -> Space:
    """The problem's variables, with the names that its tables give them.

    An infinite bound becomes a finite one that is well clear of the points `x`.
    """
    if problem.space:
        return space_of(problem)
    low, high = np.asarray(problem._box, float)
    if x is not None and len(x):
        clearance = (high - low + np.ptp(x, axis=0)) / 10
        low = np.where(np.isinf(problem.lower), x.min(axis=0) - clearance, low)
        high = np.where(np.isinf(problem.upper), x.max(axis=0) + clearance, high)
    ends = zip(low.tolist(), high.tolist(), strict=True)
    return Space(dict(zip(problem.variable_names, itertools.starmap(Real, ends), strict=True)))
