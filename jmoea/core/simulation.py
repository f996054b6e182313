"""A problem whose objectives and constraints are the outputs of one call per design."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np
from jax import Array
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.arrays import Numbers
from jmoea.core.host_function import HostFunction, OnePoint
from jmoea.core.outputs import Limits, Outputs
from jmoea.core.population import Population
from jmoea.core.problem import Problem
from jmoea.core.space import Space
from jmoea.core.struct import static

# The role of a function that gives the objectives and the constraints side by side.
OUTPUTS = "outputs"


def _is_mutable(value: object) -> bool:
    return isinstance(value, list | dict | set | np.ndarray)


@dataclasses.dataclass(frozen=True)
class OneDesign(OnePoint):
    """What an executor runs, on a batch of one point."""

    space: Space

    def __call__(self, x: Float[np.ndarray, "1 n"], *args: object) -> object:  # type: ignore[override]
        design = self.space.plain(x[0])
        shared = {
            k: (v, repr(v))
            for k, v in design.items()
            if _is_mutable(v) and id(v) in self.option_ids
        }
        outputs = self.fn(design, *args)
        for name in (name for name, (option, text) in shared.items() if repr(option) != text):
            checks.warn(
                f"the simulator changed the option of {name!r} that it was given, which later "
                "designs and the table of trials share. Have it work on a copy"
            )
        return outputs

    @property
    def option_ids(self) -> set[int]:
        """Those of the choices' options, which keep their identity if they are returned."""
        return {id(o) for variable in self.space.values() for o in getattr(variable, "options", ())}


@dataclasses.dataclass(frozen=True, kw_only=True)
class SimulatorFunction(HostFunction):
    outputs: Outputs

    def accepted(self, shape: tuple[int, ...], result: object) -> Float[np.ndarray, "1 w"]:
        return super().accepted(shape, self.outputs.values(result)[None])

    def kept(self, result: object) -> dict[str, object]:
        assert isinstance(result, Mapping)
        return {str(name): v for name, v in result.items() if name not in self.outputs.objectives}


class Simulation(Problem):
    """What `Problem.from_simulator` builds. `objectives` gives the constraints too."""

    outputs: Outputs = static(default=None)

    @classmethod
    def of(
        cls,
        simulate: Callable,
        space: Space,
        roles: tuple[Sequence[str], Sequence[str], Limits],
        calling: tuple[Executor | None, bool, int | None],
        **options: object,
    ) -> "Simulation":
        outputs = Outputs.of(*roles)
        width = len(outputs.objectives) + len(outputs.limits)
        task = OneDesign(simulate, OUTPUTS, space)
        function = SimulatorFunction(task, width, OUTPUTS, *calling, outputs=outputs)
        maximised = [roles[1]] if isinstance(roles[1], str) else roles[1]
        maximize = [name in maximised for name in outputs.objectives]
        return cls(function, *space.box, space=space, outputs=outputs, maximize=maximize, **options)  # type: ignore[arg-type]

    def _widths(self, scalar_bounds: bool) -> tuple[int, int, int]:
        if self.constraints or self.equalities:
            raise ValueError("a simulator's constraints are its limits; give those instead")
        outputs = self.outputs
        self._set(named_objectives=outputs.objectives)
        n_inequalities = len(outputs.limits) - outputs.n_equalities
        return len(outputs.objectives), n_inequalities, outputs.n_equalities

    @property
    def _simulator(self) -> Problem:
        return self

    @property
    def constraint_names(self) -> list[str]:
        return list(map(str, self.outputs.limits))

    @property
    def host_ranges(self) -> dict[str, Float[np.ndarray, "2 m"]]:
        parts = [np.hsplit(found, [self.n_obj]) for found in super().host_ranges.values()]
        return dict(zip(("objectives", "constraints"), parts[0], strict=True)) if parts else {}

    def _constraint_columns(self, values: Float[np.ndarray, "k c"]) -> dict[str, np.ndarray]:
        return self.outputs.limited(values)

    def _values(self, x: Numbers) -> Float[Array, "... w"]:
        return self._call("objectives", self._points(x))

    def evaluate(self, x: Numbers) -> Float[Array, "... m"]:
        return self._values(x)[..., : self.n_obj]

    def signed_constraints(self, x: Numbers) -> Float[Array, "... c"]:
        if not self.n_constraints:
            return self._points(x)[..., :0]
        return self._values(x)[..., self.n_obj :]

    def inequality_values(self, x: Numbers) -> Float[Array, "... i"]:
        return self.signed_constraints(x)[..., : self.n_inequalities]

    def equality_values(self, x: Numbers) -> Float[Array, "... e"]:
        return self.signed_constraints(x)[..., self.n_inequalities :]

    def assess(self, x: Float[Array, "N n"]) -> Population:
        values = self._values(x)
        return self.population(x, self.flip(values[..., : self.n_obj]), values[..., self.n_obj :])
