"""The interface of a problem's named variables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Shaped

Signed = TypeVar("Signed", bound=Array | np.ndarray)
Design = dict[str, Shaped[Array | np.ndarray, "..."]]
Designs = Mapping[str, object] | Sequence[Mapping[str, object]]


class NamedVariables(Protocol):
    """What algorithms and results need of a problem's space, which `problem.space` implements."""

    @property
    def names(self) -> list[str]: ...

    @property
    def labels(self) -> list[str]: ...

    @property
    def permutations(self) -> list[slice]: ...

    @property
    def mixtures(self) -> list[slice]: ...

    @property
    def count(self) -> float: ...

    def is_kind(self, *kinds: str) -> Bool[np.ndarray, " n"]: ...

    def designs(self) -> Iterator[Float[np.ndarray, " n"]]: ...

    def repair(self, x: Float[Array, "... n"]) -> Float[Array, "... n"]: ...

    def normalised(self, x: Float[Array, "... n"]) -> Float[Array, "... n"]: ...

    def with_placeholders(self, x: Signed) -> Signed: ...

    def encode(self, designs: Designs) -> Float[np.ndarray, "... n"]: ...

    def decode(self, x: Float[Array | np.ndarray, "... n"]) -> Design: ...

    def plain(self, x: Float[np.ndarray, " n"]) -> dict[str, object]: ...

    def table(self, x: Float[np.ndarray, "k n"]) -> dict[str, Shaped[np.ndarray, " k"] | list]: ...
