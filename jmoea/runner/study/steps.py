"""A study's compiled programs, whose shapes do not depend on how many designs are asked for."""

import hashlib

import jax
import numpy as np
from jaxtyping import Float

from jmoea.core.algorithm import Algorithm
from jmoea.core.population import Population
from jmoea.core.state import by_path
from jmoea.evaluation.evaluator import Evaluator
from jmoea.runner.compiling import stages, tracings
from jmoea.runner.compiling.packing import Layout, Packed, pack
from jmoea.runner.compiling.steps import Steps

Points = Float[np.ndarray, "k n"]

# A model counts on this many of the latest pending designs.
_MOST_PENDING = 64
_FIRST_ROW = np.zeros(1, np.int32)


class StudySteps(Steps):
    """`minimize`'s steps, with the request and its answer apart."""

    state: Layout

    def __init__(self, algo: Algorithm, seed: int) -> None:
        super().__init__(algo, seed, Evaluator(algo.problem, 0), archives=False)

    def prepare(self) -> None:
        pending = Layout.of(
            np.zeros((_MOST_PENDING, self.algo.problem.n_var), self.algo.problem.dtype)
        )
        self.state = self._program(stages.begin, self._points_layout(self.algo.pop_size)).outputs[0]
        self.request = self._program(
            stages.ask, self.state, self._counts[0].layout, pending
        ).outputs[0]
        self._program(stages.tell, self.state, self.request, self._answer_layout(self.request))
        self._program(stages.absorb, self.state, self._points_layout(1), Layout.of(_FIRST_ROW))
        self.wait()

    @property
    def identity(self) -> str:
        """A stored state is used only by the very programs that made it."""
        shapes = by_path(jax.tree.unflatten(self.state.structure, self.state.leaves))
        asked = self.request and self.request.leaves
        text = f"{tracings.LOADED_SOURCE} {self.algo!r} {shapes} {asked}"
        return hashlib.sha256(text.encode()).hexdigest()

    def drawn(self, number: int) -> Points:
        """Random designs. With number 0, they are the first population of `minimize`."""
        if not number:
            return self.random_points()
        return self._call(stages.sample, pack(np.int32(number)))[0].unpacked()

    def asked(self, state: Packed, number: int, pending: Points) -> list[Packed]:
        """A request and the state after it. Requests with different `number`s draw differently."""
        rows = np.resize(pending[::-1], (_MOST_PENDING, pending.shape[1]))
        return self._call(
            stages.ask, state, pack(np.int32(number)), pack(rows.astype(self.algo.problem.dtype))
        )

    def told(self, state: Packed, request: Packed, points: Population) -> Packed:
        return self._call(stages.tell, state, request, self._packed(points))[0]

    def absorbed(self, state: Packed, points: Population) -> Packed:
        first = pack(_FIRST_ROW)
        for row in range(points.size):
            point = self._packed(points.take(slice(row, row + 1)))
            state = self._call(stages.absorb, state, point, first)[0]
        return state
