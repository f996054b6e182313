"""jmoea inside other libraries. Each part needs its library, which is imported on first use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jmoea.integration.optuna_sampler import OptunaSampler

__all__ = ["OptunaSampler"]


def __getattr__(name: str) -> object:
    if name != "OptunaSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from jmoea.integration.optuna_sampler import OptunaSampler
    except ModuleNotFoundError as error:
        if error.name != "optuna":
            raise
        raise ImportError('OptunaSampler needs Optuna: pip install "jmoea[optuna]"') from None
    return OptunaSampler
