"""Problems without their functions, so that a program serves every problem of their shape."""

import copy
import dataclasses
from collections.abc import Callable
from typing import NoReturn, TypeVar

import jax

from jmoea.core.host_function import HostFunction
from jmoea.core.problem import ROLES, Problem
from jmoea.core.struct import Struct

T = TypeVar("T")


class Withheld(Struct):
    """Any use of it raises, and the algorithm is then compiled with the real problem."""

    def _refuse(self, *args: object) -> NoReturn:
        raise TypeError("this program does not hold the problem")

    __call__ = __bool__ = __str__ = _refuse


_WITHHELD = Withheld()


def _stand_ins(tree: T, function: Callable[[Callable], Callable], args: object) -> T:
    def stand_in(node: object) -> object:
        if not isinstance(node, Problem):
            return node
        problem, own = copy.copy(node), vars(node)
        problem._set(args=args, _captures=())
        problem._set(**{role: function(own[role]) for role in ROLES if own[role]})
        problem._set(**{name: _WITHHELD for name in ("name", "front", "recipe") if name in own})
        return problem

    return jax.tree.map(stand_in, tree, is_leaf=lambda node: isinstance(node, Problem))


@dataclasses.dataclass(frozen=True)
class _Absent(HostFunction):
    __call__ = Withheld._refuse  # type: ignore[assignment]


def withheld(tree: T) -> T:
    """With only the bounds and sizes of its problems."""

    def absent(fn: Callable) -> Callable:
        return _Absent(_WITHHELD, fn.width, fn.role) if isinstance(fn, HostFunction) else _WITHHELD

    return _stand_ins(tree, absent, _WITHHELD)


def redirected(tree: T, kind: type[HostFunction], args: object) -> T:
    """With host functions of another `kind`, which are given these `args`."""
    return _stand_ins(tree, lambda fn: kind(_WITHHELD, fn.width, fn.role), args)  # type: ignore[attr-defined]
