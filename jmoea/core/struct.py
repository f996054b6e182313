"""Frozen pytree dataclasses whose fields check themselves."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
from jax.tree_util import GetAttrKey, SequenceKey

from jmoea.core import checks

T = TypeVar("T")
Parts = TypeVar("Parts", bound=tuple)
# Gets a field's name and value, and returns the value to keep.
Check = Callable[..., object]


def leaf(
    *, default: object = None, check: Check | None = None, init: bool = True, kw_only: bool = True
) -> Any:
    """An optional field that is traced: arrays, or a pytree of them."""
    return dataclasses.field(default=default, init=init, kw_only=kw_only, metadata={"check": check})


def static(
    *, default: object = None, check: Check | None = None, init: bool = True, kw_only: bool = True
) -> Any:
    """A hashable field that shapes the compiled program. A new value compiles anew."""
    metadata = {"static": True, "check": check}
    return dataclasses.field(default=default, init=init, kw_only=kw_only, metadata=metadata)


def real(*, default: float | None, low: float = 0.0, high: float = float("inf")) -> Any:
    """A real hyperparameter in [low, high]. It is a leaf, so a grid of values compiles once."""
    check = partial(checks.real, low=low, high=high)
    return leaf(default=default, check=check if default is not None else _optional(check))


def integer(
    *, default: int | None, low: int = 1, kw_only: bool = True, optional: bool = False
) -> Any:
    """A static whole number of at least `low`, such as a size. A new value compiles anew."""
    check = partial(checks.integer, low=low)
    return static(
        default=default,
        check=_optional(check) if optional or default is None else check,
        kw_only=kw_only,
    )


def flag(*, default: bool) -> Any:
    """A static setting that is True or False."""
    return static(default=default, check=checks.flag)


def choice(*, default: str, options: Sequence[str]) -> Any:
    """A static setting that is one of several names."""
    return static(default=default, check=partial(checks.choice, options=options))


def stored_as(name: str) -> Any:
    """A required field that stored files know by another name."""
    return dataclasses.field(metadata={"stored_as": name})


def _optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


@dataclass_transform(
    eq_default=False, field_specifiers=(leaf, static, real, integer, flag, choice, stored_as)
)
class Struct:
    """Subclasses are frozen dataclasses and pytrees. JAX rebuilds them without the checks."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        fields = dataclasses.fields(cls)
        fixed = [field.name for field in fields if field.metadata.get("static")]
        traced = [field.name for field in fields if field.name not in fixed]
        keys = {f.name: GetAttrKey(f.metadata.get("stored_as", f.name)) for f in fields}

        def flatten(self: Struct) -> tuple[list, tuple]:
            own = vars(self)  # a descriptor may show a field in another form than it holds
            children = [(keys[k], own[k] if k in own else getattr(self, k)) for k in traced]
            return children, tuple(getattr(self, name) for name in fixed)

        def unflatten(statics: tuple, children: Iterable[object]) -> Struct:
            self = object.__new__(cls)
            vars(self).update(zip(fixed + traced, [*statics, *children], strict=True))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if check := field.metadata.get("check"):
                self._set(**{field.name: check(field.name, getattr(self, field.name))})

    def _set(self, **values: object) -> None:
        """Write to frozen fields. For `__post_init__` only."""
        vars(self).update(values)

    def _unchecked(self, **values: object) -> Self:
        """A copy with these fields, unchecked."""
        changed = copy.copy(self)
        changed._set(**values)
        return changed

    def _settings(self) -> dict[str, Any]:
        """What `replace` accepts, with the present values."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed, checked as the constructor would."""
        for name in changes:
            checks.choice(f"a field of {type(self).__name__}", name, list(self._settings()))
        changed = self._unchecked(**changes)
        changed.__post_init__()
        return changed

    def __repr__(self) -> str:
        shown = (f"{k}={_brief(v)}" for k, v in self._settings().items() if v is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def stored_by_position(kind: type[Parts]) -> type[Parts]:
    """Mark a NamedTuple whose parts go by their positions in stored files, and not by name."""

    def flatten(parts: Iterable[object]) -> tuple[list, None]:
        return [(SequenceKey(i), part) for i, part in enumerate(parts)], None

    jax.tree_util.register_pytree_with_keys(kind, flatten, lambda _, parts: kind(*parts))
    return kind


def zeros_like_result(fn: Callable[[], T]) -> T:
    """Zeros of the shapes that `fn` returns, which is not computed."""
    return jax.tree.map(lambda a: jax.numpy.zeros(a.shape, a.dtype), jax.eval_shape(fn))


def _brief(value: object) -> str:
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"{value.dtype}{list(value.shape)}" if value.shape else str(value)
    return getattr(value, "__name__", None) or repr(value)
