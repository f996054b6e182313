"""Refusing a derivative that would be wrong."""

from collections.abc import Callable
from typing import NoReturn

import jax
from jax import Array


def refusing_derivatives(message: str) -> Callable[[Array], Array]:
    """The identity function, which raises a `TypeError` if JAX differentiates it."""

    def refuse(primals: tuple, tangents: tuple) -> NoReturn:
        raise TypeError(message)

    identity = jax.custom_jvp(lambda value: value)
    identity.defjvp(refuse)
    return identity
