"""A simulator, which takes one design and returns named outputs, as a host function."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jmoea.core import checks
from jmoea.evaluation.checked_function import OnePoint
from jmoea.evaluation.host_function import HostFunction
from jmoea.problem.outputs import Outputs
from jmoea.problem.space import Space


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
        return {str(name): value for name, value in result.items()}
