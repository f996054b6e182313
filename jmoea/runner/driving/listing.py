"""A space with so few designs that a run can remember them all, and may run out of them."""

import itertools
import math
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Float

from jmoea.core.host_function import HostFunction
from jmoea.core.problem import Problem
from jmoea.core.problem_base import ProblemBase
from jmoea.core.simulation import OUTPUTS
from jmoea.core.space import Space

_MOST_DESIGNS = 10**6


def is_listable(problem: ProblemBase) -> bool:
    return problem.space is not None and problem.space.count <= _MOST_DESIGNS


def designs(space: Space) -> Iterator[Float[np.ndarray, " n"]]:
    """Every design once, in a scattered order, so that a run that stops early has a fair sample."""
    factors: list[list[tuple[float, ...]]] = []
    for variable in space.values():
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
        yield np.array(values, float)


def called_from_host(problem: Problem, batch: int) -> HostFunction:
    """A JAX problem's objectives and constraints, for any number of points, from one program."""
    compiled = jax.jit(lambda x: (problem.evaluate(x), problem.signed_constraints(x)))

    def values(x: Float[np.ndarray, "k n"], *args: object) -> Float[np.ndarray, "k w"]:
        padded = np.resize(x.astype(problem.dtype), (-(-len(x) // batch), batch, x.shape[1]))
        return np.vstack([np.hstack(compiled(rows)) for rows in padded])[: len(x)]

    return HostFunction(values, problem.n_obj + problem.n_constraints, OUTPUTS)
