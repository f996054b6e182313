"""Bringing a problem up to date with the values that its JAX functions read."""

import copy
from functools import partial
from typing import TypeVar

import jax
from jax.extend.core import ClosedJaxpr

from jmoea.core import arguments
from jmoea.core.captured import Capture
from jmoea.core.problem import ROLES, Problem
from jmoea.core.struct import Struct

T = TypeVar("T")
S = TypeVar("S", bound=Struct)


def _with(struct: S, **fields: object) -> S:
    changed = copy.copy(struct)
    changed._set(**fields)
    return changed


def _traced_assessment(problem: Problem) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda own: own.assess(own.lower[None]))(problem)


def _retraced(problem: Problem, thorough: bool) -> Problem:
    captures, constants = dict(problem._captures), arguments.constants(problem._args)
    for role in (role for role in ROLES if role in captures and getattr(problem, role)):
        fn = getattr(problem, role)
        if thorough or not captures[role].looks_current(fn, constants):
            trace = problem._trace(role)
            captures[role] = Capture.of(fn, constants, trace.again, captures[role], trace.closed)
    if problem._has_own_evaluation and not type(problem).__module__.startswith("jmoea."):
        assess = partial(_traced_assessment, problem)
        captures["subclass"] = Capture.of(type(problem), [], assess, captures.get("subclass"))
        if captures["subclass"].caches_are_stale and captures != dict(problem._captures):
            jax.clear_caches()  # its methods are called from many places, and in no one context
    if captures == dict(problem._captures):
        return problem
    return _with(problem, _captures=tuple(sorted(captures.items())))


def up_to_date(tree: T, *, thorough: bool = True) -> T:
    """An algorithm or a problem; or a copy of it, if its functions now capture other values.

    Unless it is `thorough`, a function is traced again only if its fingerprint has changed.
    """
    if isinstance(tree, Problem):
        return _retraced(tree, thorough)  # type: ignore[return-value]
    if not isinstance(tree, Struct):
        return tree
    parts = {name: part for name, part in vars(tree).items() if isinstance(part, Struct)}
    current = {name: up_to_date(part, thorough=thorough) for name, part in parts.items()}
    is_same = all(current[name] is part for name, part in parts.items())
    return tree if is_same else _with(tree, **current)
