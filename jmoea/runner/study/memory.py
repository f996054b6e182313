"""What a study's search keeps between two asks. It can always be rebuilt from the trials."""

import dataclasses
import io
import itertools

import jax
import numpy as np
from jaxtyping import Int

from jmoea.runner.compiling.packing import Layout, Packed
from jmoea.runner.study.steps import StudySteps
from jmoea.storage import files

# In place of a trial's number, for a design of a request that has not been handed out yet.
WAITING = -1


@dataclasses.dataclass
class OpenRequest:
    """A request that the algorithm has no answer to, and the trial of each of its designs."""

    request: Packed
    numbers: Int[np.ndarray, " k"]


@dataclasses.dataclass
class Memory:
    """The algorithm's state, the trials that it has been told, and its open requests."""

    state: Packed
    told: set[int]
    requests: list[OpenRequest]

    def as_bytes(self, identity: str) -> bytes:
        packs = [self.state, *(own.request for own in self.requests)]
        buffers = itertools.chain.from_iterable(own.buffers for own in packs)
        arrays = {f"buffer.{i}": buffer for i, buffer in enumerate(buffers)}
        numbers = np.array([own.numbers for own in self.requests], int)
        told = np.array(sorted(self.told), int)
        return files.packed({"identity": identity, "told": told, "numbers": numbers, **arrays})

    @classmethod
    def from_bytes(cls, content: bytes | None, identity: str, steps: StudySteps) -> "Memory | None":
        """None unless it is whole, and was stored under this identity."""
        try:
            arrays = files.unpacked(io.BytesIO(content or b""))
        except ValueError:
            return None
        if arrays.get("identity") != identity:
            return None
        buffers = (arrays[f"buffer.{i}"] for i in itertools.count())

        def packed(layout: Layout) -> Packed:
            return Packed(layout, jax.device_put([next(buffers) for _ in layout.buffers]))

        assert steps.request is not None
        state = packed(steps.state)
        requests = [OpenRequest(packed(steps.request), own.copy()) for own in arrays["numbers"]]
        return cls(state, set(arrays["told"].tolist()), requests)
